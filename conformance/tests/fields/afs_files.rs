//! The blocks of one AFS file when they are damaged, or as another writer may have left them.

use fsref_impl::InterpretationHints;
use fsref_spec::afs::rules::*;
use fsref_spec::afs::{
    AttributeHeader, BlockPointer, DOCUMENT, DdbHeader, MdbHeader, readings, seal,
};
use fsref_spec::{Refusal, Structure, Timestamp, Value};

use crate::edited::{Edited, NO_RULES, path};
use crate::sample::Sample;

fn slot(edited: &Edited, file: &str, index: u64) -> u64 {
    edited.at("DDB", file) + DdbHeader::SIZE + 8 * index
}

#[test]
fn a_foreign_algorithm_is_named_by_its_own_byte() {
    let sample = Sample::new(DOCUMENT, "2100K", "put /a text:a; set /a compressed=true");
    let edited = Edited::of(&sample);
    edited.write(edited.at("Cae", "/a"), &[1]);
    assert_eq!(edited.breaches(FOREIGN_EXTENSION), [edited.at("Cae", "/a")]);
}

#[test]
fn a_file_is_read_if_its_mdbs_loop_but_not_if_an_attribute_is_lost() {
    let sample = Sample::new(DOCUMENT, "2100K", "put /a text:a");
    let (looped, cut) = (Edited::of(&sample), Edited::of(&sample));
    looped.set(looped.at("MDB", "/a"), MdbHeader::next, looped.block("MDB", "/a"));
    assert_eq!(looped.reader().get(&path("/a")).unwrap(), b"a");
    cut.set(cut.all("AttributeHeader", "/a")[1], AttributeHeader::length, 9999);
    let error = cut.reader().get(&path("/a")).unwrap_err();
    assert!(error.to_string().contains(BAD_ATTRIBUTE.id), "{error}");
}

#[test]
fn an_attribute_in_a_further_mdb_is_changed_where_it_is() {
    let script = format!("create /a; set /a extra=9:{}", "00".repeat(300));
    let sample = Sample::new(DOCUMENT, "2100K", &script);
    let edited = Edited::of(&sample);
    // The two entries swap their types, which puts the times last.
    let entries = edited.all("AttributeHeader", "/a");
    edited.set(entries[1], AttributeHeader::kind, 9);
    edited.set(entries[2], AttributeHeader::kind, 2);
    let time = Value::from(Timestamp::from_seconds(77));
    edited.writer().set(&path("/a"), &[("modified", time)]).unwrap();
    assert_eq!(edited.image.bytes(entries[2] + 16, 2), [77, 0]);
    assert_eq!(edited.rules(), NO_RULES);
}

#[test]
fn a_presence_bit_without_its_attribute_keeps_repair_from_freeing_anything() {
    let sample = Sample::new(DOCUMENT, "2100K", "create /a");
    for (presence, keeps_leaks) in [(0b111, true), (0b110, true), (0b001, false), (0, false)] {
        let edited = Edited::of(&sample);
        edited.set(edited.at("MDB", "/a"), MdbHeader::presence, presence);
        edited.write(edited.at("GBB", "") + 100, &[0]);
        let leak = edited.findings().into_iter().find(|found| found.rule == LEAK).unwrap();
        assert_eq!(leak.message.contains("repair frees nothing"), keeps_leaks, "{presence}");
    }
}

#[test]
fn an_early_checksum_is_named_where_it_lies() {
    let sample = Sample::new(DOCUMENT, "2100K", "");
    let edited = Edited::of(&sample);
    let (dhb, mut bytes) = (edited.at("DHB", "/"), [0; 512]);
    seal(&mut bytes[..484]);
    edited.image.overwrite(dhb, &bytes);
    assert_eq!(edited.breaches(EARLY_CHECKSUM), [dhb + 480]);
}

