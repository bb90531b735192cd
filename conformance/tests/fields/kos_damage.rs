//! What check and repair make of a damaged kOS.FS volume, and how one that is odd is written to.

use fsref_impl::{InterpretationHints, Placement};
use fsref_spec::kos::{DOCUMENT, Header, IndexNode as Node, UPSTREAM, readings, rules};
use fsref_spec::{Interpretation, Structure};
use pretty_assertions::assert_eq;

use crate::edited::{CLEAN, Edited, path};
use crate::sample::Sample;

/// Where the bitmap lies behind 16 nodes.
const BITMAP: u64 = 3 * 512;

/// The offset of the node that got `id`, on a volume where none was removed.
fn node(id: u64) -> u64 {
    512 + (id - 1) * Node::SIZE
}

/// 60 data sectors. `/a` has ID 2, `/empty` 3, and `/f` 4 with the fragments 5, 6 and 7.
fn sample() -> Sample {
    let script = "put /a lines:1:1500; create /empty; scatter; put /f lines:2:1948";
    Sample::new(DOCUMENT, "32K indexes=16", script)
}

#[test]
fn one_wrong_count_in_the_header_is_worked_out_from_the_others() {
    let sample = sample();
    for (field, value) in [
        (Header::index_count, 8),
        (Header::index_count, 800),
        (Header::index_sectors, 10),
        (Header::bitmap_bytes, 3),
        (Header::sector_count, 100),
    ] {
        let damaged = Edited::of(&sample).with(0, field, value);
        assert_eq!(damaged.broken_after_repair(), CLEAN, "{}", field.name);
        assert_eq!(damaged.image.bytes(0, 32 << 10), sample.image.bytes(0, 32 << 10));
    }
    let both = Edited::of(&sample).with(0, Header::index_count, 8).with(0, Header::bitmap_bytes, 3);
    both.assert_left();
}

#[test]
fn only_ones_to_the_end_of_the_bitmap_are_padding_unless_the_writer_is_known_to_pad() {
    let (unknown, pads) = (
        InterpretationHints::UNKNOWN,
        InterpretationHints::UNKNOWN.taking(readings::PADDED_WITH_ONES),
    );
    // The 60 sectors of 32K end in the middle of byte 7, and the 64 of 34K before byte 8.
    for (size, byte, first, rest, hints, expected) in [
        ("32K", 7, 0x0F, 0xFF, unknown, "other-reading"),
        ("32K", 7, 0x07, 0xFF, unknown, "stray-bitmap-bits"),
        ("32K", 7, 0x00, 0xFF, unknown, "stray-bitmap-bits"),
        ("32K", 7, 0x0F, 0x00, unknown, "stray-bitmap-bits"),
        ("32K", 7, 0x0F, 0x00, pads, "other-reading"),
        ("32K", 7, 0x0F, 0x55, pads, "stray-bitmap-bits"),
        ("34K", 8, 0xFF, 0xFF, unknown, "other-reading"),
        ("34K", 8, 0xFF, 0x00, pads, "stray-bitmap-bits"),
    ] {
        let sample = Sample::new(DOCUMENT, &format!("{size} indexes=16"), "");
        let mut padded = Edited::of(&sample)
            .with_bytes(BITMAP + byte, &[first])
            .with_bytes(BITMAP + byte + 1, &vec![rest; 511 - byte as usize]);
        padded.located = padded.located.under(hints);
        assert_eq!(padded.broken(), [expected], "{size} {first:#x} {rest:#x}");
    }
}

#[test]
fn a_wrong_flag_or_parent_is_put_right() {
    let sample = sample();
    for (id, field, value, broken) in [
        (1, Node::flags, 0, &["orphan", "root-missing"][..]),
        (2, Node::flags, 26 | 64, &["unknown-flags"]),
        (2, Node::flags, 18, &["leaked-sector", "length-exceeds-extents"]),
        (4, Node::flags, 26, &["leaked-sector", "length-exceeds-extents"]),
        (3, Node::length, 1, &["length-exceeds-extents"]),
        (2, Node::parent, 99, &["orphan"]),
    ] {
        Edited::of(&sample).with(node(id), field, value).assert_restored(&sample, broken);
    }
    let stray = Edited::of(&sample).with_bytes(BITMAP + 511, &[1]);
    stray.assert_restored(&sample, &["stray-bitmap-bits"]);
}

