//! What only EXOS XFS has.

use pretty_assertions::assert_eq;

use crate::Bench;

fn holds(image: &[u8], text: &[u8]) -> bool {
    image.windows(text.len()).any(|window| window == text)
}

#[test]
fn the_kernels_index_follows_its_record() {
    let bench = Bench::new();
    bench.write("in/a-kernel", "boot me");
    bench.write("in/z", "");
    bench.run(0, "mkfs a.img --format exos-upstream --size 64K -o cluster-size=1K --from in -o kernel=/a-kernel");
    // As a boot loader would: the root's page, its first cluster, the record at the index.
    let name_at_index = || {
        let cluster = |number: usize| 2048 + number * 1024;
        let records = cluster(bench.number("a.img", cluster(bench.number("a.img", 1024 + 28))));
        bench.read("a.img")[records + bench.number("a.img", 1024 + 36) * 256 + 128..][..8].to_vec()
    };
    assert_eq!(name_at_index(), b"a-kernel");
    bench.run(0, "rm a.img /z");
    bench.run(0, "mv a.img /a-kernel /exos.bin");
    assert_eq!(name_at_index(), b"exos.bin");
    bench.run(0, "rm a.img /exos.bin");
    assert_eq!(bench.number("a.img", 1024 + 36), 0);
}

#[test]
fn a_check_falls_due_and_repair_resets_the_count() {
    let bench = Bench::new();
    bench.run(0, "mkfs a.img --format exos --size 64K -o max-mounts=2 -o password=hunter2 -o creator=me --label Grüße");
    bench.run(0, "mkdir a.img /a");
    assert_eq!(bench.json("info a.img --json").get("check-due"), None);
    bench.run(0, "mkdir a.img /b");
    let info = bench.json("info a.img --json");
    assert_eq!(
        [&info["check-due"], &info["label"], &info["creator"], &info["folder-count"]]
            .map(ToString::to_string),
        ["true", "\"Grüße\"", "\"me\"", "2"]
    );
    bench.says(0, "check a.img", "exos/check-due");
    bench.run(0, "check a.img --repair");
    assert_eq!(bench.json("info a.img --json")["mounts"], 0);
}

#[test]
fn wiping_leaves_nothing_on_removal_or_replacement() {
    for command in ["rm a.img /a", "put a.img other /a", "mv a.img /b /a"] {
        let bench = Bench::new();
        bench.write("in/a", "top secret ".repeat(1000));
        bench.write("in/b", "");
        bench.write("other", "public");
        bench.run(0, "mkfs a.img --format exos --size 128K --from in");
        bench.run(0, "set a.img /a wipe=true");
        assert!(holds(&bench.read("a.img"), b"secret"));
        bench.run(0, command);
        assert!(!holds(&bench.read("a.img"), b"secret"), "{command}");
    }
}

#[test]
fn a_bitmap_in_the_other_order_is_noted_and_kept_so() {
    let bench = Bench::new();
    bench.write("a", vec![1; 9000]);
    for (image, creator) in [("a.img", "other"), ("ours.img", "fsref")] {
        bench.run(0, &format!("mkfs {image} --format exos --size 128K -o creator={creator}"));
        assert_eq!(bench.read(image)[2048], 0b0001_1111);
        bench.patch(image, 2048, &[0b1111_1000]);
    }
    bench.says(1, "put ours.img a /a", "could look like damage");
    bench.run(0, "put a.img a /a");
    bench.says(0, "check a.img --strict", "exos/bit-order");
    assert_eq!(bench.read("a.img")[2048..2050], [0xFF, 0b1100_0000]);
}

#[test]
fn clusters_are_made_smaller_if_the_bad_ones_leave_too_little_room() {
    // At 4K the file needs 39 of 63 clusters, and 31 are bad.
    let bench = Bench::new();
    bench.write("tree/file", vec![1; 150 << 10]);
    bench.run(0, "mkfs a.img --format exos --size 256K --from tree -o bad-clusters=20-50");
    assert_eq!(bench.number("a.img", 1024 + 8), 2048);
}
