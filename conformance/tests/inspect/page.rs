//! The data that the page of `inspect` is drawn from.

use std::ops::Range;

use fsref_impl::{Context, Device, DirEntry, Role};
use fsref_spec::{Path, Profile, wlfs};
use pretty_assertions::assert_eq;
use serde_json::{Value, json};

use crate::{Sample, items, number};

fn files(sample: &Sample) -> Vec<DirEntry> {
    let mut volume = sample.located.open(Context::fixed(0)).expect("a mount");
    volume.list_tree(&Path::root(), usize::MAX).expect("a survey").items
}

fn data(sample: &Sample) -> Value {
    data_with(sample, &files(sample))
}

fn data_with(sample: &Sample, files: &[DirEntry]) -> Value {
    let page = sample.inspector.page("title", files).expect("a page");
    assert!(page.len() < 2 << 20);
    let start = page.find("{\"cells\"").expect("the data");
    let mut values = serde_json::Deserializer::from_str(&page[start..]).into_iter();
    values.next().expect("a value").expect("JSON")
}

/// The cells, which must lie end to end over the image, and cut no block.
fn cells(sample: &Sample, data: &Value) -> Vec<(Range<u64>, Value)> {
    let cell = |cell: &Value| (number(&cell["start"])..number(&cell["end"]), cell["role"].clone());
    let (cells, grid) =
        (Vec::from_iter(items(&data["cells"]).iter().map(cell)), sample.map.grid.expect("a grid"));
    let mut next = 0;
    for (range, _) in &cells {
        assert!(range.start == next && !range.is_empty(), "{range:?} follows {next}");
        assert!(grid.block_at(next).is_none_or(|block| grid.offset(block) == next));
        next = range.end;
    }
    assert!(next == sample.image.size() && cells.len() <= 3000);
    cells
}

/// The bytes that the parts show, which must be those of the image.
fn shown(sample: &Sample, data: &Value) -> Vec<Range<u64>> {
    let range = |part: &Value| {
        let range = number(&part[0])..number(&part[0]) + number(&part[5]);
        let hex = hex::encode(sample.masked(range.clone()));
        let rest = hex.strip_prefix(part[6].as_str().expect("hex")).expect("the image's bytes");
        assert!(rest.bytes().all(|digit| digit == b'0') && !part[6].to_string().ends_with("00\""));
        assert!(number(&part[5]) <= number(&part[1]));
        assert_eq!(part[3], json!(sample.map.at(range.start).map(|region| region.role)));
        range
    };
    items(&data["parts"]).iter().map(range).collect()
}

#[test]
fn a_small_volume_has_a_cell_for_each_used_block_and_all_of_their_bytes() {
    for (profile, origin) in Profile::all().zip([0, 4608].into_iter().cycle()) {
        let sample = Sample::small(profile, origin, "");
        let (data, grid) = (data(&sample), sample.map.grid.unwrap());
        for (range, role) in cells(&sample, &data) {
            let edges =
                sample.map.regions.iter().flat_map(|region| [region.offset, region.range().end]);
            let inside = edges.filter(|edge| range.contains(edge)).chain([range.start]);
            assert_eq!(role, json!(inside.filter_map(|at| Some(sample.map.at(at)?.role)).min()));
            let blocks = (range.end - range.start) / grid.block_size;
            assert!(
                blocks == 1 || blocks > 48 || grid.block_at(range.start).is_none(),
                "{profile} {range:?}"
            );
            assert!(
                role != "free" || blocks > 48 || range.end < sample.image.size() - grid.block_size
            );
        }
        let shown = shown(&sample, &data);
        let content = sample
            .map
            .regions
            .iter()
            .filter(|region| region.role == Role::Content && region.owner.is_some());
        for at in
            content.flat_map(|region| [region.offset, region.offset + region.len.min(512) - 1])
        {
            assert!(shown.iter().any(|range| range.contains(&at)), "{profile} {at}");
        }
        assert_eq!((items(&data["files"]).len(), number(&data["moreFiles"])), (2, 0));
        assert_eq!(
            [&data["files"][0][0], &data["size"]],
            [&json!("/a.dat"), &json!(sample.image.size())]
        );
    }
}

#[test]
fn free_runs_that_touch_are_one_cell() {
    // The first block of each further group is free, but is kept for the group's bitmap.
    let sample = Sample::scripted("mkfs afs 20M block-size=512", 0);
    let cells = cells(&sample, &data(&sample));
    assert_eq!(cells.iter().filter(|(_, role)| role == "free").count(), 1);
}

