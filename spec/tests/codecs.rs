//! Every codec round-trips, and puts each field where its format's document does.

use fsref_spec::partition::MbrEntry;
use fsref_spec::{
    Block, Block32, Bytes, FORMATS, Structure, Text, Timestamp, afs, exos, kos, wlfs, xos, xsm,
};
use pretty_assertions::assert_eq;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn any_bytes_decode_and_encode_to_themselves(bytes in prop::collection::vec(any::<u8>(), 1024)) {
        for layout in FORMATS.iter().flat_map(|format| format.layouts) {
            let stored = &bytes[..layout.size];
            prop_assert_eq!((layout.recode)(stored), Ok(stored.to_vec()), "{}", layout.name);
            prop_assert!((layout.recode)(&stored[1..]).is_err());
        }
    }
}

/// `len` zeroes with each of `fields` at its offset.
fn laid_out(len: usize, fields: &[(usize, &[u8])]) -> Vec<u8> {
    let mut bytes = vec![0; len];
    for (offset, field) in fields {
        bytes[*offset..][..field.len()].copy_from_slice(field);
    }
    bytes
}

fn text<const N: usize>(text: &str) -> Text<N> {
    Text::filling(text.as_bytes()).expect("the text fits")
}

#[test]
fn kos_header() {
    let header = kos::Header {
        magic: kos::Header::MAGIC,
        major_version: 1,
        minor_version: 2,
        sector_count: 0x0403,
        index_count: 5,
        index_sectors: 6,
        bitmap_sectors: 7,
        bitmap_bytes: 8,
        bootloader: kos::NodeId(9),
        bootloader_sector: Block32(10),
        bootloader_sectors: 11,
        ..Default::default()
    };
    #[rustfmt::skip]
    assert_eq!(header.encode(), laid_out(512, &[
        (0, &[0x6b, 0x4f, 0x53, 0x2e, 0x46, 0x53]), (6, &[1]), (7, &[2]), (8, &[3, 4]), (12, &[5]),
        (16, &[6]), (20, &[7]), (24, &[8]), (28, &[9]), (32, &[10]), (36, &[11]),
    ]));
}

#[test]
fn kos_index_node() {
    use kos::NodeFlags as Flags;
    let node = kos::IndexNode {
        id: kos::NodeId(1),
        flags: Flags::VALID | Flags::HAS_DATA | Flags::CONTIGUOUS,
        parent: kos::NodeId(3),
        device: 4,
        length: 5,
        first_sector: Block32(6),
        sector_count: 7,
        name: text("name"),
        ..Default::default()
    };
    #[rustfmt::skip]
    assert_eq!(node.encode(), laid_out(64, &[
        (0, &[1]), (4, &[26]), (6, &[3]), (10, &[4]), (12, &[5]), (16, &[6]), (20, &[7]), (32, b"name"),
    ]));
    assert_eq!((Flags::DIRECTORY.0, Flags::DEVICE.0), (1, 4));
}

#[test]
fn xos_fat_entry() {
    let entry = xos::FatEntry {
        name: text("calc.xsm"),
        size: xsm::Word::of(1536),
        basic_block: xsm::Word::of(24),
        ..Default::default()
    };
    assert_eq!(entry.encode(), laid_out(128, &[(0, b"calc.xsm"), (16, b"1536"), (32, b"24")]));
    assert_eq!(
        xos::FatEntry::unused().encode(),
        laid_out(128, &[(0, b"-1"), (16, b"0"), (32, b"-1")])
    );
    assert_eq!(xsm::Word(text("12\0garbage")).number(), Some(12));
}

#[test]
fn mbr_entry() {
    let entry = MbrEntry::bootable(0xF8, 2048, 2048);
    assert_eq!(entry.encode(), [0x80, 32, 33, 0, 0xF8, 65, 1, 0, 0, 8, 0, 0, 0, 8, 0, 0]);
    assert_eq!(MbrEntry::bootable(1, 1, u32::MAX - 1).last_chs, Bytes([254, 255, 255]));
}

#[test]
fn wlfs_superblocks() {
    let (magic, cluster_table, file_table) = (wlfs::Superblock::MAGIC, Block32(4), Block32(6));
    let (sector_size, sectors_per_cluster, cluster_count) = (512, 8, 3);
    let document = wlfs::Superblock {
        magic,
        sector_size,
        sectors_per_cluster,
        cluster_count,
        cluster_table,
        file_count: 5,
        file_table,
    };
    let upstream = wlfs::UpstreamSuperblock {
        magic,
        sector_size,
        sectors_per_cluster,
        cluster_count,
        cluster_table,
        file_table,
        ..Default::default()
    };
    let common = laid_out(20, &[(0, b"WLFS"), (8, &[0, 2]), (10, &[8]), (12, &[3]), (16, &[4])]);
    assert_eq!(document.encode(), laid_out(28, &[(0, &common), (20, &[5]), (24, &[6])]));
    assert_eq!(upstream.encode(), laid_out(28, &[(0, &common), (532 - 512, &[6])]));
}

