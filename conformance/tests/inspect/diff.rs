//! `diff`.

use fsref_impl::{Context, Difference, Role};
use fsref_spec::{Profile, kos, xos};
use pretty_assertions::assert_eq;
use serde_json::{Value, json};

use crate::{Sample, items, marked, number, span};

fn compare(old: &Sample, new: &Sample) -> Difference {
    let tree = |sample: &Sample| Some(sample.located.open(Context::fixed(0)).ok()?.tree().ok()?.0);
    let trees = tree(old).zip(tree(new));
    old.inspector.compare(&new.inspector, trees.as_ref().map(|(a, b)| [a, b])).expect("a diff")
}

const CHANGES: &str =
    "put /new.dat lines:4:5000\nunlink /a.dat\nwrite /b.dat 32 text:0123456789abcdef";

#[test]
fn the_changes_hold_every_byte_that_differs_and_begin_and_end_with_one() {
    for profile in Profile::all() {
        for [old_origin, origin] in [[0, 0], [1024, 4608], [4608, 1024]] {
            let (old, new) =
                (Sample::small(profile, old_origin, ""), Sample::small(profile, origin, CHANGES));
            let differs = |at: &u64| {
                let old_at = at - origin + old_origin;
                old.bytes(old_at..old_at + 1) != new.bytes(*at..at + 1)
            };
            let (json, mut done) = (json!(compare(&old, &new)), origin);
            for change in items(&json["structures"]) {
                let range = span(change);
                let before = done - origin + old_origin..range.start - origin + old_origin;
                assert!(old.bytes(before) == new.bytes(done..range.start), "{profile}: {change}");
                done = range.end;
                let fields = items(&change["fields"]);
                if fields.iter().all(|field| field["name"] == "bytes") {
                    assert!(
                        differs(&range.start) && differs(&(range.end - 1)),
                        "{profile}: {change}"
                    );
                }
                for field in fields {
                    let at = number(&field["offset"]);
                    assert!(range.contains(&at) && field["old"] != field["new"], "{change}");
                    if let Some((structure, known)) =
                        new.map.at(at).and_then(|region| region.field_at(at))
                    {
                        assert_eq!(known.at(structure), at, "{profile}: {change}");
                    }
                }
            }
            assert!(done > origin);

            let blocks = new.map.grid.unwrap().blocks.blocks().map(|block| block.0);
            let changed = blocks.filter(|&block| old.is_free(block) != new.is_free(block));
            assert_eq!(
                marked(&json["allocation"]),
                Vec::from_iter(changed.map(|block| (block, old.is_free(block))))
            );
        }
    }
}

#[test]
fn a_volume_that_has_only_moved_in_its_image_has_not_changed() {
    let [old, new] = [512, 2048].map(|origin| {
        let sample = Sample::small(kos::DOCUMENT, origin, "");
        sample.flipped([sample.start_of(Role::Allocation) + 5])
    });
    let difference = compare(&old, &new);
    assert!(!difference.is_empty());
    assert_eq!(difference.to_string(), "Image:\n  offset: 512 -> 2048\n  size: 66048 -> 67584\n");
}

#[test]
fn files_are_added_removed_changed_or_moved_by_their_content() {
    let start = "mkfs kos 64K\nput /a text:1\nput /b text:1\ncreate /empty\nput /kind text:3\nput /same text:4";
    let more = "rename /a /c\nrename /b /d\nrename /empty /void\nunlink /kind\nmkdir /kind\nappend /same text:5";
    let (old, new) = (Sample::scripted(start, 0), Sample::scripted(&format!("{start}\n{more}"), 0));
    let expected = "\
Files:
  moved /a to /c
  moved /b to /d
  removed /empty, 0 bytes
  removed /kind, 1 byte
  added /kind, a directory
  changed /same
    size: 1 -> 2
    sha256: 4b227777d4dd -> 811786ad1ae7
  added /void, 0 bytes
Structures:";
    let found = compare(&old, &new).to_string();
    assert_eq!(&found[..expected.len()], expected);
}

#[test]
fn each_kind_of_change_to_a_structure_is_spelled_so_that_it_shows() {
    let start = "mkfs kos 32K indexes=8\nput /a text:0123456789ab";
    let old = Sample::scripted(start, 0);
    let told = |new: &Sample| {
        let text = compare(&old, new).to_string();
        let lines = text.lines().skip_while(|&line| line != "Structures:").skip(1);
        lines.take_while(|line| line.starts_with(' ')).map(str::trim).collect::<Vec<_>>().join("|")
    };
    assert_eq!(
        told(&old.flipped([1536, 1543])),
        "content of /a: 8 bytes at 1536|bytes: 3031323334353637 -> cf313233343536c8"
    );
    assert_eq!(told(&old.flipped([1536, 1544])), "content of /a: 9 bytes at 1536");
    let removed = told(&Sample::scripted(&format!("{start}\nunlink /a"), 0));
    assert!(
        removed.starts_with("index: 64 bytes at 576, was IndexNode of /a|id: 2 -> 0|"),
        "{removed}"
    );
}