#[test]
fn a_large_volume_keeps_the_top_of_its_tree_its_worst_findings_and_their_bytes() {
    let files: String = (0..3100).map(|n| format!("put /d/{n} lines:1:600\n")).collect();
    let sound = Sample::scripted(
        &format!("mkfs wlfs 8M cluster-size=512\nmkdir /d\n{files}put /z text:z"),
        0,
    );
    let headers = sound.map.regions.iter().filter(|region| region.name == "ClusterHeader");
    let last: Vec<u64> = headers.rev().take(600).map(|region| region.offset).collect();
    let sample = sound.flipped(last.iter().map(|&at| wlfs::ClusterHeader::previous.at(at) + 1));
    let data = data(&sample);

    let listed = items(&data["files"]);
    assert_eq!((listed.len(), number(&data["moreFiles"])), (3000, 102));
    assert_eq!([&listed[0], &listed[2999]], [&json!(["/d", null]), &json!(["/z", 1])]);
    assert_eq!((items(&data["findings"]).len(), number(&data["moreFindings"])), (500, 100));
    let shown = shown(&sample, &data);
    for finding in items(&data["findings"]) {
        assert!(shown.iter().any(|range| range.contains(&number(&finding["offset"]))), "{finding}");
    }
    let bytes: u64 = shown.iter().map(|range| range.end - range.start).sum();
    assert!(bytes > 200 << 10, "the page shows only {bytes} bytes");

    let cells = cells(&sample, &data);
    assert!(cells.len() > 1500 && cells[cells.len() - 1].1 == "free");
}

#[test]
fn a_finding_in_the_middle_of_a_long_area_gets_its_own_line() {
    let sound = Sample::scripted("mkfs kos 1G", 0);
    let wrong = sound.start_of(Role::Allocation) + 100_005;
    let sample = sound.flipped([wrong]);
    assert!(shown(&sample, &data(&sample)).iter().any(|range| range.start == wrong - 5));
}

#[test]
fn the_room_is_shared_out_so_that_each_file_shows_its_start() {
    let files: String = (0..300).map(|n| format!("put /{n} lines:1:8192\n")).collect();
    let sample = Sample::scripted(&format!("mkfs exos 6M cluster-size=8K\n{files}"), 0);
    let shown = shown(&sample, &data(&sample));
    for region in sample.map.regions.iter().filter(|region| region.role == Role::Content) {
        assert!(shown.iter().any(|range| range.start == region.offset), "{region:?}");
    }
}

#[test]
fn a_long_file_is_one_cell_and_the_free_blocks_are_counted() {
    // Of the 125 data sectors, the file takes 100.
    let sample = Sample::scripted("mkfs kos 64K indexes=8\nput /a lines:1:51200", 0);
    let data = data(&sample);
    assert!(cells(&sample, &data).contains(&(1536..1536 + 51_200, json!("content"))));
    assert_eq!([&data["grid"]["count"], &data["grid"]["free"]], [125, 25]);
}

#[test]
fn a_cell_for_several_runs_has_the_role_of_most_of_its_blocks() {
    // Runs of 8 leaked, 16 free, 32 leaked and 24 free sectors, 3,200 in all.
    let sound = Sample::scripted("mkfs kos 40M", 0);
    let bytes = (0..8000).filter(|byte| matches!(byte % 10, 0 | 3..=6));
    let sample = sound.flipped(bytes.map(|byte| sound.start_of(Role::Allocation) + byte));
    let grid = sample.map.grid.unwrap();
    for (range, role) in &cells(&sample, &data_with(&sample, &[]))[100..110] {
        let blocks = range.clone().step_by(512).map(|at| grid.block_at(at).unwrap().0);
        let (free, leaked): (Vec<_>, Vec<_>) = blocks.partition(|&block| sample.is_free(block));
        assert!(!free.is_empty() && !leaked.is_empty(), "{range:?}");
        assert_eq!(role == "free", free.len() > leaked.len(), "{range:?}");
    }
}

#[test]
fn long_paths_are_left_out_before_they_make_the_page_too_large() {
    let sample = Sample::scripted("mkfs kos 32K\ncreate /a", 0);
    let mut file = files(&sample).remove(0);
    file.path = format!("/{}", "a".repeat(250)).repeat(4).parse().unwrap();
    let data = data_with(&sample, &vec![file; 2500]);
    let listed = items(&data["files"]).len() as u64;
    assert!(listed > 100 && listed + number(&data["moreFiles"]) == 2500, "{listed}");
}

#[test]
fn a_table_is_given_more_of_the_room_than_content_is() {
    let files: String = (0..50).map(|n| format!("put /{n}.dat lines:1:8192\n")).collect();
    let sample = Sample::scripted(&format!("mkfs xos 4M\n{files}"), 0);
    let shown = shown(&sample, &data(&sample));
    let [table, content] = [Role::Allocation, Role::Content].map(|role| {
        let has_role = |range: &&Range<u64>| sample.map.at(range.start).unwrap().role == role;
        shown.iter().filter(has_role).map(|range| range.end - range.start).max().unwrap()
    });
    assert!(table >= 2 * content, "{table} and {content}");
}