#[test]
fn a_length_beyond_the_extents_is_cut_to_them_in_one_step() {
    let sample = sample();
    for (id, length) in [(2, 3 * 512), (4, 4 * 512), (3, 0)] {
        let damaged = Edited::of(&sample).with(node(id), Node::length, 9000);
        let changes = damaged.located.repair().unwrap().changes;
        let actions = Vec::from_iter(changes.into_iter().map(|change| change.action));
        assert_eq!(actions, [format!("set length to {length}")]);
    }
}

#[test]
fn a_node_1_that_is_no_root_is_named_by_its_wrong_field() {
    let sample = sample();
    for (field, value) in [(Node::flags, 2), (Node::parent, 9)] {
        let damaged = Edited::of(&sample).with(node(1), field, value);
        assert_eq!(damaged.finding(rules::ROOT_MISSING).offset, field.at(node(1)));
    }
}

#[test]
fn an_extent_out_of_range_does_not_also_make_its_file_too_long() {
    let damaged = Edited::of(&sample()).with(node(6), Node::first_sector, 60);
    assert_eq!(damaged.broken(), ["extent-out-of-range", "leaked-sector"]);
    damaged.assert_left();
}

#[test]
fn of_two_files_with_one_id_the_one_in_pieces_keeps_it() {
    let sample = sample();
    let damaged = Edited::of(&sample).with(node(2), Node::id, 4);
    assert_eq!(damaged.finding(rules::DUPLICATE_ID).offset, node(2));
    assert_eq!(damaged.broken_after_repair(), CLEAN);
    assert_eq!(damaged.tree(), Edited::of(&sample).tree());
}

#[test]
fn neither_a_named_fragment_nor_a_nameless_entry_is_a_bootloader() {
    let sample = sample();
    for (id, name) in [(5, b"x"), (2, b"\0")] {
        let damaged = Edited::of(&sample)
            .with(0, Header::bootloader, id)
            .with_bytes(Node::name.at(node(id)), name);
        assert!(damaged.broken().contains(&"bootloader-missing"), "{id}");
    }
}

fn readings_of(damaged: &Edited) -> Vec<&'static Interpretation> {
    let mut readings = damaged.located.check().expect("a check").readings;
    readings.sort_by_key(|reading| reading.id);
    readings
}

fn with_lengths(sample: &Sample, lengths: [u64; 4]) -> Edited {
    let set = |damaged: Edited, (id, length)| damaged.with(node(id), Node::length, length);
    (4..).zip(lengths).fold(Edited::of(sample), set)
}

#[test]
fn lengths_in_fragments_are_a_reading_only_if_each_is_that_of_its_extent() {
    let sample = sample();
    let content = Edited::of(&sample).content("/f");
    for (lengths, expected) in [
        ([1948, 512, 512, 412], &[readings::FRAGMENTS_HAVE_LENGTHS][..]),
        ([512, 512, 512, 412], &[readings::OWN_LENGTHS]),
        ([1948, 512, 100, 412], &[]),
        ([1948, 0, 0, 412], &[]),
        ([1948, 512, 512, 0], &[]),
        ([1948, 512, 512, 513], &[]),
    ] {
        let odd = with_lengths(&sample, lengths);
        assert_eq!(readings_of(&odd), expected, "{lengths:?}");
        assert!(odd.content("/f") == content, "{lengths:?}");
    }
    // A length of 0 is what we write, so it tells nothing of a fragment without an extent either.
    for (id, lengths) in [(6, [1436, 512, 0, 412]), (7, [1536, 512, 512, 0])] {
        let odd = with_lengths(&sample, lengths).with(node(id), Node::flags, 2);
        assert!(readings_of(&odd).is_empty(), "{lengths:?}");
    }
}

