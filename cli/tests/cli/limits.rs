//! Small images that claim much, and a `put` that is killed.

use pretty_assertions::assert_eq;

use crate::Bench;

/// A kOS volume of 4 MiB whose first 30,000 nodes `node` fills in: parent, flags and sectors.
fn kos_with(node: impl Fn(u32) -> (u32, u16, u32)) -> Bench {
    let bench = Bench::new();
    bench.run(0, "mkfs a.img --format kos --size 4M -o indexes=30008");
    let nodes = (2..30_002).flat_map(|id: u32| {
        let ((parent, flags, sectors), mut bytes) = (node(id), [0; 64]);
        let fields = [
            &id.to_le_bytes()[..],
            &flags.to_le_bytes(),
            &parent.to_le_bytes(),
            &[0; 2],
            &(sectors * 512).to_le_bytes(),
            &[0; 4],
            &sectors.to_le_bytes(),
        ];
        bytes[..24].copy_from_slice(&fields.concat());
        bytes[32..40].copy_from_slice(format!("{id:08}").as_bytes());
        bytes
    });
    bench.patch("a.img", 512 + 64, &nodes.collect::<Vec<_>>());
    bench
}

#[test]
fn files_that_all_claim_the_same_sectors_do_not_multiply_the_work() {
    let bench = kos_with(|_| (1, 26, 4000));
    bench.says(1, "tree a.img --json --max-content 8M", "limit reached");
    bench.says(1, "extract a.img out", "--max-content");
    bench.says(1, "check a.img", "28999 more not shown");
    let written: u64 = std::fs::read_dir(bench.path("out"))
        .unwrap()
        .map(|file| file.unwrap().metadata().unwrap().len())
        .sum();
    assert!(written <= (256 + 3 * 4) << 20);
}

#[test]
fn a_tree_that_is_too_deep_is_refused() {
    let bench = kos_with(|id| (id - 1, 3, 0));
    bench.says(1, "tree a.img", "over 4096 bytes");
    bench.says(2, "check a.img", "over 4096 bytes");
}

#[test]
fn a_put_that_is_killed_harms_nothing() {
    for profile in ["exos", "wlfs", "kos", "afs"] {
        let bench = Bench::new();
        bench.write("in/old", "old");
        bench.write("big", vec![7; 6 << 20]);
        bench.run(0, &format!("mkfs a.img --format {profile} --size 34M --from in"));
        for millis in [0, 2, 4, 8, 16, 32] {
            let mut put = bench.command("put a.img big /new").spawn().unwrap();
            std::thread::sleep(std::time::Duration::from_millis(millis));
            put.kill().and_then(|()| put.wait()).unwrap();
            bench.run(0, "check a.img --repair --strict");
            assert_eq!(bench.run(0, "cat a.img /old"), "old");
            let new = bench.command("cat a.img /new").output().unwrap();
            assert!(
                !new.status.success() || new.stdout == bench.read("big"),
                "{profile} holds part of a file"
            );
        }
    }
}

#[test]
fn one_huge_size_does_not_keep_the_other_files_from_being_read() {
    let bench = Bench::new();
    bench.write("in/a", "first");
    bench.write("in/b", "second");
    bench.run(0, "mkfs a.img --format kos --from in");
    bench.patch("a.img", 512 + 64 + 12, &[0xFF; 4]);
    bench.says(1, "extract a.img out", "kos/length-exceeds-extents");
    assert_eq!((&bench.read("out/a")[..5], bench.read("out/b")), (&b"first"[..], b"second".into()));
}