#[test]
fn wlfs_headers_and_entries() {
    let (next, eof, start) = (Block32(2), 3, Block32(3));
    let header = wlfs::ClusterHeader { previous: Block32(1), next, eof, ..Default::default() };
    assert_eq!(header.encode(), laid_out(16, &[(0, &[1]), (4, &[2]), (8, &[3])]));
    assert_eq!(
        wlfs::UpstreamClusterHeader { next, eof }.encode(),
        laid_out(8, &[(0, &[2]), (4, &[3])])
    );

    let attributes = wlfs::FileAttributes::DIRECTORY | wlfs::FileAttributes::READ_ONLY;
    let entry = wlfs::FileEntry {
        name: text("fifteen-bytes-1"),
        attributes,
        size: 2,
        start,
        created: 4,
        modified: 6,
    };
    assert_eq!(
        entry.encode(),
        laid_out(
            32,
            &[(0, b"fifteen-bytes-1"), (15, &[5]), (16, &[2]), (20, &[3]), (24, &[4]), (28, &[6])]
        )
    );
    let entry = wlfs::UpstreamFileEntry {
        name: text("elevenchars"),
        attributes,
        size: 2,
        start,
        created: 4,
        modified: 6,
        index: wlfs::FileIndex(7),
    };
    assert_eq!(
        entry.encode(),
        laid_out(
            32,
            &[
                (0, b"elevenchars"),
                (11, &[5]),
                (12, &[2]),
                (16, &[3]),
                (20, &[4]),
                (24, &[6]),
                (28, &[7])
            ]
        )
    );
}

#[test]
fn exos_superblock_and_boot_record() {
    let superblock = exos::Superblock {
        magic: exos::Superblock::MAGIC,
        version: exos::Superblock::VERSION,
        cluster_size: 2,
        cluster_count: 3,
        free_clusters: 4,
        bitmap: Block32(5),
        bad_clusters: Block32(6),
        root: Block32(7),
        security: Block32(8),
        kernel_index: 9,
        folder_count: 10,
        file_count: 11,
        max_mounts: 12,
        mounts: 13,
        volume_name_format: exos::NameFormat::UNICODE,
        password: text("password"),
        creator: text("creator"),
        volume_name: text("name"),
        ..Default::default()
    };
    #[rustfmt::skip]
    assert_eq!(superblock.encode(), laid_out(256, &[
        (0, b"EXOS"), (4, &[0, 0, 1, 0]), (8, &[2]), (12, &[3]), (16, &[4]), (20, &[5]), (24, &[6]),
        (28, &[7]), (32, &[8]), (36, &[9]), (40, &[10]), (44, &[11]), (48, &[12]), (52, &[13]),
        (56, &[1]), (64, b"password"), (96, b"creator"), (128, b"name"),
    ]));
    let boot = exos::BootRecord {
        oem_name: exos::BootRecord::OEM_NAME,
        media: 0xF8,
        sector_size: 512,
        sectors_per_cluster: 8,
        signature: 0xAA55,
        ..Default::default()
    };
    assert_eq!(
        boot.encode(),
        laid_out(
            512,
            &[(4, b"EXOS    "), (12, &[0xF8]), (20, &[0, 2]), (22, &[8]), (510, &[0x55, 0xAA])]
        )
    );
}

#[test]
fn exos_file_record() {
    use exos::{PackedTime, SecurityAttributes, StandardAttributes};
    let record = exos::FileRecord {
        size: 2 << 32 | 1,
        created: PackedTime(3),
        accessed: PackedTime(4),
        modified: PackedTime(5),
        first_page: Block32(6),
        attributes: StandardAttributes::READ_ONLY | StandardAttributes::HIDDEN,
        security: SecurityAttributes::WIPE,
        group: 7,
        owner: 8,
        name_format: exos::NameFormat::UNICODE,
        name: exos::NameFormat::UNICODE.encode("a\u{1F600}").unwrap(),
        ..Default::default()
    };
    #[rustfmt::skip]
    assert_eq!(record.encode(), laid_out(256, &[
        (0, &[1]), (4, &[2]), (8, &[3]), (16, &[4]), (24, &[5]), (32, &[6]), (36, &[0b10010]),
        (40, &[2]), (44, &[7]), (48, &[8]), (52, &[1]), (128, &[b'a', 0, 0x3D, 0xD8, 0x00, 0xDE]),
    ]));
}

#[test]
fn exos_times() {
    let time: Timestamp = "2024-02-29T23:58:57.999Z".parse().unwrap();
    let packed =
        exos::PackedTime(2024 | 2 << 22 | 29 << 26 | 23 << 32 | 58 << 38 | 57 << 44 | 999 << 50);
    assert_eq!((exos::PackedTime::of(time), packed.time()), (Some(packed), Some(time)));
    assert_eq!(exos::PackedTime(packed.0 + 1).time(), None, "2025 has no 29 February");
    for edge in [4_194_303 | 12 << 22 | 31 << 26, 1 << 22 | 1 << 26].map(exos::PackedTime) {
        assert_eq!(exos::PackedTime::of(edge.time().unwrap()), Some(edge));
    }
}

