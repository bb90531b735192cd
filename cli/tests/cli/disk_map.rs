//! A write inside a disk harms nothing else on it. The tables and the foreign volumes come from the
//! host's own tools.

use std::ops::Range;

use fsref_spec::Profile;
use pretty_assertions::assert_eq;

use crate::{Bench, has_programs, skip};

const MIB: usize = 1 << 20;

/// Partition 1 at 1 MiB, and in an extended one from 4 to 30 MiB, 5 at 5, 6 at 24 and 7 at 12 MiB.
/// Each has 2 MiB, and each logical one an EBR 1 MiB before it.
const MBR: &str = "label: dos\n1M,2M\n4M,26M,E\n5M,2M\n24M,2M\n12M,2M";
const GPT: &str = "label: gpt\n1M,2M\n12M,2M";

fn partitioned(table: &str) -> Option<Bench> {
    let bench = has_programs(&["sfdisk"]).then(Bench::new)?;
    bench.write("table", table);
    bench.shell("truncate -s 32M a.img; sfdisk -q a.img < table");
    Some(bench)
}

/// Formats from `offset`, stores all that fits, and sees that no byte outside `own` has changed.
#[track_caller]
fn fills_only(bench: &Bench, place: &str, own: Range<usize>) {
    let before = bench.read("a.img");
    bench.run(0, &format!("mkfs a.img --format kos {place}"));
    let place = format!("--offset {}", own.start);
    let info = bench.json(&format!("info a.img {place} --json"));
    assert_eq!(info["sectors"], own.len() / 512);
    bench.write("all", vec![0xEE; info["free-blocks"].as_u64().unwrap_or(0) as usize * 512]);
    bench.run(0, &format!("put a.img all /all {place}"));
    let after = bench.read("a.img");
    assert!(before[..own.start] == after[..own.start] && before[own.end..] == after[own.end..]);
}

#[track_caller]
fn is_refused(bench: &Bench, place: &str, what: &str) {
    let before = bench.read("a.img");
    bench.says(1, &format!("mkfs a.img --format kos {place}"), what);
    assert!(bench.read("a.img") == before);
}

#[test]
fn only_an_mbr_without_any_partition_may_be_a_boot_sector() {
    let full = "label: dos\n1M,1M\n2M,1M\n3M,1M\n4M,1M";
    for (table, name) in [("label: dos", "a boot sector or an empty MBR"), (full, "the MBR at")] {
        let Some(bench) = partitioned(table) else { return };
        is_refused(&bench, "--offset 0", name);
    }
}

#[test]
fn an_mbr_and_its_ebrs_stay() {
    let Some(bench) = partitioned(MBR) else { return };
    let listed = bench.shell("sfdisk -d a.img");
    is_refused(&bench, "--offset 0", "the MBR at byte 0; --force");
    is_refused(&bench, "--offset 4M", "an EBR");
    is_refused(&bench, "--offset 23M", "an EBR");
    bench.says(
        2,
        "mkfs a.img --format kos --offset 7M --size 5M --force",
        "up to an EBR at byte 11534336",
    );
    fills_only(&bench, "--offset 7M", 7 * MIB..11 * MIB);
    fills_only(&bench, "--offset 26M", 26 * MIB..30 * MIB);
    fills_only(&bench, "--partition 7", 12 * MIB..14 * MIB);
    fills_only(&bench, "--partition 6", 24 * MIB..26 * MIB);
    assert_eq!(bench.shell("sfdisk -d a.img"), listed);
}

#[test]
fn both_gpts_stay() {
    let Some(bench) = partitioned(GPT) else { return };
    is_refused(&bench, "--offset 512", "the GPT");
    is_refused(&bench, "--offset 16K", "the GPT");
    is_refused(&bench, &format!("--offset {}", 32 * MIB - 4096), "the backup GPT");
    fills_only(&bench, "--offset 3M", 3 * MIB..12 * MIB);
    bench.patch("a.img", 512 + 80, &[0xFF]);
    fills_only(&bench, "--offset 14M", 14 * MIB..32 * MIB - 33 * 512);
    bench.patch("a.img", 32 * MIB - 512 + 80, &[0xFF]);
    is_refused(&bench, "--offset 1M", "two GPTs are damaged");
}

