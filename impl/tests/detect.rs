//! Finding volumes, behind partition tables that other people's crates wrote.

use std::io::Cursor;
use std::sync::Arc;

use fsref_impl::{Context, Hint, Located, MemoryDevice, Window};
use fsref_spec::{Blueprint, Profile, kos, xos};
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
