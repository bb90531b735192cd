//! Every codec round-trips, and puts each field where its format's document does.

use fsref_spec::partition::MbrEntry;
use fsref_spec::{
    Block, Block32, Blueprint, Bytes, Dialect, FORMATS, Run, Structure, Text, kos, xos,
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
fn kos_bitmap_takes_a_second_sector_just_when_it_must() {
    for (sectors, bitmap, data) in [(4099, 1, 4096), (4100, 2, 4096), (4101, 2, 4097)] {
        let blueprint = Blueprint::new(kos::DOCUMENT, sectors * 512).with("indexes", "8").unwrap();
        let geometry = kos::Geometry::plan(&blueprint).unwrap();
        assert_eq!((geometry.bitmap_sectors, geometry.data_sectors), (bitmap, data));
        assert_eq!(geometry.grid().origin, (2 + bitmap) * 512);
    }
}

#[test]
fn xos_fat_entry() {
    let entry = xos::FatEntry {
        name: text("calc.xsm"),
        size: xos::Word::of(1536),
        basic_block: xos::Word::of(24),
        ..Default::default()
    };
    assert_eq!(entry.encode(), laid_out(128, &[(0, b"calc.xsm"), (16, b"1536"), (32, b"24")]));
    assert_eq!(
        xos::FatEntry::unused().encode(),
        laid_out(128, &[(0, b"-1"), (16, b"0"), (32, b"-1")])
    );
    assert_eq!(xos::Word(text("12\0garbage")).number(), Some(12));
}

#[test]
fn xos_layouts() {
    let slots = |geometry: xos::Geometry| {
        let run = |slot| geometry.slot(slot).map(|run| (run.start.0, run.len)).unwrap();
        ["os", "exhandler", "timer", "int1", "int7", "init"].map(run)
    };
    let (document, upstream) = (xos::Geometry(Dialect::Document), xos::Geometry(Dialect::Upstream));
    assert_eq!(slots(document), [(0, 1), (1, 1), (2, 1), (3, 1), (9, 1), (13, 3)]);
    assert_eq!(slots(upstream), [(0, 1), (1, 2), (3, 2), (5, 2), (17, 2), (21, 3)]);
    assert_eq!(
        [document.fat(), document.free_list(), upstream.fat(), upstream.free_list()],
        [10, 11, 19, 20].map(Block)
    );
    assert_eq!(document.user_area(), Run::between(Block(16), Block(448)));
    assert_eq!(upstream.user_area(), Run::between(Block(24), Block(448)));
}

#[test]
fn mbr_entry() {
    let entry = MbrEntry::bootable(0xF8, 2048, 2048);
    assert_eq!(entry.encode(), [0x80, 32, 33, 0, 0xF8, 65, 1, 0, 0, 8, 0, 0, 0, 8, 0, 0]);
    assert_eq!(MbrEntry::bootable(1, 1, u32::MAX - 1).last_chs, Bytes([254, 255, 255]));
}