/// Asserts the offset and the size of each field of a structure, in order.
fn has_fields<S: Structure>(expected: &[(u64, usize)]) {
    let found: Vec<_> = S::LAYOUT.fields.iter().map(|field| (field.offset, field.size)).collect();
    assert_eq!(found, expected, "{}", S::LAYOUT.name);
}

#[test]
fn afs_first_sector_and_rdb() {
    let first = afs::FirstSector {
        volume_offset: 1,
        signature: text("AFS"),
        reserved_sectors: 2,
        boot_signature: 0xAA55,
        ..Default::default()
    };
    assert_eq!(
        first.encode(),
        laid_out(512, &[(496, &[1]), (504, b"AFS"), (508, &[2]), (510, &[0x55, 0xAA])])
    );
    let rdb = afs::Rdb {
        sector_count: 1,
        block_count: 2,
        sectors_per_block: 3,
        copies: 4,
        sector_size: 5,
        flags: 6,
        root: Block(7),
        udb: Block(8),
        journal: Block(9),
        rbb: Block(10),
        first_gbb: Block(11),
        uuid: Bytes([12; 16]),
        os: text("os"),
        version: 13,
    };
    #[rustfmt::skip]
    assert_eq!(rdb.encode(), laid_out(98, &[
        (0, &[1]), (8, &[2]), (16, &[3]), (17, &[4]), (18, &[5]), (20, &[6]), (24, &[7]), (32, &[8]),
        (40, &[9]), (48, &[10]), (56, &[11]), (64, &[12; 16]), (80, b"os"), (96, &[13]),
    ]));
}

#[test]
fn afs_mdb_and_attributes() {
    let mdb = afs::MdbHeader {
        parent: Block(1),
        next: Block(2),
        flags: afs::MdbFlags(3),
        presence: 4,
        size: 5,
        content: Block(6),
        ..Default::default()
    };
    assert_eq!(
        mdb.encode(),
        laid_out(48, &[(0, &[1]), (8, &[2]), (16, &[3]), (20, &[4]), (24, &[5]), (32, &[6])])
    );
    let header = afs::AttributeHeader {
        length: 272,
        kind: afs::AttributeType::COMPRESSION,
        ..Default::default()
    };
    assert_eq!(header.encode(), [0x10, 1, 0, 0, 6, 0, 0, 0]);
    // The standard check value of CRC-32.
    let name = afs::Fae::of(b"123456789").unwrap();
    assert_eq!(
        name.encode(),
        laid_out(264, &[(0, &[0x26, 0x39, 0xF4, 0xCB]), (8, &[9]), (9, b"123456789")])
    );
    assert_eq!(
        afs::Tae { created: 1, modified: 2, accessed: 3 }.encode(),
        laid_out(24, &[(0, &[1]), (8, &[2]), (16, &[3])])
    );
    has_fields::<afs::Eae>(&[(0, 1), (1, 15)]);
    has_fields::<afs::Cae>(&[(0, 1), (1, 15)]);
}

#[test]
fn afs_directories_descriptors_and_lists() {
    let entry = afs::DhbEntry {
        mdb: Block(1),
        hash: 2,
        left_offset: 3,
        right_offset: 4,
        next_offset: 5,
        left_block: Block(6),
        right_block: Block(7),
        next_block: Block(8),
        ..Default::default()
    };
    assert_eq!(
        entry.encode(),
        laid_out(
            48,
            &[
                (0, &[1]),
                (8, &[2]),
                (18, &[3]),
                (20, &[4]),
                (22, &[5]),
                (24, &[6]),
                (32, &[7]),
                (40, &[8])
            ]
        )
    );
    has_fields::<afs::DhbHeader>(&[(0, 2), (2, 14)]);
    assert_eq!(
        afs::DdbHeader { previous: Block(1), next: Block(2) }.encode(),
        laid_out(16, &[(0, &[1]), (8, &[2])])
    );

    let acb = afs::AcbHeader { parent: Block(1), next: Block(2), count: 3, ..Default::default() };
    assert_eq!(acb.encode(), laid_out(24, &[(0, &[1]), (8, &[2]), (16, &[3])]));
    let right = afs::AcbEntry {
        uuid: Bytes([1; 16]),
        rights: afs::Rights(2),
        flags: afs::EntryFlags(3),
        ..Default::default()
    };
    assert_eq!(right.encode(), laid_out(32, &[(0, &[1; 16]), (16, &[2]), (18, &[3])]));
    assert_eq!(
        afs::QcbHeader { next: Block(1), count: 2, ..Default::default() }.encode(),
        laid_out(24, &[(0, &[1]), (8, &[2])])
    );
    let quota = afs::QcbEntry {
        files: 1,
        file_limit: 2,
        soft_limit: 3,
        hard_limit: 4,
        blocks: 5,
        alarm: 6,
        flags: afs::EntryFlags(7),
        ..Default::default()
    };
    assert_eq!(
        quota.encode(),
        laid_out(
            72,
            &[(16, &[1]), (24, &[2]), (32, &[3]), (40, &[4]), (48, &[5]), (56, &[6]), (64, &[7])]
        )
    );
}
