//! Making and finding volumes inside larger images.

use fsref_impl::MemoryDevice;
use fsref_spec::partition::MbrEntry;
use fsref_spec::{Profile, Structure};
use pretty_assertions::assert_eq;

use crate::Bench;

const MIB: usize = 1 << 20;

#[test]
fn every_profile_goes_into_a_partition_and_touches_nothing_outside() {
    let bench = Bench::new();
    bench.write("in/a.dat", "a\n");
    bench.write("big/a.dat", "a\n".repeat(3 * MIB));
    bench.run(0, "mkfs a.img --format exos --size 5M --mbr");
    assert_eq!(
        (bench.read("a.img")[450], bench.number("a.img", 454), bench.number("a.img", 458)),
        (0xF8, 2048, 8192)
    );
    let mut disk = bench.read("a.img");
    disk[512..MIB].fill(0xA5);
    disk.resize(6 * MIB, 0x5A);
    bench.write("a.img", &disk);

    for profile in Profile::all() {
        let before = bench.read("a.img");
        bench.says(1, &format!("mkfs a.img --format {profile} --partition 1"), "--force");
        bench.run(1, &format!("mkfs a.img --format {profile} --partition 1 --force --from big"));
        assert!(bench.read("a.img") == before, "{profile}");

        let place = if profile.is_upstream() { "--partition 1" } else { "--offset 1M" };
        bench.run(0, &format!("mkfs a.img --format {profile} {place} --force --from in"));
        assert_eq!(bench.run(0, "cat a.img /a.dat"), "a\n");
        bench.run(0, "check a.img --strict");
        let after = bench.read("a.img");
        assert!(after[..MIB] == disk[..MIB] && after[5 * MIB..] == disk[5 * MIB..], "{profile}");
    }
}

#[test]
fn a_volume_whose_header_is_damaged_counts_as_filling_its_gap() {
    let bench = Bench::new();
    bench.write("a.img", vec![0; MIB]);
    bench.run(0, "mkfs a.img --format kos --offset 64K --size 64K");
    // Its count of sectors.
    bench.patch("a.img", (64 << 10) + 8, &[0; 4]);
    let mkfs = "mkfs a.img --format kos --offset 512K";
    bench.says(1, mkfs, "belongs to a volume of kos at byte 65536; --force");
    bench.run(0, "mkfs a.img --format kos --offset 0");
    assert_eq!(bench.number("a.img", 8), 128);
}

/// A disk with partitions of 32 KiB at 32 and at 64 KiB.
fn two_partitions() -> Bench {
    let bench = Bench::new();
    bench.write("a.img", vec![0; MIB]);
    for (at, first) in [(446, 64), (462, 128)] {
        bench.patch("a.img", at, &MbrEntry::bootable(0x7F, first, 64).encode());
    }
    bench.patch("a.img", 510, b"\x55\xaa");
    bench
}

#[test]
fn a_size_that_is_too_large_names_what_follows_the_partition() {
    let bench = two_partitions();
    for (number, next) in [(1, "partition 2 at byte 65536"), (2, "the end of the partition")] {
        let mkfs = format!("mkfs a.img --format kos --partition {number} --size 64K");
        bench.says(2, &mkfs, &format!("only 32768 bytes for the volume, up to {next}"));
    }
}

/// The start of a SquashFS volume of `len` bytes.
fn squashfs(len: u64) -> Vec<u8> {
    [&b"hsqs"[..], &[0; 36], &len.to_le_bytes()].concat()
}

#[test]
fn the_search_goes_on_at_the_next_sector_behind_a_volume_that_ends_inside_one() {
    let bench = Bench::new();
    bench.write("a.img", vec![0xEE; MIB]);
    bench.patch("a.img", 0, &squashfs(5000));
    bench.patch("a.img", 5120, &squashfs(100_000));
    bench.says(1, "mkfs a.img --format kos --offset 64K", "a SquashFS volume at byte 5120");
}

#[test]
fn a_volume_that_overruns_its_partition_keeps_the_next_from_being_formatted() {
    let bench = two_partitions();
    bench.patch("a.img", 32_768, &squashfs(40_000));
    bench.says(1, "mkfs a.img --format kos --partition 2", "a SquashFS volume at byte 32768");
}

#[test]
fn a_volume_far_into_a_used_gap_is_seen_to_reach_into_a_partition() {
    let bench = Bench::new();
    let disk = MemoryDevice::new(72 << 20);
    (1..64).for_each(|mib| disk.overwrite((mib << 20) + 65_536, b"data"));
    disk.overwrite(64 << 20, &squashfs(4 << 20));
    disk.overwrite(446, &MbrEntry::bootable(0x7F, 66 * 2048, 4 * 2048).encode());
    disk.overwrite(510, b"\x55\xaa");
    disk.save_unsynced(bench.path("a.img")).unwrap();
    bench.says(1, "mkfs a.img --format kos --partition 1", "a SquashFS volume at byte 67108864");
}
