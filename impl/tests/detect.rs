//! Finding volumes, by their own bytes and behind partition tables, and keeping writes apart.

use std::io::{self, Cursor};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use fsref_impl::{Context, Device, Hint, Located, MemoryDevice, Window};
use fsref_spec::{Blueprint, Profile, kos, wlfs, xos};
use pretty_assertions::assert_eq;

type Result<T = (), E = Box<dyn std::error::Error>> = std::result::Result<T, E>;

const VOLUME: u64 = 4 << 20;

fn format_at(disk: &Arc<MemoryDevice>, offset: u64, profile: Profile) -> Result {
    let window = Arc::new(Window::new(disk.clone(), offset, Some(VOLUME)));
    Located::format(window, &Blueprint::new(profile, VOLUME), Context::fixed(0))?;
    Ok(())
}

fn find(disk: &Arc<MemoryDevice>, partition: Option<u32>) -> Result<(&'static str, u64), String> {
    let mut hint = Hint::default();
    hint.partition = partition;
    let found = Located::find(disk.clone(), &hint).map_err(|error| error.to_string())?;
    Ok((found.profile().format().name, found.offset()))
}

/// A disk with primary partition 1 and logical partitions 5 and 6, and their offsets.
fn mbr_disk() -> Result<(Arc<MemoryDevice>, Vec<u64>)> {
    let mut disk = Cursor::new(vec![0; 20 << 20]);
    let mut mbr = mbrman::MBR::new_from(&mut disk, 512, [1; 4])?;
    let entry = |sys, starting_lba, sectors| mbrman::MBRPartitionEntry {
        sys,
        starting_lba,
        sectors,
        ..mbrman::MBRPartitionEntry::empty()
    };
    mbr[1] = entry(0x7F, 2048, 8192);
    mbr[2] = entry(0x0F, 10240, 30000);
    mbr.push(0x7F, 10240, 12288)?;
    mbr.push(0x7F, 22528, 12288)?;
    mbr.write_into(&mut disk)?;
    let offsets = [1, 5, 6].map(|number| u64::from(mbr[number].starting_lba) * 512);
    Ok((Arc::new(MemoryDevice::holding(disk.get_ref())), offsets.into()))
}

#[test]
fn every_format_is_found_in_a_primary_or_logical_partition() -> Result {
    for (profile, index) in Profile::all().zip([0, 1, 2].into_iter().cycle()) {
        let (disk, offsets) = mbr_disk()?;
        format_at(&disk, offsets[index], profile)?;
        assert_eq!(find(&disk, None), Ok((profile.format().name, offsets[index])));
    }
    Ok(())
}

#[test]
fn several_volumes_are_listed_and_not_guessed_at() -> Result {
    let (disk, offsets) = mbr_disk()?;
    format_at(&disk, offsets[0], kos::DOCUMENT)?;
    format_at(&disk, offsets[2], xos::UPSTREAM)?;
    let error = find(&disk, None).unwrap_err();
    assert!(error.contains("kos at offset 1048576 (partition 1), xos-upstream at"), "{error}");
    assert_eq!(find(&disk, Some(6)), Ok(("xos", offsets[2])));
    assert!(find(&disk, Some(3)).unwrap_err().contains("has 1, 5, 6"));
    Ok(())
}

#[test]
fn a_gpt_is_read_from_its_backup_if_need_be() -> Result {
    let mut bytes = Cursor::new(vec![0; 8 << 20]);
    gpt::mbr::ProtectiveMBR::with_lb_size(16383).overwrite_lba0(&mut bytes)?;
    let mut table = gpt::GptConfig::new().writable(true).create_from_device(bytes, None)?;
    let number = table.add_partition("data", VOLUME, gpt::partition_types::BASIC, 0, Some(2048))?;
    let offset = table.partitions()[&number].first_lba * 512;
    let disk = Arc::new(MemoryDevice::holding(table.write()?.get_ref()));
    format_at(&disk, offset, kos::DOCUMENT)?;
    assert_eq!(find(&disk, None), Ok(("kos", offset)));
    disk.overwrite(512 + 80, &[0xFF; 4]);
    assert_eq!(find(&disk, Some(number)), Ok(("kos", offset)));
    Ok(())
}

