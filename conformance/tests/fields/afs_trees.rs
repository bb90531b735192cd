//! AFS directories in shapes that we would not give them, and the files that they have lost.

use fsref_impl::Context;
use fsref_spec::afs::rules::*;
use fsref_spec::afs::{DOCUMENT, DhbEntry, DhbHeader, MdbHeader, name_hash, readings};
use fsref_spec::{Refusal, Structure};

use crate::edited::{Edited, NO_RULES, path};
use crate::sample::Sample;

/// Names in the order of their hashes.
fn ascending(count: usize) -> Vec<String> {
    let mut names = Vec::from_iter((0..count).map(|index| format!("f{index:02}")));
    names.sort_by_key(|name| name_hash(name.as_bytes()));
    names
}

fn holding(names: &[impl AsRef<str>]) -> Sample {
    let script: String = names.iter().map(|name| format!("create /{};", name.as_ref())).collect();
    Sample::new(DOCUMENT, "2100K", &script)
}

/// Marks all blocks used but the last `count`.
fn leave_free(edited: &Edited, count: u32) {
    let last = !u32::MAX.checked_shr(count).unwrap_or(0);
    edited.write(edited.at("GBB", ""), &[&[0; 504][..], &last.to_le_bytes()].concat());
}

#[test]
fn a_tree_is_built_anew_once_it_is_too_deep_if_there_is_room_for_it_twice() {
    // With 16 to 31 entries, 3 × 4 + 8 links may lead to one. They lie in three DHBs.
    let names = ascending(22);
    let sample = holding(&names[..20]);
    for (spare, is_rebuilt) in [(0, false), (6, false), (7, true)] {
        let edited = Edited::of(&sample);
        let first_dhb = || edited.get(edited.at("MDB", "/"), MdbHeader::content);
        let (before, mut volume) = (first_dhb(), edited.writer());
        volume.create(&path(&names[20])).unwrap();
        assert_eq!(first_dhb(), before);
        drop(volume);
        leave_free(&edited, 1 + spare);
        edited.writer().create(&path(&names[21])).unwrap();
        assert_eq!((first_dhb() != before, edited.list("/").len()), (is_rebuilt, 22), "{spare}");
    }
}

#[test]
fn a_hash_is_misplaced_as_soon_as_a_search_would_turn_elsewhere() {
    let names = ascending(3);
    let sample = holding(&[&names[1], &names[0], &names[2]]);
    let top = u64::from(name_hash(names[1].as_bytes()));
    let (left, right) = (1, 2);
    let cases =
        [(left, top - 1, false), (left, top, true), (right, top, true), (right, top + 1, false)];
    for (index, hash, is_misplaced) in cases {
        let edited = Edited::of(&sample);
        edited.set(edited.all("DhbEntry", "/")[index], DhbEntry::hash, hash);
        assert_eq!(edited.rules().contains(&TREE_UNORDERED), is_misplaced, "{index} {hash}");
    }
}

#[test]
fn an_unordered_tree_is_put_in_order_by_the_first_change() {
    let names = ascending(2);
    let sample = holding(&names);
    let edited = Edited::of(&sample);
    let top = edited.at("DhbEntry", "/");
    for (left, right) in [
        (DhbEntry::left_block, DhbEntry::right_block),
        (DhbEntry::left_offset, DhbEntry::right_offset),
    ] {
        edited.set(top, left, edited.get(top, right));
        edited.set(top, right, 0);
    }
    assert_eq!(edited.rules(), [TREE_UNORDERED]);
    edited.reader().stat(&path(&names[1])).unwrap();
    edited.writer().create(&path("/new")).unwrap();
    assert_eq!((edited.rules(), edited.list("/").len()), (vec![], 3));
}

#[test]
fn an_entry_that_names_nothing_keeps_its_links_when_a_name_is_added() {
    let names = ascending(3);
    let sample = holding(&names[1..]);
    let edited = Edited::of(&sample);
    edited.set(edited.at("DhbEntry", "/"), DhbEntry::mdb, 0);
    edited.set(edited.at("DHB", "/"), DhbHeader::count, 1);
    assert_eq!(edited.list("/"), names[2..]);
    assert!(edited.reader().stat(&path(&names[1])).is_err_and(|error| error.refusal().is_some()));
    edited.writer().create(&path(&names[0])).unwrap();
    assert_eq!((edited.rules(), edited.list("/").len()), (vec![ORPHAN], 2));
}

