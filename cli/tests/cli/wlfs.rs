//! What only WLFS has.

use pretty_assertions::assert_eq;

use crate::Bench;

#[test]
fn bad_clusters_are_marked_and_never_written() {
    let bench = Bench::new();
    bench.write("in/a", vec![1; 496 * 9]);
    bench.run(
        0,
        "mkfs a.img --format wlfs --size 8K -o cluster-size=512 -o bad-clusters=6,9 --from in",
    );
    let image = bench.read("a.img");
    assert_eq!(image[1024 + 16..][..8], [0x33, 0x33, 0x11, 0x18, 0x81, 0x11, 0x11, 0x11]);
    assert!([6, 9].iter().all(|bad| image[bad * 512..][..512] == [0; 512]));
    bench.says(1, "mkdir a.img /d", "no space left");
}

#[test]
fn each_profile_leaves_its_own_mark_of_removal_and_uses_the_slot_again() {
    for (profile, slot, mark) in
        [("wlfs", 3 * 4096 + 16, 0xFFFF), ("wlfs-upstream", 3 * 4096 + 8, 0xFFFF_FFFF)]
    {
        let bench = Bench::new();
        bench.write("in/a", "");
        bench.write("in/b", "");
        bench.run(0, &format!("mkfs a.img --format {profile} --size 64K --from in"));
        bench.run(0, "rm a.img /a");
        assert_eq!(bench.number("a.img", slot), mark);
        bench.run(0, "mkdir a.img /c");
        assert_eq!(bench.number("a.img", slot), 1);
        bench.run(0, "set a.img /b read-only=true");
        bench.says(1, "rm a.img /b", "read-only");
    }
}

#[test]
fn a_size_that_is_chosen_leaves_a_little_room_beside_the_tables() {
    let bench = Bench::new();
    (0..135).for_each(|index| bench.write(&format!("in/{index}"), ""));
    bench.run(0, "mkfs a.img --format wlfs -o cluster-size=512 --from in");
    // The root takes 2 clusters, and 136 entries take 10. The room is a 32nd of all, and 16.
    let info = bench.json("info a.img --json");
    assert_eq!(info["free-blocks"], (135 + 2 + 10) / 32 + 16);
    let fields = ["clusters", "cluster-table", "file-table", "file-count"].map(|key| &info[key]);
    assert_eq!(fields, [bench.read("a.img").len() / 512, 2, 3, 136]);
}

#[test]
fn the_root_is_as_old_as_its_volume() {
    let bench = Bench::new();
    bench.run(0, "mkfs a.img --format wlfs --size 64K");
    assert_eq!([24, 28].map(|at| bench.number("a.img", 2 * 4096 + 16 + at)), [1_000_000_000; 2]);
}

#[test]
fn clusters_are_smaller_only_if_the_tree_does_not_fit_beside_the_bad_ones() {
    let bench = Bench::new();
    // Of 16 clusters of 4K, the superblock, the tables and the root take 4, and 3 are bad.
    for (files, cluster_size) in [(9, 4096), (10, 2048)] {
        (0..files).for_each(|index| bench.write(&format!("in/{index}"), ""));
        bench.run(0, "mkfs a.img --force --format wlfs --size 64K -o bad-clusters=9-11 --from in");
        assert_eq!(bench.json("info a.img --json")["block-size"], cluster_size);
    }
}