#[test]
fn a_gpt_stays_without_its_protective_mbr() {
    let Some(bench) = partitioned(GPT) else { return };
    bench.patch("a.img", 0, &[0; 510]);
    for place in ["", "--partition 1"] {
        bench.says(2, &format!("ls a.img {place}"), "GPT without a protective MBR");
    }
    is_refused(&bench, "--offset 512", "the GPT");
    is_refused(&bench, "--offset 2M", "a partition of a GPT");
    fills_only(&bench, "--offset 3M", 3 * MIB..12 * MIB);
    bench.patch("a.img", 0, &vec![0; MIB]);
    is_refused(&bench, &format!("--offset {}", 32 * MIB - 4096), "the backup GPT");
    fills_only(&bench, "--offset 30M", 30 * MIB..32 * MIB - 33 * 512);
    bench.shell(
        "$FSREF mkfs v --format kos --size 2M; dd if=v of=a.img bs=1M seek=30 count=1 conv=notrunc",
    );
    bench.says(1, "mkdir a.img /d --offset 30M", "could destroy the backup GPT");
}

#[test]
fn a_backup_gpt_from_an_earlier_use_keeps_no_volume_from_being_written() {
    for options in ["", "--mbr"] {
        let Some(bench) = partitioned(GPT) else { return };
        bench.shell(&format!(
            "$FSREF mkfs v --format kos --size 32M {options}; dd if=v of=a.img bs=1M count=8 conv=notrunc"
        ));
        bench.run(0, "mkdir a.img /d");
    }
}

#[test]
fn a_damaged_gpt_is_named() {
    let Some(bench) = partitioned(GPT) else { return };
    bench.patch("a.img", 512 + 80, &[0xFF]);
    bench.says(2, "ls a.img", "its first GPT is damaged");
    bench.patch("a.img", 32 * MIB - 512 + 80, &[0xFF]);
    for place in ["", "--partition 1", "--format kos"] {
        bench.says(2, &format!("ls a.img {place}"), "both copies of its GPT are damaged");
    }
}

#[test]
fn a_volume_of_ours_stays_wherever_it_lies() {
    for profile in Profile::all() {
        let bench = Bench::new();
        bench.shell("truncate -s 10M a.img");
        bench.run(0, &format!("mkfs a.img --format {profile} --offset 1025K --size 4M"));
        for offset in ["1025K", "3M"] {
            is_refused(&bench, &format!("--offset {offset}"), "at byte 1049600; --force");
        }
        fills_only(&bench, "--offset 0", 0..1025 << 10);
        fills_only(&bench, "--offset 5121K", 5121 << 10..10 * MIB);
        bench.run(0, "check a.img --offset 1025K --strict");
    }
}

#[test]
fn a_foreign_volume_stays_wherever_it_lies() {
    let makers = [("mkfs.ext2 -q", "ext2"), ("mkfs.fat", "FAT12"), ("mkswap", "swap")];
    for (maker, name) in
        makers.into_iter().filter(|_| has_programs(&["mkfs.ext2", "mkfs.fat", "mkswap"]))
    {
        let bench = Bench::new();
        bench.shell(&format!("truncate -s 6M a.img; truncate -s 2M v; {maker} v; dd if=v of=a.img bs=1M seek=2 conv=notrunc"));
        is_refused(&bench, "--offset 2M", name);
        is_refused(&bench, "--offset 4095K", name);
        fills_only(&bench, "--offset 1M", MIB..2 * MIB);
        fills_only(&bench, "--offset 4M", 4 * MIB..6 * MIB);
    }
}