#[test]
fn slots_out_of_range_are_one_finding_and_the_file_is_read_up_to_the_first() {
    let sample = Sample::new(DOCUMENT, "2100K", "put /a lines:1:2560");
    let edited = Edited::of(&sample);
    for index in [2, 4] {
        edited.set(slot(&edited, "/a", index), BlockPointer::block, 1 << 40);
    }
    let mut content = Vec::new();
    edited.reader().copy_to(&path("/a"), &mut content).unwrap_err();
    assert_eq!(content.len(), 1024);
    // A list that is damaged says nothing of the size.
    edited.set(edited.at("MDB", "/a"), MdbHeader::size, 1 << 20);
    assert_eq!(edited.rules(), [LEAK, LEAK, BLOCK_OUT_OF_RANGE]);
}

#[test]
fn a_cross_linked_file_is_copied_with_its_holes_and_without_its_key() {
    let script = "become passphrase=sesame; put /a text:a; put /secret text:s;
        set /secret encrypted=true; put /holes text:h; write /holes 9000 text:h";
    let sample = Sample::new(DOCUMENT, "2100K", script);
    let free = Edited::of(&sample).reader().usage().unwrap().free_blocks;
    for file in ["/secret", "/holes"] {
        let edited = Edited::of(&sample);
        let block = edited.get(slot(&edited, file, 0), BlockPointer::block);
        edited.set(slot(&edited, "/a", 0), BlockPointer::block, block);
        assert_eq!(edited.repair(), NO_RULES);
        assert_eq!(edited.reader().usage().unwrap().free_blocks, free);
    }
}

#[test]
fn a_size_beyond_the_slots_is_cut_to_the_blocks_unless_they_hold_chunks() {
    let script = "put /plain lines:1:1000; put /packed lines:1:1000; set /packed compressed=true";
    let sample = Sample::new(DOCUMENT, "2100K", script);
    for (file, size) in [("/plain", 1024), ("/packed", 99_999)] {
        let edited = Edited::of(&sample);
        edited.set(edited.at("MDB", file), MdbHeader::size, 99_999);
        edited.repair();
        assert_eq!(edited.get(edited.at("MDB", file), MdbHeader::size), size);
    }
}

#[test]
fn by_the_other_reading_only_the_first_ddb_points_back_and_only_to_its_mdb() {
    let sample = Sample::new(DOCUMENT, "2100K", "create /a; truncate /a 40000");
    let mdb = Edited::of(&sample).block("MDB", "/a");
    for (ddb, previous, is_wrong) in
        [("DDB", mdb, false), ("DDB", 99, true), ("further DDB", mdb, true)]
    {
        let mut edited = Edited::of(&sample);
        edited.set(edited.at(ddb, "/a"), DdbHeader::previous, previous);
        assert_eq!(edited.rules().contains(&PREVIOUS_WRONG), is_wrong, "{ddb}");
        edited.located =
            edited.located.under(InterpretationHints::UNKNOWN.taking(readings::PREVIOUS_IS_MDB));
        assert_eq!(edited.rules().contains(&PREVIOUS_WRONG), is_wrong, "{ddb}");
    }
}

#[test]
fn the_map_has_the_slots_in_use_of_each_ddb_and_the_bytes_of_the_content() {
    let script =
        "put /a lines:1:512; write /a 62000 lines:2:9; put /c text:c; set /c compressed=true";
    let sample = Sample::new(DOCUMENT, "2100K", script);
    let lengths = |name| Vec::from_iter(sample.named(name).map(|region| region.len));
    assert_eq!(lengths("BlockPointer"), [60, 60, 2, 1].map(|slots| slots * 8));
    // A chunk is content to the end of its block.
    assert_eq!(lengths("content"), [512, 62_009 % 512, 512]);
}

#[test]
fn the_map_has_an_unknown_attribute_with_its_length() {
    let sample = Sample::new(DOCUMENT, "2100K", "create /a; set /a extra=9:abcdef");
    assert_eq!(Vec::from_iter(sample.named("attribute").map(|region| region.len)), [3]);
}

#[test]
fn an_encrypted_file_needs_its_key_even_if_it_is_empty() {
    let script = "become passphrase=sesame; create /a; set /a encrypted=true";
    let sample = Sample::new(DOCUMENT, "2100K", script);
    let error = Edited::of(&sample).reader().get(&path("/a")).unwrap_err();
    assert_eq!(error.refusal(), Some(Refusal::WrongKey));
}