#[test]
fn the_fragment_that_ends_early_tells_which_order_its_writer_meant() {
    let sample = sample();
    let content = Edited::of(&sample).content("/f");
    let swapped = |lengths| {
        with_lengths(&sample, lengths).with(node(6), Node::id, 7).with(node(7), Node::id, 6)
    };
    let with_own = |reading| {
        let mut both = [reading, readings::FRAGMENTS_HAVE_LENGTHS];
        both.sort_by_key(|reading| reading.id);
        both
    };

    let by_id = swapped([1948, 512, 412, 512]);
    assert_eq!(readings_of(&by_id), [readings::FRAGMENTS_HAVE_LENGTHS]);
    assert!(by_id.content("/f")[1024..1436] == content[1536..]);

    let by_slot = swapped([1948, 512, 512, 412]);
    assert_eq!(readings_of(&by_slot), with_own(readings::FRAGMENTS_BY_SLOT));
    assert!(by_slot.content("/f") == content);

    let nested = by_slot.with(node(6), Node::parent, 5).with(node(7), Node::parent, 7);
    assert_eq!(readings_of(&nested), with_own(readings::FRAGMENTS_NESTED));
    assert!(nested.content("/f") == content);
}

/// With a fragment in sector 50 that a power cut left under `parent`.
fn with_stray(parent: u64) -> Edited {
    let stray = [(Node::id, 8), (Node::flags, 26), (Node::parent, parent)];
    let fields = stray.into_iter().chain([(Node::first_sector, 50), (Node::sector_count, 1)]);
    fields.fold(Edited::of(&sample()), |it, (field, value)| it.with(node(8), field, value))
}

#[test]
fn a_stray_fragment_never_becomes_content() {
    let damaged = with_stray(2);
    let expected = [damaged.content("/a"), vec![7; 2000]].concat();
    damaged.writer().append(&path("/a"), &[7; 2000]).unwrap();
    assert!(damaged.content("/a") == expected);
    assert_eq!(damaged.broken(), CLEAN);

    let damaged = with_stray(9);
    damaged.writer().create(&path("/new")).unwrap();
    assert_eq!(damaged.get(node(9), Node::id), 10);
    assert_eq!(damaged.broken(), ["stray-fragment"]);
}

#[test]
fn a_file_in_pieces_finds_rising_ids_however_high_those_in_use_are() {
    let sample = Sample::new(DOCUMENT, "32K indexes=16", "create /high");
    let content = Vec::from_iter((0..12).flat_map(|sector| [sector; 512]));
    for left in 0..18 {
        let odd = Edited::of(&sample).with(node(2), Node::id, u64::from(u32::MAX) - left);
        let mut volume = odd.writer();
        volume.place(Placement::Scattered);
        volume.put(&path("/f"), &content).unwrap();
        assert!(odd.content("/f") == content, "{left}");
    }
}

#[test]
fn a_bootloader_moves_only_if_it_must() {
    let script = "put /boot lines:1:700; put /next text:x; set /boot bootloader=true";
    let disk = Edited::of(&Sample::new(UPSTREAM, "32K indexes=16", script));
    disk.writer().write(&path("/boot"), 600, &[7; 424]).unwrap();
    assert_eq!(disk.get(0, Header::bootloader_sector), 0);
    disk.writer().append(&path("/boot"), &[7]).unwrap();
    assert_eq!(disk.get(0, Header::bootloader_sector), 3);
}

#[test]
fn an_image_that_ends_inside_its_index_is_checked_as_far_as_it_goes() {
    let sample = Sample::new(DOCUMENT, "32K indexes=16", "create /a");
    sample.image.resize(node(9));
    assert_eq!(Edited::of(&sample).broken(), ["volume-exceeds-image"]);
}

#[test]
fn nothing_behind_a_long_index_is_taken_for_a_node() {
    let disk = Edited::of(&Sample::new(DOCUMENT, "256K indexes=1032", ""));
    disk.writer().put(&path("/a"), &[0xFF; 5000]).unwrap();
    assert_eq!(disk.reader().usage().unwrap().free_entries, Some(1030));
}

#[test]
fn a_named_node_under_an_empty_file_is_an_orphan_and_no_fragment() {
    assert_eq!(Edited::of(&sample()).with(node(2), Node::parent, 3).broken(), ["orphan"]);
}

#[test]
fn the_id_of_the_last_file_is_free_again_once_it_is_removed() {
    let sample = Sample::new(DOCUMENT, "32K indexes=16", "create /a; unlink /a; create /b");
    assert_eq!([Node::id, Node::flags].map(|field| sample.read(node(2), field)), [2, 2]);
}
