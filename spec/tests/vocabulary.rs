//! The small types that every format shares, and how they are spelled.

use std::collections::HashSet;
use std::time::{Duration, UNIX_EPOCH};

use fsref_spec::partition::MbrEntry;
use fsref_spec::{
    Block, Blueprint, Bytes, CHeader, Data, Field, Grid, Kind, Profile, Rule, Run, Severity,
    Source, Stat, Structure, Text, Timestamp, Value, afs, exos, kos, xos, xsm,
};
use pretty_assertions::assert_eq;

#[test]
fn runs_and_grids_agree_with_counting() {
    let runs = || (0..5).flat_map(|start| (0..4).map(move |len| Run::new(Block(start), len)));
    for (this, that) in runs().flat_map(|this| runs().map(move |that| (this, that))) {
        let both: Vec<Block> = this.blocks().filter(|&block| that.covers(block)).collect();
        assert_eq!(
            this.overlap(that),
            both.first().map(|&first| Run::new(first, both.len() as u64))
        );
        assert!(that.len == 0 || this.covers(that) == (both.len() as u64 == that.len));
    }
    assert!(!Run::new(Block(0), u64::MAX).covers(Run::new(Block(u64::MAX), 2)));
    assert_eq!([0, 1, 3].map(|len| Run::new(Block(7), len).to_string()), ["7", "7", "7 to 9"]);

    let grid = Grid { blocks: Run::new(Block(2), 3), origin: 100, block_size: 10 };
    assert_eq!(
        [99, 100, 129, 130].map(|at| grid.block_at(at)),
        [None, Some(Block(2)), Some(Block(4)), None]
    );
    assert_eq!([0, 119, 120, 999].map(|len| grid.within(len).blocks.len), [0, 1, 2, 3]);
}

