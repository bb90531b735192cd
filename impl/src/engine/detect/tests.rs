//! Tables and foreign volumes, from bytes that are typed from their own specifications.

use std::ops::Range;
use std::sync::Arc;

use fsref_spec::{Blueprint, kos};
use pretty_assertions::assert_eq;

use super::partitions::Partitioning;
use super::{ConvertedLineEnds, DiskMap, Displace, foreign, volumes};
use crate::{Context, Device, Located, MemoryDevice, Window};

const MIB: u64 = 1 << 20;

type Bytes = &'static [(u64, &'static [u8])];

const EXT: Bytes = &[(1080, b"\x53\xef"), (1028, b"\x10\x01"), (1048, b"\x02")];

/// A word of its name, its length if it tells that, and its bytes.
const FOREIGN: &[(&str, Option<u64>, Bytes)] = &[
    ("gzip", None, &[(0, b"\x1f\x8b\x08")]),
    ("qcow2", None, &[(0, b"QFI\xfb")]),
    ("LUKS", None, &[(0, b"LUKS\xba\xbe")]),
    ("LVM", None, &[(536, b"LVM2 001")]),
    ("SGI XFS", Some(4096 * 0x103), &[(0, b"XFSB\0\0\x10\0\0\0\0\0\0\0\x01\x03")]),
    ("SquashFS", Some(0x1234), &[(0, b"hsqs"), (40, b"\x34\x12")]),
    ("SquashFS", None, &[(0, b"hsqs")]),
    ("exFAT", Some(0x203 * 1024), &[(3, b"EXFAT   "), (72, b"\x03\x02"), (108, b"\x0a")]),
    ("exFAT", None, &[(3, b"EXFAT   "), (72, b"\x03\x02"), (108, b"\x0d")]),
    ("NTFS", Some(0x204 * 512), &[(3, b"NTFS    \0\x02"), (40, b"\x03\x02")]),
    ("FAT12", Some(2880 * 512), &[(54, b"FAT12   "), (11, b"\0\x02"), (19, b"\x40\x0b")]),
    ("FAT16", Some(512), &[(54, b"FAT16   "), (11, b"\0\x02"), (19, b"\x01"), (32, b"\x09")]),
    ("FAT32", Some(0x1_0003 * 512), &[(82, b"FAT32   "), (11, b"\0\x02"), (32, b"\x03\0\x01")]),
    ("swap", Some(10 * 4096), &[(4086, b"SWAPSPACE2"), (1028, b"\x09")]),
    ("swap", Some(10 * 16_384), &[(16_374, b"SWAPSPACE2"), (1028, b"\x09")]),
    ("swap", Some(10 * 65_536), &[(65_526, b"SWAPSPACE2"), (1028, b"\x09")]),
    ("ISO 9660", Some(0x105 * 2048), &[(32_769, b"CD001"), (32_848, b"\x05\x01")]),
    ("Btrfs", Some(0x30_0000), &[(65_600, b"_BHRfS_M"), (65_745, b"\0\0\x30")]),
    ("ext2", Some(0x110 * 4096), EXT),
];

fn place(disk: &MemoryDevice, start: u64, bytes: Bytes) {
    bytes.iter().for_each(|(offset, bytes)| disk.overwrite(start + offset, bytes));
}

fn disk(size: u64, bytes: Bytes) -> (Arc<MemoryDevice>, Window) {
    let disk = Arc::new(MemoryDevice::new(size));
    place(&disk, 0, bytes);
    (disk.clone(), Window::new(disk, 0, None))
}

fn ranges(found: crate::Result<Vec<super::disk_map::Occupant>>) -> Vec<Range<u64>> {
    found.unwrap().into_iter().map(|occupant| occupant.range).collect()
}

#[test]
fn each_foreign_volume_is_named_and_measured() {
    for &(name, len, bytes) in FOREIGN {
        let found = foreign::expected_at(&disk(MIB, bytes).1).unwrap().expect(name);
        assert!(found.name.contains(name), "{name} is taken for {}", found.name);
        assert_eq!(found.len, len, "{name}");
    }
}

#[test]
fn a_search_finds_each_at_any_sector_unless_chance_could_have_made_it() {
    for &(name, len, bytes) in FOREIGN {
        for start in [512, MIB - 512, 3 * MIB] {
            let (disk, window) = disk(64 * MIB, &[]);
            place(&disk, start, bytes);
            let is_certain = len.is_some() || bytes[0].1.len() >= 6;
            let range = start..len.map_or(64 * MIB, |len| start + len);
            let expected = Vec::from_iter(is_certain.then_some(range));
            assert_eq!(ranges(volumes::search(&window)), expected, "{name}");
        }
    }
}

