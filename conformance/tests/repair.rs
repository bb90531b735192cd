//! Repair frees nothing that anything still points to.

use std::collections::BTreeSet;
use std::sync::Arc;

use fsref_conformance::{Reference, Script, Subject};
use fsref_impl::{Context, Device, Located, Map, MemoryDevice, Placement, Region, Role, Window};
use fsref_spec::{Block, Field, Profile, Shape, exos, kos, wlfs};
use pretty_assertions::assert_eq;
use rayon::prelude::*;

/// Files in several extents, with lists of several blocks, in a directory that has several too.
fn populated(profile: Profile) -> MemoryDevice {
    let (mkfs, dir, large) = match profile.format().name {
        "xos" | "expfs" => ("4M", "", 30_000),
        "kos" => ("256K indexes=64", "/d", 3000),
        "exos" => ("1M cluster-size=1K", "/d", 270_000),
        "wlfs" => ("256K cluster-size=512", "/d", 3000),
        _ => ("3M block-size=512", "/d", 40_000),
    };
    let small: String = (0..5).map(|n| format!("put {dir}/{n}.dat lines:{n}:600\n")).collect();
    let text = format!("mkfs {profile} {mkfs}\nmkdir /d\nput /large.dat lines:9:{large}\n{small}");
    let script = Script::parse(text.as_bytes()).expect("a script");
    let mut subject = Reference::new(&script.blueprint).expect("a volume");
    subject.volume.place(Placement::Scattered);
    script.ops.iter().for_each(|op| _ = subject.apply(op).expect("an outcome"));
    (*subject.device).clone()
}

fn locate(image: &MemoryDevice, profile: Profile) -> Located {
    Located::assume(Window::new(Arc::new(image.clone()), 0, None), profile)
}

/// The offsets of content that a repair of `damaged` makes free space of.
fn freed_content(sound: &Map, damaged: &Located) -> Vec<u64> {
    let is_free =
        |map: &Map, offset| map.at(offset).is_some_and(|region| region.role == Role::Free);
    let (Ok((_, before)), Ok(_), Ok((_, after))) = (damaged.map(), damaged.repair(), damaged.map())
    else {
        return Vec::new();
    };
    let content = sound.regions.iter().filter(|region| region.role == Role::Content);
    content
        .map(|region| region.offset)
        .filter(|&at| is_free(&after, at) && !is_free(&before, at))
        .collect()
}

/// Values that end a list early, or take a flag or a part of a count away.
fn wrong_values(field: Field, right: u64) -> Vec<u64> {
    let mut values = vec![0, u64::MAX];
    if field.shape == Shape::Flags {
        values.extend((0..8).map(|bit| right & !(1 << bit)));
    } else if field.shape == Shape::Number {
        values.extend([right / 2, right.saturating_sub(4)]);
    }
    values
}

/// Sets each field in turn to wrong values, and names those for which repair frees content.
fn fields_that_cost_content(profile: Profile) -> BTreeSet<String> {
    let image = populated(profile);
    let map = locate(&image, profile).map().expect("a map").1;
    let metadata = map.regions.iter().filter(|region| {
        region.role == Role::Metadata && region.owner.is_some() || region.name.contains("Header")
    });
    // Of a long row, such as a list of blocks, the first few and the last are enough.
    let fields: Vec<_> = metadata
        .flat_map(|region| {
            let all: Vec<_> =
                region.fields().map(|(start, field)| (region.name, start, field)).collect();
            let last = all.len().saturating_sub(1);
            all.into_iter()
                .enumerate()
                .filter(move |(index, _)| *index < 12 || *index == last)
                .map(|(_, field)| field)
        })
        .filter(|(_, _, field)| field.size <= 8 || field.shape == Shape::Decimal)
        .collect();
    let costs_content = |&(name, start, field): &(&str, u64, Field)| {
        let right = field.read(&image.bytes(start, field.offset as usize + field.size));
        let costs = |&value: &u64| {
            let damaged = image.clone();
            damaged.overwrite(field.at(start), &field.encode(value));
            map.reseal(&damaged, start);
            // The block that a pointer itself named has nothing else that points to it.
            let own = usize::from(matches!(field.shape, Shape::Pointer | Shape::Decimal));
            freed_content(&map, &locate(&damaged, profile)).len() > own
        };
        let costly = wrong_values(field, right).into_iter().filter(costs);
        costly
            .map(|value| format!("{name}.{} = {}", field.name, value.cast_signed()))
            .collect::<Vec<_>>()
    };
    fields.par_iter().flat_map(costs_content).collect()
}