#[test]
fn a_field_is_shown_by_its_shape() {
    let show =
        |field: Field, bytes: &[u8]| field.show(&[&vec![0; field.offset as usize], bytes].concat());
    assert_eq!(show(kos::IndexNode::length, &[1, 2, 0, 0, 9]), "513");
    assert_eq!(show(kos::IndexNode::flags, &[0x23, 0]), "0x23 (DIRECTORY | VALID)");
    assert_eq!(show(kos::IndexNode::flags, &[0x20, 0]), "0x20");
    assert_eq!(show(kos::IndexNode::name, b"a\n\0b\0\0"), r#""a\n\0b""#);
    assert_eq!(show(kos::IndexNode::reserved, &[0; 8]), "zero");
    assert_eq!(show(xos::FatEntry::spare, &[7; 32]), "07".repeat(32));
    assert_eq!(show(xos::FatEntry::spare, &[7; 33]), "07".repeat(32) + "...");
    assert_eq!(show(afs::AttributeHeader::kind, &[1]), "1 (name)");

    let word = xsm::FreeListEntry::used;
    assert_eq!([&b" 12 \0 3"[..], b"-1", b"x"].map(|text| word.read(text)), [12, u64::MAX, 0]);
    assert_eq!(
        (word.encode(u64::MAX), word.read(&word.encode(448))),
        (Text::<16>::filling(b"-1").unwrap().0.into(), 448)
    );
    assert!(word == word && word != xos::BlockListEntry::block);
    assert_eq!(format!("{:?}", Bytes(*b"a\0\xff\0")), r#""a\x00\xff""#);
    assert_eq!(
        kos::IndexNode::decode(&[0; 63]).unwrap_err().to_string(),
        "too few bytes for a IndexNode"
    );
}

#[test]
fn an_xos_word_is_a_number_as_c_would_read_it_whole() {
    let number = |text: &str| xsm::Word(Text::filling(text.as_bytes()).unwrap()).number();
    let numbers =
        [("", 0), ("0", 0), ("7", 7), ("9\n", 9), ("-1", -1), (" -12 ", -12), ("448", 448)];
    assert!(numbers.into_iter().all(|(text, value)| number(text) == Some(value)));
    assert_eq!(["/", ":", "-", "1 2", "1x"].map(number), [None; 5]);
}

#[test]
fn the_ends_of_an_mbr_entry_are_given_as_cylinder_head_and_sector() {
    let ends = |first, count| {
        let entry = MbrEntry::bootable(0x7F, first, count);
        [entry.first_chs.0, entry.last_chs.0]
    };
    assert_eq!(ends(2048, 202_752), [[0x20, 0x21, 0x00], [0xBE, 0x32, 0x0C]]);
    assert_eq!(ends(700 * 16_065 + 64, 1 << 30), [[1, 0x82, 0xBC], [0xFE, 0xFF, 0xFF]]);
}

#[test]
fn a_time_is_spelled_as_a_date_while_one_can_hold_it() {
    for (millis, text) in [
        (-1, "1969-12-31T23:59:59.999Z"),
        (981_173_106_000, "2001-02-03T04:05:06Z"),
        (9 * 10i64.pow(18), "9000000000000000"),
    ] {
        let time = Timestamp::from_millis(millis);
        assert_eq!(
            (String::from(time), Timestamp::try_from(text.to_owned())),
            (text.to_owned(), Ok(time))
        );
    }
    assert_eq!("2001-02-03T05:05:06+01:00".parse(), Ok(Timestamp::from_unsigned(981_173_106)));
    assert_eq!(Timestamp::from_millis(-1).seconds(), -1);
    assert!("yesterday".parse::<Timestamp>().is_err());
}

#[test]
fn a_blueprint_is_spelled_as_the_flags_that_make_it() {
    let blueprint = Blueprint::new(afs::DOCUMENT, 4096).labelled("a b").unwrap();
    let blueprint = blueprint.with("udb", "true").and_then(|b| b.with("block-size", "1K")).unwrap();
    assert_eq!(
        blueprint.to_string(),
        r#"--format afs --size 4096 --label "a b" -o block-size=1024 -o udb=true"#
    );
    let xos = Blueprint::new(xos::UPSTREAM, 0);
    assert_eq!(
        xos.clone().labelled("a").unwrap_err().to_string(),
        "a xos-upstream volume has no label"
    );
    let unknown = xos::FORMAT.attribute("colour").unwrap_err();
    assert_eq!(unknown.to_string(), r#"xos has no attribute "colour"; it has header"#);
    let defaults =
        [false.into(), "none".into(), "".into(), true.into(), 0.into(), Value::from("a")];
    assert_eq!(defaults.map(|value| value.is_default()), [true, true, true, false, false, false]);
}

#[test]
fn profiles_rules_and_their_marks_have_their_names() {
    assert_eq!(HashSet::<Profile>::from_iter(Profile::all()).len(), Profile::all().count());
    assert_eq!(format!("{:?} {:?}", kos::UPSTREAM, kos::UPSTREAM.format()), "kos-upstream kos");
    assert!(
        Rule::all().all(|rule| Rule::find(rule.id) == Some(rule)) && Rule::find("kos").is_none()
    );
    assert_eq!(
        [Severity::Note, Severity::Warning, Severity::Error].map(|s| s.to_string()),
        ["note", "warning", "error"]
    );
    assert_eq!(
        [Source::Document, Source::Upstream, Source::Ruling].map(|s| s.to_string()),
        ["document", "upstream", "ruling"]
    );
}

#[test]
fn a_c_header_declares_each_field_and_flag() {
    let header = CHeader(kos::UPSTREAM).to_string();
    let words = header.split_whitespace().collect::<Vec<_>>().join(" ");
    for part in [
        "#ifndef FSREF_KOS_UPSTREAM_H",
        "struct kos_upstream_index_node { uint32_t id; /*",
        "/* The volume's first sector. */ struct kos_upstream_header {",
        "char name[32];",
        "uint8_t reserved[8];",
        "#define KOS_UPSTREAM_INDEX_NODE_FLAGS_VALID 0x2u",
        "FSREF_ASSERT(sizeof(struct kos_upstream_index_node) == 64);",
    ] {
        assert!(words.contains(part), "{part} is not in {header}");
    }
}

#[test]
fn a_time_before_1970_goes_to_the_hosts_clock_and_back() {
    let distance = Duration::from_millis(1500);
    for (millis, host) in [(-1500, UNIX_EPOCH - distance), (1500, UNIX_EPOCH + distance)] {
        let time = Timestamp::from_millis(millis);
        assert_eq!((time.on_host(), Timestamp::of_host(host)), (Some(host), time));
    }
}

#[test]
fn a_report_shows_data_by_its_start_and_a_file_by_its_size_and_attributes() {
    assert_eq!(
        format!("{:?}", Data::from("123456789")),
        r#"9 bytes, CRC-32 cbf43926, beginning "123456789""#
    );
    let stat = Stat { kind: Kind::File, size: 3, attributes: [("a".into(), 7.into())].into() };
    assert_eq!(stat.to_string(), "a file of 3 bytes, a=7");
}

#[test]
fn a_field_encodes_a_number_in_its_own_width() {
    assert_eq!(kos::IndexNode::length.encode(0x0105_0403_0201), [1, 2, 3, 4]);
}

#[test]
fn text_that_fills_its_field_has_no_room_for_a_nul() {
    assert_eq!(Text::<3>::terminated(b"abc"), None);
    let fields = [Text(*b"ab\0"), Text(*b"abc")];
    assert_eq!(fields.map(|field| field.is_terminated()), [true, false]);
}

#[test]
fn a_kos_node_of_no_sectors_has_no_extent() {
    let flags = kos::NodeFlags::HAS_DATA;
    let extent =
        |sector_count| kos::IndexNode { flags, sector_count, ..Default::default() }.extent();
    assert_eq!([0, 2].map(extent), [None, Some(Run::new(Block(0), 2))]);
}

#[test]
fn a_ruling_binds_a_third_party_only_where_it_uses_our_extension() {
    let ids = ["afs/impossible-geometry", "afs/ext-bad-chunk", "afs/other-reading"];
    assert_eq!(ids.map(|id| Rule::find(id).unwrap().applies_to_everyone()), [true, true, false]);
}

#[test]
fn a_word_is_shown_in_quotes_and_safe_for_a_terminal() {
    assert_eq!(xsm::Word(Text::filling(b"7\n\0x").unwrap()).to_string(), r#""7\n""#);
}

#[test]
fn a_finding_on_a_disk_of_words_names_its_block_and_word() {
    let finding = xos::rules::UNKNOWN_EXTENSION.broken(19 * 8192 + 24 * 16 + 3, "why");
    assert!(finding.to_string().ends_with("at byte 156035 (block 19, word 24): why"), "{finding}");
}

#[test]
fn an_exos_folder_ends_in_a_record_whose_first_page_is_the_end_mark() {
    assert_eq!(exos::FileRecord::first_page.read(&exos::FileRecord::end().encode()), 0xFFFF_FFFF);
}

#[test]
fn an_afs_attribute_of_type_t_has_bit_t_minus_one_while_there_is_such_a_bit() {
    let bits = [0, 1, 6, 32, 33].map(|kind| afs::AttributeType(kind).presence_bit());
    assert_eq!(bits, [0, 1, 0x20, 1 << 31, 0]);
}