#[test]
fn an_ext_superblock_counts_only_if_it_is_the_first_and_plausible() {
    let cases: [(Bytes, Option<u64>); 9] = [
        (&[(1044, b"\x01"), (1100, b"\x01")], Some(0x110 << 12)),
        (&[(1048, b"\x06")], Some(0x110 << 16)),
        (&[(1360, b"\x03"), (1120, b"\x7f")], Some(0x110 << 12)),
        (&[(1360, b"\x03"), (1120, b"\x80")], Some(0x3_0000_0110 << 12)),
        (&[(1044, b"\x02")], None),
        (&[(1048, b"\x07")], None),
        (&[(1100, b"\x02")], None),
        (&[(1114, b"\x01")], None),
        (&[(1028, b"\0\0")], None),
    ];
    for (changes, len) in cases {
        let (disk, window) = disk(MIB, EXT);
        place(&disk, 0, changes);
        assert_eq!(
            foreign::found_at(&window).unwrap().and_then(|found| found.len),
            len,
            "{changes:?}"
        );
    }
}

fn put_kos(disk: &Arc<MemoryDevice>, range: Range<u64>) {
    let len = range.end - range.start;
    let window = Arc::new(Window::new(disk.clone(), range.start, Some(len)));
    Located::format(window, &Blueprint::new(kos::DOCUMENT, len), Context::fixed(0)).unwrap();
}

#[test]
fn neighbours_are_all_found_and_what_lies_inside_one_is_its_content() {
    let (disk, _) = disk(8 * MIB, &[]);
    let found = [MIB + 1024..2 * MIB + 512, 2 * MIB + 512..3 * MIB, 5 * MIB..6 * MIB];
    found.iter().for_each(|range| put_kos(&disk, range.clone()));
    place(&disk, 5 * MIB + 65_536, EXT);
    for origin in [0, 1536, MIB] {
        assert_eq!(ranges(volumes::search(&Window::new(disk.clone(), origin, None))), found);
    }
}

#[test]
fn a_volume_overruns_an_edge_only_if_that_lies_strictly_inside_it() {
    let (disk, window) = disk(8 * MIB, &[]);
    put_kos(&disk, MIB..2 * MIB);
    place(&disk, 3 * MIB, &[(0, b"LUKS\xba\xbe")]);
    let edges = [(MIB, 0), (MIB + 512, 1), (2 * MIB - 512, 1), (2 * MIB, 0), (4 * MIB, 0)];
    for (edge, count) in edges {
        assert_eq!(ranges(volumes::overrunning(&window, edge)).len(), count, "{edge}");
    }
}

#[test]
fn far_into_a_neighbour_only_the_start_of_each_mib_is_searched() {
    for (start, count) in [(15 * MIB + 8192, 1), (20 * MIB + 8192, 0), (20 * MIB + 2048, 1)] {
        let (disk, window) = disk(32 * MIB, &[]);
        (0..24).for_each(|mib| disk.overwrite(mib * MIB + 100, &[1]));
        put_kos(&disk, start..30 * MIB);
        assert_eq!(ranges(volumes::overrunning(&window, 25 * MIB)).len(), count, "{start}");
    }
}

#[test]
fn the_room_for_a_new_volume_ends_at_the_next_and_knows_of_one_around_it() {
    let (disk, _) = disk(8 * MIB, &[]);
    [MIB..2 * MIB, 4 * MIB..5 * MIB].into_iter().for_each(|range| put_kos(&disk, range));
    let map = DiskMap::read(disk).unwrap();
    let room = |offset, displace| {
        let room = map.room_at(offset, displace).ok()?;
        Some((offset + room.window.size(), room.around.is_some()))
    };
    assert_eq!(
        [MIB - 1024, MIB, 2 * MIB - 512, 2 * MIB].map(|at| room(at, Displace::Nothing)),
        [Some((MIB, false)), None, None, Some((4 * MIB, false))]
    );
    // One that has only a boot sector's room in front is taken to be replaced.
    let around = [0, 512, 1024].map(|into| room(MIB + into, Displace::First));
    assert_eq!(around, [false, false, true].map(|is_inside| Some((4 * MIB, is_inside))));
    assert_eq!(room(MIB, Displace::All), Some((8 * MIB, false)));
}

#[test]
fn where_a_volume_is_to_be_expected_even_a_short_signature_counts() {
    for (start, offset) in
        [(0, 0), (0, 3 * MIB), (MIB, MIB), (MIB, MIB + 4096), (3 * MIB + 512, 3 * MIB + 512)]
    {
        let (disk, _) = disk(8 * MIB, &[]);
        if start > 0 {
            put_table(&disk, 0, &[(1, 2048, 2048)]);
        }
        place(&disk, start, &[(0, b"\x1f\x8b\x08")]);
        let refusal = DiskMap::read(disk).unwrap().room_at(offset, Displace::Nothing).err();
        assert!(refusal.is_some_and(|why| why.to_string().contains("gzip")), "{start} {offset}");
    }
}