#[test]
fn what_is_not_ours_is_named() {
    let cases = [
        (vec![(0, &b"\x1f\x8b\x08"[..])], "gzip"),
        (vec![(0, b"QFI\xfb")], "qcow2"),
        (vec![(0, b"XFSB")], "SGI XFS"),
        (vec![(54, b"FAT12   "), (510, b"\x55\xaa")], "FAT12"),
        (vec![(1080, b"\x53\xef")], "ext2"),
        (vec![], "no volume"),
    ];
    for (writes, name) in cases {
        let disk = Arc::new(MemoryDevice::new(1 << 20));
        writes.iter().for_each(|(offset, bytes)| disk.overwrite(*offset, bytes));
        assert!(find(&disk, None).unwrap_err().contains(name), "{name}");
    }
}

#[test]
fn a_missing_signature_is_shown_beside_what_is_there() {
    let expected = r#"no kOS.FS volume found: expected "kOS.FS" (6b4f532e4653) at byte 0, and"#;
    for (bytes, seen) in
        [("kOS.fs.", r#"found "kOS.fs" (6b4f532e6673)"#), ("kOS", "the image ends at byte 3")]
    {
        let disk = Arc::new(MemoryDevice::holding(bytes.as_bytes()));
        let error = Located::find(disk, &Hint::profile(kos::DOCUMENT)).err().unwrap();
        assert_eq!(error.to_string(), format!("{expected} {seen}"));
    }
}

#[test]
fn only_kos_is_looked_for_behind_a_boot_sector_and_not_if_an_offset_is_given() -> Result {
    for profile in [kos::DOCUMENT, wlfs::DOCUMENT] {
        let disk = Arc::new(MemoryDevice::new(512 + VOLUME));
        format_at(&disk, 512, profile)?;
        let found = [None, Some(0), Some(512)].map(|offset| {
            let mut hint = Hint::default();
            hint.offset = offset;
            Located::find(disk.clone(), &hint).ok().map(|found| found.offset())
        });
        assert_eq!(found, [(profile == kos::DOCUMENT).then_some(512), None, Some(512)]);
    }
    Ok(())
}

/// Writes an MBR or EBR whose entries are a type, a first sector and a count.
fn put_table(disk: &MemoryDevice, sector: u64, entries: &[(u8, u32, u32)]) {
    for (at, (kind, first, count)) in (sector * 512 + 446..).step_by(16).zip(entries) {
        disk.overwrite(at + 4, &[*kind]);
        disk.overwrite(at + 8, &[first.to_le_bytes(), count.to_le_bytes()].concat());
    }
    disk.overwrite(sector * 512 + 510, b"\x55\xaa");
}

#[test]
fn a_logical_partition_without_sectors_takes_no_number() {
    let disk = Arc::new(MemoryDevice::new(1 << 20));
    put_table(&disk, 0, &[(0x05, 100, 900)]);
    put_table(&disk, 100, &[(0x7F, 2, 0), (0x05, 200, 50)]);
    put_table(&disk, 300, &[(0x7F, 2, 8)]);
    assert_eq!(find(&disk, Some(1)).unwrap_err(), "there is no partition 1; the image has 5");
}

#[test]
fn a_gpt_entry_that_ends_before_it_begins_is_no_partition() -> Result {
    let mut bytes = Cursor::new(vec![0; 1 << 20]);
    gpt::mbr::ProtectiveMBR::with_lb_size(2047).overwrite_lba0(&mut bytes)?;
    let mut table = gpt::GptConfig::new()
        .writable(true)
        .change_partition_count(true)
        .create_from_device(bytes, None)?;
    let entry = |first_lba, last_lba| gpt::partition::Partition {
        part_type_guid: gpt::partition_types::BASIC,
        first_lba,
        last_lba,
        ..gpt::partition::Partition::zero()
    };
    table.update_partitions([(1, entry(100, 100)), (2, entry(200, 199))].into())?;
    let disk = Arc::new(MemoryDevice::holding(table.write()?.get_ref()));
    assert_eq!(find(&disk, Some(2)).unwrap_err(), "there is no partition 2; the image has 1");
    Ok(())
}

fn why_not_writable(device: Arc<dyn Device>, offset: u64) -> Option<String> {
    let located = Located::assume(Window::new(device, offset, None), wlfs::DOCUMENT);
    located.open_writable(Context::fixed(0)).err().map(|error| error.to_string())
}

#[test]
fn boot_code_that_looks_like_an_mbr_forbids_writing_only_if_its_partition_holds_a_volume() -> Result
{
    let disk = Arc::new(MemoryDevice::new(VOLUME));
    format_at(&disk, 0, wlfs::DOCUMENT)?;
    put_table(&disk, 0, &[(0x7F, 2048, 2048)]);
    assert_eq!(why_not_writable(disk.clone(), 0), None);
    disk.overwrite(1 << 20, b"LUKS\xba\xbe");
    let why = why_not_writable(disk, 0).unwrap();
    assert!(why.contains("could destroy a LUKS volume at byte 1048576"), "{why}");
    Ok(())
}

/// A disk on which one read fails, once so many have succeeded.
struct Faltering(Arc<MemoryDevice>, AtomicU64);

impl Device for Faltering {
    fn size(&self) -> u64 {
        self.0.size()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        match self.1.fetch_sub(1, Ordering::Relaxed) {
            0 => Err(io::Error::other("the read failed")),
            _ => self.0.read_at(offset, buffer),
        }
    }

    fn write_at(&self, offset: u64, data: &[u8]) -> io::Result<()> {
        self.0.write_at(offset, data)
    }

    fn sync(&self) -> io::Result<()> {
        self.0.sync()
    }
}

#[test]
fn a_failed_read_never_lets_a_volume_be_written_over_a_table() -> Result {
    let disk = Arc::new(MemoryDevice::new(2 * VOLUME));
    format_at(&disk, 1 << 20, wlfs::DOCUMENT)?;
    put_table(&disk, 0, &[(0x05, 8192, 2048)]);
    put_table(&disk, 8192, &[]);
    let mut whys = (0..).map(|reads| {
        why_not_writable(Arc::new(Faltering(disk.clone(), AtomicU64::new(reads))), 1 << 20).unwrap()
    });
    let why = whys.find(|why| !why.contains("the read failed")).unwrap();
    assert!(why.contains("could destroy an EBR at byte 4194304"), "{why}");
    Ok(())
}

/// Runs of like words on a disk of words: the block, the first word, how many, and their text.
type Words<'a> = &'a [(u64, u64, usize, &'a str)];

fn disk_of(runs: &[Words]) -> Arc<MemoryDevice> {
    let disk = MemoryDevice::new(VOLUME);
    for (block, first, count, text) in runs.concat() {
        disk.overwrite(block * 8192 + first * 16, format!("{text:\0<16}").repeat(count).as_bytes());
    }
    Arc::new(disk)
}

const XOS_TABLES: Words = &[(19, 0, 512, "-1"), (20, 0, 512, "1")];

#[test]
fn a_signature_outweighs_the_tables_of_a_format_that_has_none() {
    let disk = disk_of(&[XOS_TABLES]);
    disk.overwrite(0, b"kOS.FS");
    assert_eq!(find(&disk, None), Ok(("kos", 0)));
    disk.overwrite(0, b"XFSB");
    assert!(find(&disk, None).unwrap_err().contains("SGI XFS"));
}

#[test]
fn three_ones_and_two_roots_make_a_disk_expfs_even_if_it_has_the_tables_of_xos() {
    for (ones, in_inodes, in_root_file, format) in [
        (3, 1, 1, "expfs"),
        (4, 2, 2, "expfs"),
        (2, 1, 1, "xos"),
        (3, 0, 1, "xos"),
        (3, 1, 0, "xos"),
    ] {
        let signs = [(2, 0, ones, "1"), (3, 9, in_inodes, "root"), (5, 9, in_root_file, "root")];
        assert_eq!(find(&disk_of(&[XOS_TABLES, &signs]), None), Ok((format, 0)), "{signs:?}");
    }
}

#[test]
fn two_signs_tell_an_expfs_disk_and_one_lets_it_be_repaired_by_name() {
    // In each pair the first is a sign, and the second just misses it.
    let signs: [[Words; 2]; 5] = [
        [&[(2, 9, 200, "0"), (2, 300, 57, "1")], &[(2, 9, 200, "0"), (2, 300, 56, "1")]],
        [&[(3, 1, 1, "root")], &[(3, 0, 1, "root")]],
        [&[(3, 9, 257, "-1")], &[(3, 9, 256, "-1")]],
        [&[(5, 0, 1, "root")], &[(5, 1, 1, "root")]],
        [&[(5, 9, 257, "-1")], &[(5, 9, 256, "-1")]],
    ];
    let hint = Hint::profile("expfs".parse().unwrap());
    for (index, pair) in signs.into_iter().enumerate() {
        let of_another_table = signs[if index == 0 { 1 } else { 0 }][0];
        for (words, is_sign) in pair.into_iter().zip([true, false]) {
            let found = find(&disk_of(&[words, of_another_table]), None).ok();
            assert_eq!(found, is_sign.then_some(("expfs", 0)), "{words:?}");
            let repair = Located::find(disk_of(&[words]), &hint).unwrap().repair();
            let is_refused = repair.is_err_and(|why| why.to_string().contains("nothing in it"));
            assert_eq!(is_refused, !is_sign, "{words:?}");
        }
    }
}