#[test]
fn force_replaces_what_is_at_the_start_and_with_a_size_what_that_covers() {
    let bench = Bench::new();
    bench.shell("truncate -s 4M a.img");
    ["0", "2M"].iter().for_each(|at| {
        _ = bench.run(0, &format!("mkfs a.img --format wlfs --offset {at} --size 1M"))
    });
    fills_only(&bench, "--offset 0 --force", 0..2 * MIB);
    fills_only(&bench, "--offset 0 --force --size 3M", 0..3 * MIB);
}

#[test]
fn a_volume_that_reaches_over_a_table_is_read_and_not_written() {
    let Some(bench) = partitioned(MBR) else { return };
    bench.write("in/a", "content");
    bench.shell("$FSREF mkfs v --format kos --size 8M --from in; dd if=v of=a.img bs=1M seek=7 count=1 conv=notrunc");
    bench.says(1, "put a.img in/a /b --offset 7M", "could destroy an EBR at byte 11534336");
    bench.says(1, "check a.img --repair --offset 7M", "could destroy an EBR");
    bench.says(0, "cat a.img /a --offset 7M", "content");
}

#[test]
fn a_device_counts_in_its_own_sectors() {
    for label in
        ["dos\n1M,2M\n4M,8M,E\n5M,2M\n8M,2M", "gpt\n1M,2M\n3M,1M\n4M,1M\n5M,1M\n6M,1M\n8M,2M"]
    {
        let Some(bench) = has_programs(&["sfdisk", "losetup"]).then(Bench::new) else { return };
        bench.write("table", format!("label: {label}"));
        let attached =
            bench.script("truncate -s 16M a.img; losetup -f --show -b 4096 a.img").output();
        let Some(attached) = attached.ok().filter(|done| done.status.success()) else {
            return skip("no loop device");
        };
        let device = String::from_utf8_lossy(&attached.stdout).trim().to_owned();
        let said = bench.shell(&format!(
            "trap 'losetup -d {device}' EXIT; sfdisk -q --no-reread --no-tell-kernel {device} < table
             $FSREF mkfs {device} --format exos --partition 6; ! $FSREF put {device} a.img /a"
        ));
        assert!(said.contains("at byte 8388608") && said.contains("is the image itself"), "{said}");
    }
}

#[test]
fn a_size_that_is_advised_fits() {
    for (format, more) in
        [("exos", ""), ("wlfs", "--mbr"), ("kos", "-o boot-sector=boot"), ("afs", "-o journal=64K")]
    {
        let bench = Bench::new();
        bench.write("boot", [0; 512]);
        (0..40).for_each(|index| bench.write(&format!("in/{index}"), vec![1; 80_000]));
        for size in ["1K", "3M"] {
            let mkfs = format!("mkfs a.img --format {format} {more} --from in --force");
            let said = bench.shell(&format!("! $FSREF {mkfs} --size {size}"));
            let advice = said.rsplit("; ").next().and_then(|end| end.strip_suffix(" would fit\n"));
            bench.run(0, &format!("{mkfs} {}", advice.unwrap_or_else(|| panic!("{said}"))));
        }
    }
}

#[test]
fn a_volume_that_reaches_into_a_partition_stays() {
    for make in
        ["mkfs.ext2 -qF -E offset=1048576 a.img 8M", "$FSREF mkfs a.img --format afs --offset 1M"]
    {
        let Some(bench) = has_programs(&["sfdisk", "mkfs.ext2"]).then(Bench::new) else { return };
        bench.shell(&format!("truncate -s 16M a.img; {make}; echo 4M,4M | sfdisk -q a.img"));
        is_refused(&bench, "--partition 1", "at byte 1048576; --force");
        let forced = "mkfs a.img --format kos --partition 1 --force";
        bench.says(0, forced, "at byte 1048576, and a write to that can destroy it");
    }
}

#[test]
fn a_neighbour_of_unknown_length_ends_with_its_partition() {
    let Some(bench) = partitioned(MBR) else { return };
    bench.patch("a.img", MIB, b"LUKS\xba\xbe");
    is_refused(&bench, "--partition 1", "LUKS");
    fills_only(&bench, "--partition 5", 5 * MIB..7 * MIB);
}