/// Writes a table whose entries are a type, a first sector and a count.
fn put_table(disk: &MemoryDevice, sector: u64, entries: &[(u8, u32, u32)]) {
    for (at, (kind, first, count)) in (sector * 512 + 446..).step_by(16).zip(entries) {
        disk.overwrite(at + 4, &[*kind]);
        disk.overwrite(at + 8, &[first.to_le_bytes(), count.to_le_bytes()].concat());
    }
    disk.overwrite(sector * 512 + 510, b"\x55\xaa");
}

/// The sectors of the tables, and the number and sectors of each partition.
type Layout = (Vec<Range<u64>>, Vec<(u32, Range<u64>)>);

fn read(disk: &Arc<MemoryDevice>) -> Layout {
    let found = Partitioning::read(&(disk.clone() as Arc<dyn Device>)).unwrap();
    let sectors = |range: Range<u64>| range.start / 512..range.end / 512;
    let partitions = found.partitions.iter().map(|p| (p.number, sectors(p.range()))).collect();
    (found.tables.into_iter().map(|(range, _)| sectors(range)).collect(), partitions)
}

#[test]
fn an_mbr_entry_counts_if_it_has_a_length_and_begins_in_the_image() {
    let entries = [(1, 2047, 9), (0, 2047, 9), (1, 5, 0), (1, 0, 9), (1, 2048, 9)];
    for (index, entry) in entries.into_iter().enumerate() {
        let (disk, _) = disk(MIB, &[]);
        put_table(&disk, 0, &[(0, 0, 0), entry]);
        assert_eq!(read(&disk).1, Vec::from_iter((index < 2).then_some((2, 2047..2056))));
    }
}

#[test]
fn an_mbr_needs_its_signature_its_whole_sector_and_plain_status_bytes() {
    for (size, status, signature, tables) in
        [(512, 0x80, 0x55, 1), (511, 0x80, 0x55, 0), (512, 0x81, 0x55, 0), (512, 0, 0x54, 0)]
    {
        let (disk, _) = disk(512, &[]);
        put_table(&disk, 0, &[(1, 5, 9)]);
        disk.overwrite(446 + 48, &[status]);
        disk.overwrite(510, &[signature]);
        disk.resize(size);
        assert_eq!(read(&disk).0.len(), tables, "{size} {status} {signature}");
    }
}

#[test]
fn a_chain_of_ebrs_may_lead_backwards_skip_a_partition_and_loop() {
    for kind in [0x05, 0x0F, 0x85] {
        let (disk, _) = disk(MIB, &[]);
        put_table(&disk, 0, &[(kind, 100, 900), (1, 10, 20)]);
        put_table(&disk, 100, &[(1, 2, 8), (kind, 500, 50)]);
        put_table(&disk, 600, &[(0, 0, 0), (kind, 200, 50)]);
        put_table(&disk, 300, &[(1, 3, 7), (kind, 500, 50)]);
        let tables = vec![0..1, 100..101, 600..601, 300..301];
        assert_eq!(read(&disk), (tables, vec![(2, 10..30), (5, 102..110), (6, 303..310)]));
    }
}

#[test]
fn a_logical_partition_counts_in_any_entry_and_with_any_type() {
    for (own, link) in (0..4).flat_map(|own| (1..4).map(move |step| (own, (own + step) % 4))) {
        let (disk, _) = disk(MIB, &[]);
        let mut entries = [(0, 0, 0); 4];
        (entries[own], entries[link]) = ((0, 2, 8), (5, 200, 50));
        put_table(&disk, 0, &[(5, 100, 900), (5, 1000, 100)]);
        put_table(&disk, 100, &entries);
        // The third entry does not fit in the 50 sectors that the link gives, so it is garbage.
        put_table(&disk, 300, &[(1, 3, 7), (1, 20, 40), (1, 45, 6)]);
        put_table(&disk, 1000, &[(1, 1, 9)]);
        // Only an MBR is known by its status bytes.
        disk.overwrite(1000 * 512 + 446, &[0x33]);
        let expected = [(5, 102..110), (6, 303..310), (7, 320..360), (8, 1001..1010)];
        assert_eq!(read(&disk).1, expected, "{entries:?}");
    }
}

