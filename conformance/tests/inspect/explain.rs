//! `explain`.

use std::collections::BTreeMap;

use fsref_impl::{Error, Explanation, Role};
use fsref_spec::{Block, Profile, kos, wlfs};
use pretty_assertions::assert_eq;
use serde_json::{Value, json};

use crate::{Sample, items, marked, number, span};

fn samples() -> impl Iterator<Item = Sample> {
    Profile::all()
        .zip([0, 4608].into_iter().cycle())
        .map(|(p, origin)| Sample::small(p, origin, ""))
}

/// Each byte that a dump spells out, by its offset, and whether its line is marked.
fn dumped(explanation: &Explanation) -> BTreeMap<u64, (u8, bool)> {
    let mut bytes = BTreeMap::new();
    for line in explanation.to_string().lines() {
        let Some(Ok(offset)) = line.get(2..10).map(|hex| u64::from_str_radix(hex, 16)) else {
            continue;
        };
        let pairs = line[12..line.len().min(59)].split_whitespace();
        let values = pairs.map(|pair| u8::from_str_radix(pair, 16).expect("a byte"));
        bytes.extend((offset..).zip(values.map(|value| (value, line.starts_with('>')))));
    }
    bytes
}

/// What holds of every part: it has the image's bytes, and its fields lie end to end over them.
fn assert_true_to(sample: &Sample, part: &Value) {
    let (start, bytes) = (number(&part["offset"]), part["bytes"].as_str().expect("hex"));
    let shown = start..start + bytes.len() as u64 / 2;
    assert_eq!(bytes, hex::encode(sample.masked(shown.clone())));
    assert_eq!(
        part["block"],
        json!(sample.map.grid.and_then(|grid| Some(grid.block_at(start)?.0)))
    );
    let Some(region) = sample.map.at(start) else { return };
    assert_eq!(
        [&part["name"], &part["role"], &part["owner"]],
        [&json!(region.name), &json!(region.role), &json!(region.owner)]
    );
    let expected =
        region.fields().skip_while(|(at, _)| *at < start).take_while(|(at, _)| *at < shown.end);
    let expected = expected.map(|(at, field)| {
        let size = region.layout.map_or(1, |layout| layout.size as u64);
        let index = (region.len > size).then_some((at - region.offset) / size);
        json!([field.at(at), field.size, field.name, index])
    });
    let found = items(&part["fields"])
        .iter()
        .map(|f| json!([f["offset"], f["length"], f["name"], f["index"]]));
    assert_eq!(found.collect::<Vec<_>>(), expected.collect::<Vec<_>>());
}

#[test]
fn a_byte_is_shown_in_its_structure_or_with_two_lines_on_each_side() {
    for sample in samples() {
        let ranges = sample.map.regions.iter().map(|region| region.range());
        for offset in
            ranges.flat_map(|range| [range.start, range.start.midpoint(range.end), range.end - 1])
        {
            let explanation = sample.inspector.explain_byte(offset).unwrap();
            let (json, region) = (json!(explanation), sample.map.at(offset).unwrap());
            let [part] = items(&json["parts"]) else { panic!("{json}") };
            assert_true_to(&sample, part);
            let expected = match region.field_at(offset) {
                Some((structure, field)) => {
                    assert_eq!(span(&json["field"]).start, field.at(structure));
                    structure..structure + region.layout.unwrap().size as u64
                }
                None => {
                    let is_same = |at: &u64| {
                        sample.map.at(*at).is_some_and(|other| std::ptr::eq(other, region))
                    };
                    let line = offset / 16 * 16;
                    let start = (line.saturating_sub(32)..=offset).rev().take_while(is_same).last();
                    start.unwrap()..(offset..line + 48).take_while(is_same).last().unwrap() + 1
                }
            };
            assert_eq!((span(part), number(&json["offset"])), (expected, offset));

            let dump = dumped(&explanation);
            assert!(dump.iter().all(|(&at, &(byte, _))| sample.bytes(at..at + 1) == [byte]));
            assert!(
                dump[&offset].1 && dump.values().filter(|(_, is_marked)| *is_marked).count() <= 16
            );
        }
    }
}

#[test]
fn the_parts_of_a_block_cover_it_and_nothing_else() {
    for sample in samples() {
        let grid = sample.map.grid.unwrap();
        for block in grid.blocks.blocks().take(32).chain([Block(grid.blocks.end().0 - 1)]) {
            let json = json!(sample.inspector.explain_block(block).unwrap());
            let mut next = grid.offset(block);
            for part in items(&json["parts"]) {
                assert_true_to(&sample, part);
                assert_eq!(span(part).start, next);
                assert_eq!(
                    part["bytes"].as_str().unwrap().len() as u64,
                    2 * number(&part["length"])
                );
                next = span(part).end;
            }
            assert_eq!(next, grid.offset(block) + grid.block_size);
        }
        assert!(sample.inspector.explain_block(grid.blocks.end()).is_err());
    }
}

#[test]
fn the_allocation_map_is_read_as_the_walk_found_the_blocks() {
    for sample in samples() {
        let mut told = BTreeMap::new();
        for region in sample.map.regions.iter().filter(|region| region.role == Role::Allocation) {
            let step = region.layout.map_or(1, |layout| layout.size);
            for offset in region.range().step_by(step).take(100) {
                let json = json!(sample.inspector.explain_byte(offset).unwrap());
                assert!(marked(&json["allocation"]).len() <= 8, "{json}");
                told.extend(marked(&json["allocation"]));
            }
        }
        let profile = sample.located.profile();
        assert!(told.values().any(|&is_used| is_used) && told.len() >= 16, "{profile}");
        assert!(told.keys().is_sorted_by(|a, b| **a + 1 == **b), "{profile}");
        assert!(
            told.iter().all(|(&block, &is_used)| is_used != sample.is_free(block)),
            "{profile}"
        );
    }
}

