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