#[test]
fn an_endless_chain_of_ebrs_is_given_up() {
    let (disk, _) = disk(MIB, &[]);
    put_table(&disk, 0, &[(5, 1, 2000)]);
    (1..1000).for_each(|sector| put_table(&disk, sector.into(), &[(0, 0, 0), (5, sector, 1)]));
    assert_eq!(read(&disk).0.len(), 256);
}

/// A GPT whose second entry has sectors 40 to 49, with `change` made before its checksum.
fn put_gpt(
    disk: &MemoryDevice,
    sector_size: u64,
    [own, other, at]: [u64; 3],
    change: (usize, &[u8]),
) {
    let mut entries = vec![0; 32 * 128];
    (entries[128], entries[128 + 32], entries[128 + 40]) = (1, 40, 49);
    let numbers = [own, other, 34, 200, 0, 0, at].map(u64::to_le_bytes).concat();
    let sizes = [32, 128, crc32fast::hash(&entries)].map(u32::to_le_bytes).concat();
    let mut header =
        [&b"EFI PART\0\0\x01\0\x5c\0\0\0\0\0\0\0\0\0\0\0"[..], &numbers, &sizes].concat();
    header[change.0..][..change.1.len()].copy_from_slice(change.1);
    let checksum = crc32fast::hash(&header);
    header[16..20].copy_from_slice(&checksum.to_le_bytes());
    put_table(disk, 0, &[(0xEE, 1, 255)]);
    disk.overwrite(own * sector_size, &header);
    disk.overwrite(at * sector_size, &entries);
}

#[test]
fn either_gpt_tells_where_both_lie_in_either_size_of_sector() {
    for (sector_size, scale) in [(512, 1), (4096, 8)] {
        for (place, entries) in [([1, 255, 3], 3), ([255, 1, 230], 2)] {
            let (disk, _) = disk(256 * sector_size, &[]);
            put_gpt(&disk, sector_size, place, (0, b""));
            let tables =
                vec![0..2 * scale, entries * scale..entries * scale + 8, 201 * scale..256 * scale];
            assert_eq!(read(&disk), (tables, vec![(2, 40 * scale..50 * scale)]));
        }
    }
}

#[test]
fn a_disk_whose_gpt_cannot_be_trusted_is_all_taken() {
    let in_header: [(usize, &[u8]); 5] =
        [(0, b"X"), (12, b"\x5b"), (84, b"\0"), (80, b"\xff\xff\xff"), (72, b"\xff\xff")];
    let damaged = in_header.into_iter().map(|change| (change, None));
    for (change, flipped) in
        damaged.chain([512 + 60, 1024 + 60].map(|at| ((0, &b""[..]), Some(at))))
    {
        let (disk, _) = disk(256 * 512, &[]);
        put_gpt(&disk, 512, [1, 255, 2], change);
        flipped.into_iter().for_each(|offset| disk.overwrite(offset, &[1]));
        let (tables, partitions) = read(&disk);
        assert_eq!(
            (tables.first(), partitions),
            (Some(&(0..256)), vec![]),
            "{change:?} {flipped:?}"
        );
    }
}

#[test]
fn the_backup_of_an_enlarged_disk_is_found_through_the_first_header_or_the_mbr() {
    // Only one of the two still tells where the disk ended.
    for (damaged, mbr_sectors) in [(1024 + 60, u32::MAX), (512, 255)] {
        let (disk, _) = disk(MIB, &[]);
        put_gpt(&disk, 512, [1, 255, 2], (0, b""));
        put_gpt(&disk, 512, [255, 1, 230], (0, b""));
        put_table(&disk, 0, &[(0xEE, 1, mbr_sectors)]);
        disk.overwrite(damaged, b"X");
        assert_eq!(read(&disk).1, [(2, 40..50)]);
    }
}

#[test]
fn line_ends_count_as_converted_if_every_lf_has_its_cr_and_they_explain_the_size() {
    // The size past a multiple of 512, the bytes, and the first CR with whether all were added.
    let cases: [(u64, Bytes, _); 7] = [
        (2, &[(9, b"\r\n"), (65_535, b"\r\n")], Some((9, true))),
        (1, &[(9, b"\r\n"), (300_000, b"\r\n")], Some((9, false))),
        (3, &[(9, b"\r\n\r\n")], None),
        (0, &[(9, b"\r\n")], None),
        (1, &[(9, b"\r\n\n")], None),
        (1, &[(65_535, b"\r"), (10, b"x"), (409_600, b"\n")], None),
        (1, &[], None),
    ];
    for (excess, bytes, expected) in cases {
        let found = ConvertedLineEnds::find(&disk(MIB + excess, bytes).1, 512).unwrap();
        assert_eq!(found.map(|found| (found.first, found.is_reversible)), expected, "{bytes:?}");
    }
}