/// Takes all links out of the root's DHB.
fn unlink_all(edited: &Edited) {
    for entry in edited.all("DhbEntry", "/") {
        edited.write(DhbEntry::left_offset.at(entry), &[0; 30]);
    }
}

#[test]
fn one_entry_without_a_link_is_a_power_cut_and_two_are_a_plain_list() {
    for (names, remaining) in
        [(&["a", "b"][..], &NO_RULES[..]), (&["a", "b", "c"], &[OTHER_READING])]
    {
        let sample = holding(names);
        let edited = Edited::of(&sample);
        unlink_all(&edited);
        assert_eq!(edited.repair(), remaining);
        assert_eq!(edited.list("/"), names);
    }
}

#[test]
fn a_plain_list_ends_with_its_count() {
    let sample = holding(&["a", "b", "c"]);
    let edited = Edited::of(&sample);
    unlink_all(&edited);
    edited.write(edited.at("DhbEntry", "/") + 3 * DhbEntry::SIZE, &[0xEE; 48]);
    assert_eq!(edited.located.check().unwrap().readings, [readings::NO_LINKS]);
    assert_eq!(edited.list("/"), ["a", "b", "c"]);
    let error = edited.located.open_writable(Context::fixed(0)).err().unwrap();
    assert_eq!(error.refusal(), Some(Refusal::ReadOnly));
}

/// The entry that names the MDB of `file`.
fn entry_of(edited: &Edited, file: &str) -> u64 {
    let mut entries = edited.sample.all::<DhbEntry>();
    entries.find(|entry| entry.get(DhbEntry::mdb) == edited.block("MDB", file)).unwrap().at
}

#[test]
fn of_two_entries_for_one_mdb_that_with_the_wrong_hash_or_parent_is_blamed() {
    let script = "mkdir /d; mkdir /e; create /d/a; create /d/b; create /e/a";
    let sample = Sample::new(DOCUMENT, "2100K", script);
    for (wrong, right) in [("/d/a", "/d/b"), ("/d/b", "/d/a"), ("/d/a", "/e/a"), ("/e/a", "/d/a")] {
        let edited = Edited::of(&sample);
        edited.set(entry_of(&edited, wrong), DhbEntry::mdb, edited.block("MDB", right));
        assert_eq!(edited.breaches(LINKED_TWICE), [entry_of(&edited, wrong)], "{wrong} {right}");
    }
}

#[test]
fn an_orphan_goes_back_to_its_parent_or_to_the_root_if_that_is_no_directory_in_the_tree() {
    let sample = Sample::new(DOCUMENT, "2100K", "mkdir /d; create /f; put /d/a text:a");
    let block = |owner| Edited::of(&sample).block("MDB", owner);
    for (parent, home) in [(block("/d"), "/d/a"), (block("/f"), "/a"), (999, "/a")] {
        let edited = Edited::of(&sample);
        edited.set(entry_of(&edited, "/d/a"), DhbEntry::mdb, 0);
        edited.set(edited.at("MDB", "/d/a"), MdbHeader::parent, parent);
        assert_eq!(edited.repair(), NO_RULES);
        assert_eq!(edited.reader().get(&path(home)).unwrap(), b"a");
    }
}

#[test]
fn entries_that_have_links_among_them_are_no_plain_list() {
    let sample = holding(&ascending(3));
    let edited = Edited::of(&sample);
    edited.write(DhbEntry::left_offset.at(edited.at("DhbEntry", "/")), &[0; 30]);
    assert_eq!(edited.breaches(ORPHAN).len(), 2);
}

#[test]
fn a_directory_that_shares_a_dhb_gets_one_of_its_own() {
    let sample = Sample::new(DOCUMENT, "2100K", "mkdir /d; mkdir /e");
    let edited = Edited::of(&sample);
    edited.set(edited.at("MDB", "/e"), MdbHeader::content, edited.block("DHB", "/d"));
    assert_eq!(edited.repair(), NO_RULES);
}

#[test]
fn a_directory_without_a_dhb_gets_one_with_its_first_entry() {
    let sample = Sample::new(DOCUMENT, "2100K", "mkdir /d");
    let edited = Edited::of(&sample);
    edited.set(edited.at("MDB", "/d"), MdbHeader::content, 0);
    edited.writer().create(&path("/d/a")).unwrap();
    assert_eq!(edited.list("/d"), ["a"]);
}
