//! EXOS pages and records that lead astray: what repair may cut off, and what it must keep.

use fsref_spec::Structure;
use fsref_spec::exos::rules::*;
use fsref_spec::exos::{DOCUMENT, FileRecord, PageEntry, SUPERBLOCK_OFFSET, Superblock};

use crate::edited::{Edited, NO_RULES, path};
use crate::sample::Sample;

const BAD: u64 = 400;
const OUTSIDE: u64 = 9999;

fn sample() -> Sample {
    let script = "mkdir /d; put /d/a lines:1:1024; create /e";
    Sample::new(DOCUMENT, "512K cluster-size=1K bad-clusters=400 security=true", script)
}

/// Writes the first slots of the first page of `owner`.
fn list(edited: &Edited, owner: &str, clusters: impl IntoIterator<Item = u64>) {
    for (index, cluster) in (0..).zip(clusters) {
        edited.set(edited.at("page", owner) + 4 * index, PageEntry::cluster, cluster);
    }
}

#[test]
fn a_pointer_of_the_superblock_that_is_out_of_range_is_told_once() {
    let sample = sample();
    for field in [Superblock::root, Superblock::security] {
        let edited = Edited::of(&sample);
        edited.set(SUPERBLOCK_OFFSET, field, OUTSIDE);
        assert_eq!(edited.breaches(CLUSTER_OUT_OF_RANGE), [field.at(SUPERBLOCK_OFFSET)]);
    }
}

#[test]
fn a_folder_is_cut_before_a_cluster_only_if_that_is_its_last_and_anothers() {
    let sample = sample();
    let [own, shared] = ["/d", "/"].map(|owner| Edited::of(&sample).block("records", owner));
    for (clusters, is_cut) in [([own, shared], true), ([shared, own], false), ([own, BAD], false)] {
        let edited = Edited::of(&sample);
        list(&edited, "/d", clusters);
        let page = || edited.image.bytes(edited.at("page", "/d"), 12);
        let before = page();
        assert_eq!(
            (edited.repair().is_empty(), page() != before),
            (is_cut, is_cut),
            "{clusters:?}"
        );
    }
}

#[test]
fn a_folder_whose_first_page_is_anothers_does_not_become_the_end_of_its_parent() {
    let sample = sample();
    let edited = Edited::of(&sample);
    let (record, page) = (edited.at("FileRecord", "/d"), edited.block("page", ""));
    edited.set(record, FileRecord::first_page, page);
    assert!(edited.repair().contains(&CROSS_LINK));
    assert_eq!(edited.get(record, FileRecord::first_page), page);
}

#[test]
fn a_folder_that_goes_on_in_anothers_page_is_cut_at_the_link() {
    let sample = sample();
    let edited = Edited::of(&sample);
    let (own, page) = (edited.block("records", "/d"), edited.block("page", "/"));
    list(&edited, "/d", [own].into_iter().chain(100..354).chain([page]));
    assert_eq!(edited.breaches(CROSS_LINK), [edited.at("page", "/d") + 1020]);
    assert_eq!(edited.repair(), NO_RULES);
    assert_eq!(edited.list("/d"), ["a"]);
}

#[test]
fn behind_a_bad_cluster_the_records_of_another_folder_are_not_taken_for_its_own() {
    let sample = sample();
    let edited = Edited::of(&sample);
    list(&edited, "/d", [BAD, edited.block("records", "/")]);
    let rules = edited.rules();
    assert!(rules.contains(&BAD_CLUSTER_IN_USE) && !rules.contains(&FOLDER_CYCLE), "{rules:?}");
}

#[test]
fn a_file_is_cut_before_a_cluster_out_of_range_only_if_its_size_does_not_need_that() {
    let sample = sample();
    let own = Edited::of(&sample).block("content", "/d/a");
    for (clusters, is_cut) in [(&[own, OUTSIDE][..], true), (&[OUTSIDE], false)] {
        let edited = Edited::of(&sample);
        list(&edited, "/d/a", clusters.iter().copied());
        assert_eq!(edited.repair().contains(&CLUSTER_OUT_OF_RANGE), !is_cut);
    }
    // An end mark in a record would end its folder.
    let edited = Edited::of(&sample);
    edited.set(edited.at("FileRecord", "/e"), FileRecord::first_page, OUTSIDE);
    edited.repair();
    assert_eq!(edited.list("/"), ["d", "e"]);
}

#[test]
fn without_room_for_a_copy_a_second_record_goes_if_it_differs_only_in_name() {
    let script = "put /a lines:1:40000; mkdir /d; create /d/ŝ";
    let sample = Sample::new(DOCUMENT, "64K cluster-size=1K", script);
    for (owner, names) in [(0, &[][..]), (7, &["ŝ"])] {
        let edited = Edited::of(&sample);
        let [first, second] = ["/a", "/d/ŝ"].map(|file| edited.at("FileRecord", file));
        edited.write(second, &edited.image.bytes(first, FileRecord::name_format.offset as usize));
        edited.set(second, FileRecord::owner, owner);
        assert_eq!(edited.repair().contains(&CROSS_LINK), owner != 0);
        assert_eq!(edited.list("/d"), names);
        assert_eq!(edited.list("/"), ["a", "d"]);
    }
}

#[test]
fn the_map_has_slack_from_a_folders_end_mark_to_the_end_of_its_cluster() {
    let sample = sample();
    let records = Edited::of(&sample).at("records", "/d");
    let slack = sample.named("slack").find(|region| region.owner == Some(path("/d"))).unwrap();
    assert_eq!(slack.range(), records + 2 * FileRecord::SIZE..records + 1024);
}

#[test]
fn the_map_has_the_slots_of_each_page_up_to_its_link_or_end_mark() {
    let sample = Sample::new(DOCUMENT, "512K cluster-size=1K", "put /a lines:1:307200");
    let slots = sample.named("PageEntry").filter(|region| region.owner == Some(path("/a")));
    assert_eq!(Vec::from_iter(slots.map(|region| region.len / 4)), [255 + 1, 45 + 1]);
}

#[test]
fn a_list_that_grows_gets_an_end_mark_whatever_lay_behind_the_old_one() {
    let sample = sample();
    let edited = Edited::of(&sample);
    edited.write(edited.at("page", "/e") + 4, &[0x77; 1020]);
    edited.writer().append(&path("/e"), b"more").unwrap();
    assert_eq!(edited.rules(), NO_RULES);
}

#[test]
fn a_folder_that_grows_gets_an_end_mark_whatever_lay_behind_the_old_one() {
    let sample = sample();
    let edited = Edited::of(&sample);
    edited.write(edited.at("records", "/d") + 2 * FileRecord::SIZE, &[0x77; 512]);
    edited.writer().create(&path("/d/b")).unwrap();
    assert_eq!(edited.rules(), NO_RULES);
}

#[test]
fn a_list_that_is_cut_to_one_full_page_ends_where_its_link_was() {
    let script = "put /a lines:1:307200; truncate /a 261120";
    let sample = Sample::new(DOCUMENT, "512K cluster-size=1K", script);
    let edited = Edited::of(&sample);
    assert_eq!(edited.get(edited.at("page", "/a") + 1020, PageEntry::cluster), 0xFFFF_FFFF);
}