/// Each of these is how its format removes a file, or else destroys the only pointer.
fn removals(profile: Profile) -> &'static [&'static str] {
    match profile.to_string().as_str() {
        "exos" | "exos-upstream" => {
            &["FileRecord.first_page = -1", "FileRecord.first_page = 0", "PageEntry.cluster = -1"]
        }
        "wlfs-upstream" => &["DirectoryEntry.file = -1"],
        "kos" | "kos-upstream" => &["IndexNode.flags = 0", "IndexNode.flags = 8"],
        "xos" | "xos-upstream" => &["FatEntry.basic_block = -1"],
        _ => &[],
    }
}

#[test]
fn only_what_removes_a_file_lets_repair_free_it() {
    for profile in Profile::all() {
        assert_eq!(
            Vec::from_iter(fields_that_cost_content(profile)),
            removals(profile),
            "{profile}"
        );
    }
}

#[test]
fn an_end_mark_in_the_middle_of_an_exos_folders_page_frees_nothing() {
    let image = populated(exos::UPSTREAM);
    let map = locate(&image, exos::UPSTREAM).map().unwrap().1;
    let is_its_page =
        |region: &&Region| region.name == "PageEntry" && region.owner == "/d".parse().ok();
    image.overwrite(map.regions.iter().find(is_its_page).unwrap().offset, &[0xFF; 4]);
    assert_eq!(freed_content(&map, &locate(&image, exos::UPSTREAM)), [0u64; 0]);
}

#[test]
fn what_lies_behind_a_false_end_in_wlfs_comes_back() {
    for (profile, owner, field, value) in [
        (wlfs::DOCUMENT, "/large.dat", wlfs::ClusterHeader::next, 0),
        (wlfs::UPSTREAM, "/d", wlfs::UpstreamClusterHeader::eof, 12),
    ] {
        let image = populated(profile);
        let tree = |located: &Located| located.open(Context::fixed(0)).unwrap().tree().unwrap().0;
        let (sound, map) =
            (tree(&locate(&image, profile)), locate(&image, profile).map().unwrap().1);
        let is_its_header = |region: &&Region| {
            region.name.ends_with("ClusterHeader") && region.owner == owner.parse().ok()
        };
        image.overwrite(
            field.at(map.regions.iter().find(is_its_header).unwrap().offset),
            &field.encode(value),
        );
        let damaged = locate(&image, profile);
        assert_ne!(tree(&damaged), sound);
        assert_eq!(damaged.repair().unwrap().remaining.findings, []);
        assert_eq!(tree(&damaged), sound);
    }
}

#[test]
fn a_cluster_that_a_chain_skips_stays_while_the_next_points_back_to_it() {
    let image = populated(wlfs::DOCUMENT);
    let map = locate(&image, wlfs::DOCUMENT).map().unwrap().1;
    let own = |region: &&Region| region.owner == "/large.dat".parse().ok();
    let entry = map.regions.iter().filter(own).find(|region| region.name == "FileEntry").unwrap();
    let (start, next) = (wlfs::FileEntry::start, wlfs::ClusterHeader::next);
    let first = Block(start.read(&image.bytes(entry.offset, 64)));
    let second = next.read(&image.bytes(map.grid.unwrap().offset(first), 64));
    image.overwrite(start.at(entry.offset), &start.encode(second));
    assert_eq!(freed_content(&map, &locate(&image, wlfs::DOCUMENT)), [0u64; 0]);
}

#[test]
fn a_wrong_count_of_kos_bitmap_sectors_costs_no_content() {
    let image = populated(kos::DOCUMENT);
    let (field, size) = (kos::Header::bitmap_sectors, image.size() as usize);
    image.overwrite(field.offset, &field.encode(3));
    let image = Arc::new(image);
    let damaged = Located::assume(Window::new(image.clone(), 0, None), kos::DOCUMENT);
    // The header, 8 sectors of index and 1 of bitmap come before the data.
    let data = || image.bytes(10 * 512, size - 10 * 512);
    let before = data();
    assert_ne!(damaged.repair().unwrap().remaining.findings, []);
    assert!(data() == before);
}