#[test]
fn a_change_behind_what_a_value_shows_is_given_in_hexadecimal() {
    let old = Sample::small(xos::UPSTREAM, 0, "").flipped([19 * 8192 + 48]);
    let json = json!(compare(&old, &old.flipped([19 * 8192 + 127])));
    let (start, field) = ("ff".to_owned() + &"00".repeat(78), &json["structures"][0]["fields"][0]);
    assert_eq!(
        [&field["old"], &field["new"]],
        [&json!(start.clone() + "00"), &json!(start + "ff")]
    );
}

#[test]
fn a_structure_in_the_place_of_another_shows_all_that_it_holds_and_nothing_of_the_old() {
    // The clusters of these files come to hold a folder's records.
    for (files, was) in
        [("put /a text:1\nput /b text:2", "content"), ("create /a\ncreate /b", "PageEntry")]
    {
        let start = format!("mkfs exos 200K cluster-size=1K\ncreate /keep\n{files}");
        let more = "unlink /a\nunlink /b\nmkdir /d\nrename /keep /d/x";
        let (old, new) =
            (Sample::scripted(&start, 0), Sample::scripted(&format!("{start}\n{more}"), 0));
        let json = json!(compare(&old, &new));
        let is_record =
            |change: &&Value| change["owner"] == "/d/x" && change["name"] == "FileRecord";
        let record = items(&json["structures"]).iter().find(is_record).unwrap();
        assert!(record["was"].as_str().unwrap().starts_with(was), "{record}");
        let fields = items(&record["fields"]);
        assert!(fields.len() > 3 && fields.iter().all(|field| field["old"].is_null()), "{record}");
    }
}

#[test]
fn a_long_change_is_one_and_the_comparison_stops_after_10_000() {
    let sample = Sample::scripted("mkfs kos 4M\nput /a lines:1:3000000", 0);
    let content = sample.start_of(Role::Content);
    let json = json!(compare(&sample, &sample.flipped([content + 5, content + 2_500_000])));
    assert_eq!(
        Vec::from_iter(items(&json["structures"]).iter().map(span)),
        vec![content + 5..content + 2_500_001; 1]
    );

    let sample = Sample::scripted("mkfs wlfs 6M cluster-size=512\nput /a lines:1:5000000", 0);
    let contents = sample.map.regions.iter().filter(|region| region.role == Role::Content);
    for (count, is_truncated) in [(10_000, false), (10_001, true)] {
        let difference = compare(
            &sample,
            &sample.flipped(contents.clone().take(count).map(|region| region.offset)),
        );
        assert_eq!(items(&json!(difference)["structures"]).len(), 10_000);
        assert_eq!(
            difference.to_string().contains("and more, which were not compared"),
            is_truncated
        );
    }
}

#[test]
fn blocks_are_compared_only_in_one_profile_and_at_one_size() {
    let old = Sample::scripted("mkfs wlfs 100K cluster-size=512\nput /a lines:1:9000", 0);
    for (mkfs, is_compared) in [
        ("mkfs wlfs 100K cluster-size=512", true),
        ("mkfs wlfs 100K cluster-size=1K", false),
        ("mkfs kos 100K", false),
    ] {
        let text = compare(&old, &Sample::scripted(mkfs, 0)).to_string();
        assert_eq!(text.contains("Allocation now:"), is_compared, "{mkfs}");
    }
}

#[test]
fn a_volume_that_has_moved_shows_the_same_changes_as_one_that_has_not() {
    let start = "mkfs kos 4M indexes=8";
    let changes = |origin| {
        let files = format!("put /a text:{}\nput /b text:b", "a".repeat(512));
        let new = Sample::scripted(&format!("{start}\n{files}"), origin);
        // The last change lies where the earlier image has a hole.
        let json = json!(compare(&Sample::scripted(start, 0), &new.flipped([origin + (3 << 20)])));
        let place = |change: &Value| (span(change).start - origin, number(&change["length"]));
        Vec::from_iter(items(&json["structures"]).iter().map(place))
    };
    let unmoved = changes(0);
    assert!(unmoved.ends_with(&[(2048, 512), (2560, 1), (3 << 20, 1)]), "{unmoved:?}");
    assert_eq!(changes(65_536), unmoved);
}

#[test]
fn a_structure_is_new_even_where_one_of_another_kind_had_just_its_size() {
    let [old, new] = ["mkdir /d\nput /d/x text:1", "put /x text:1"]
        .map(|ops| Sample::scripted(&format!("mkfs afs 2M block-size=512\n{ops}"), 0));
    let json = json!(compare(&old, &new));
    let header = items(&json["structures"]).iter().find(|it| it["name"] == "DdbHeader").unwrap();
    assert_eq!(header["was"], "DhbHeader of /d");
    let fields = items(&header["fields"]);
    assert!(!fields.is_empty() && fields.iter().all(|field| field["old"].is_null()), "{header}");
}