#[test]
fn a_path_gets_all_that_it_owns_and_a_glimpse_of_its_content() {
    for sample in samples() {
        let path = "/b.dat".parse().unwrap();
        let json = json!(sample.inspector.explain_path(&path).unwrap());
        let parts = items(&json["parts"]);
        for part in parts {
            assert_true_to(&sample, part);
            assert_eq!(part["owner"], "/b.dat");
            let most = if items(&part["fields"]).is_empty() { 64 } else { u64::MAX };
            assert_eq!(
                part["bytes"].as_str().unwrap().len() as u64,
                2 * number(&part["length"]).min(most)
            );
        }
        for region in
            sample.map.regions.iter().filter(|region| region.owner.as_ref() == Some(&path))
        {
            assert!(parts.iter().any(|part| span(part).contains(&region.offset)), "{region:?}");
        }
    }
}

#[test]
fn a_file_of_many_parts_says_how_many_are_left_out() {
    // It has an entry, and 300 clusters that are each a header and content.
    let sample = Sample::scripted("mkfs wlfs 1M cluster-size=512\nput /a lines:1:148800", 0);
    let explanation = sample.inspector.explain_path(&"/a".parse().unwrap()).unwrap();
    let json = json!(explanation);
    assert_eq!((items(&json["parts"]).len(), number(&json["omitted"])), (500, 101));
    assert!(explanation.to_string().ends_with("\n\nand 101 more parts"));
}

#[test]
fn a_dump_stars_repeats_and_ends_with_the_findings_that_lie_in_it() {
    let text = "mkfs kos 32K indexes=8\nput /a hex:417f20\ntruncate /a 100";
    let sample = Sample::scripted(text, 0).flipped([576 + 24]);
    let expected = "\
content of /a: 100 bytes at 1536, in sector 0
  00000600  41 7f 20 00 00 00 00 00 00 00 00 00 00 00 00 00  |A. .............|
  00000610  00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00  |................|
  *
  and 36 bytes more

slack of /a: 412 bytes at 1636, in sector 0";
    let of_path = sample.inspector.explain_path(&"/a".parse().unwrap()).unwrap().to_string();
    assert!(of_path.starts_with("IndexNode of /a") && of_path.contains(expected), "{of_path}");
    let finding =
        "\n\nwarning: kos/reserved-not-zero at byte 600, /a: a reserved byte is 0xff, not 0";
    let of_byte = |offset| sample.inspector.explain_byte(offset).unwrap().to_string();
    assert!(of_path.ends_with(finding) && of_byte(576).ends_with(finding), "{of_path}");
    assert!(!of_byte(575).contains("warning") && !of_byte(640).contains("warning"));
    assert!(of_byte(1537).starts_with("byte 1537 (0x601): 0x7f, in the content of /a\n\n"));
}

#[test]
fn bytes_that_the_walk_never_reached_are_told_from_those_outside_the_volume() {
    let sample = Sample::small(kos::DOCUMENT, 4608, "");
    let leaking = sample.flipped([sample.start_of(Role::Allocation) + 5]);
    let name =
        |offset| json!(leaking.inspector.explain_byte(offset).unwrap())["parts"][0]["name"].clone();
    assert_eq!(name(sample.map.grid.unwrap().offset(Block(40))), "unreferenced bytes");
    assert_eq!(name(4607), "bytes outside the volume");
}

#[test]
fn an_allocation_map_of_several_clusters_is_read_in_the_order_of_its_chain() {
    // A cluster of the table stands for 992 clusters, so the file ends in the second.
    let image = Sample::scripted("mkfs wlfs 1M cluster-size=512\nput /a lines:1:500000", 0).image;
    // Its chain of clusters 2, 3 and 4 becomes 2, 4 and 3.
    image.overwrite(3 * 512, &[image.bytes(4 * 512, 512), image.bytes(3 * 512, 512)].concat());
    for (cluster, links) in [(2, [0, 4]), (4, [2, 3]), (3, [4, 0])] {
        image.overwrite(cluster * 512, &links.map(u32::to_le_bytes).concat());
    }
    let (sample, second) = (Sample::of(image, 0, wlfs::DOCUMENT), 4 * 512 + 16);
    assert!(sample.located.check().unwrap().findings.is_empty());
    let told = (second..second + 32).flat_map(|offset| {
        marked(&json!(sample.inspector.explain_byte(offset).unwrap())["allocation"])
    });
    let expected = Vec::from_iter((992..1056).map(|block| (block, !sample.is_free(block))));
    assert!(expected[0].1 && !expected[63].1);
    assert_eq!(Vec::from_iter(told), expected);
}

#[test]
fn a_block_behind_the_end_of_a_short_image_is_said_to_be_cut_off() {
    let image = Sample::scripted("mkfs kos 32K indexes=8", 0).image;
    image.resize(1536 + 10 * 512);
    let inspector = Sample::of(image, 0, kos::DOCUMENT).inspector;
    assert!(inspector.explain_block(Block(9)).is_ok());
    assert!(matches!(inspector.explain_block(Block(10)), Err(Error::CutShort(6656))));
}

#[test]
fn a_run_of_repeated_lines_is_one_star_however_long() {
    for len in [32, 48, 64] {
        let text = format!("mkfs kos 32K indexes=8\nput /a hex:{}", "41".repeat(len));
        let inspector = Sample::scripted(&text, 0).inspector;
        let dump = inspector.explain_block(Block(0)).unwrap().to_string();
        assert!(dump.contains("|AAAAAAAAAAAAAAAA|\n  *\n\nslack of /a"), "{dump}");
    }
}
