//! What holds of the findings and the repairs of every format.

use std::sync::Arc;

use fsref_conformance::golden::{Golden, Truth};
use fsref_conformance::{Reference, Script, Subject};
use fsref_impl::{Context, Device, Located, MemoryDevice, Region, Report, Role, Window};
use fsref_spec::{Path, Profile, kos};
use pretty_assertions::assert_eq;
use rayon::prelude::*;

fn locate(image: &Arc<MemoryDevice>, origin: u64, profile: Profile) -> Located {
    Located::assume(Window::new(image.clone(), origin, None), profile)
}

fn scripted(text: &str) -> (Arc<MemoryDevice>, Located) {
    let script = Script::parse(text.as_bytes()).expect("a script");
    let mut subject = Reference::new(&script.blueprint).expect("a volume");
    script.ops.iter().for_each(|op| _ = subject.apply(op).expect("an outcome"));
    (subject.device.clone(), locate(&subject.device, 0, script.blueprint.profile))
}

fn told(report: &Report) -> Vec<String> {
    report.findings.iter().map(ToString::to_string).collect()
}

#[test]
fn a_volume_further_into_its_image_is_checked_mapped_and_repaired_alike() {
    const ORIGIN: u64 = 3 * 4096;
    let goldens = Profile::all().flat_map(|profile| Golden::all(profile).unwrap());
    let invalid: Vec<_> =
        goldens.filter(|golden| matches!(golden.truth, Truth::Invalid(..))).collect();
    invalid.into_par_iter().for_each(|Golden { profile, topic, image, .. }| {
        let [near, far] = [0, ORIGIN].map(|origin| {
            let moved = Arc::new(MemoryDevice::new(origin + image.size()));
            image.pages().for_each(|(offset, page)| moved.overwrite(origin + offset, &page));
            let located = locate(&moved, origin, profile);
            let (report, map) = located.map().unwrap();
            let findings =
                report.findings.into_iter().map(|f| (f.rule.id, f.offset - origin, f.path));
            let regions = map.regions.iter().map(Region::range).chain(map.seals);
            let regions = regions.map(|range| range.start - origin..range.end - origin);
            let actions = located.repair().unwrap().changes.into_iter().map(|change| change.action);
            let pages = moved.pages().map(|(offset, page)| (offset - origin, page));
            (
                Vec::from_iter(findings),
                Vec::from_iter(regions),
                Vec::from_iter(actions),
                Vec::from_iter(pages),
            )
        });
        assert!(near == far, "{profile} {topic}: {:?} and {:?}", near.0, far.0);
    });
}

#[test]
fn neighbouring_blocks_with_one_fault_are_one_finding_and_are_mended_together() {
    let (image, located) = scripted(
        "mkfs kos 32K indexes=8\nput /a lines:1:1024\nput /b lines:2:1536\nput /c lines:3:1024",
    );
    image.overwrite(1024, &[0b1000_0100, 0b1100_1000]);
    let expected = [
        "kos/bitmap-marks-used-sector-free at byte 1024, /a: sectors 1 to 4 are in use but marked free",
        "kos/bitmap-marks-used-sector-free at byte 1024, /c: sector 6 is in use but marked free",
        "kos/leaked-sector at byte 1025: sectors 8 to 9 are marked used but in no file",
        "kos/leaked-sector at byte 1025: sector 12 is marked used but in no file",
    ];
    assert_eq!(told(&located.check().unwrap()), expected);
    assert_eq!(located.repair().unwrap().changes.len(), 4);
    assert_eq!(image.bytes(1024, 2), [0b1111_1110, 0]);
}

#[test]
fn a_rule_has_1000_findings_and_the_rest_are_counted_and_mended_too() {
    let (image, located) = scripted("mkfs kos 2M");
    let map = located.map().unwrap().1;
    let bitmap = map.regions.iter().find(|region| region.role == Role::Allocation).unwrap();
    image.overwrite(bitmap.offset, &[0x55; 251]);
    let report = located.check().unwrap();
    assert_eq!((report.findings.len(), report.omitted), (1000, 4));
    let repair = located.repair().unwrap();
    assert_eq!((repair.changes.len(), told(&repair.remaining)), (1004, vec![]));
}

/// The names in the root after a repair, if its files were stored under these.
fn names_after_repair(stored: &[&[u8]]) -> Vec<String> {
    let files: String = (0..stored.len()).map(|index| format!("create /{index}\n")).collect();
    let (image, located) = scripted(&format!("mkfs kos 32K indexes=16\n{files}"));
    for (node, name) in (576..).step_by(64).zip(stored) {
        image.overwrite(kos::IndexNode::name.at(node), name);
    }
    assert_eq!(told(&located.repair().expect("a repair").remaining), [""; 0]);
    let mut volume = located.open(Context::fixed(0)).expect("a mount");
    volume.list(&Path::root()).expect("a list").iter().map(ToString::to_string).collect()
}

#[test]
fn a_name_that_is_taken_or_invalid_gets_a_number_in_front_of_its_extension() {
    let twice = |name: &[u8]| names_after_repair(&[name, name]).pop().unwrap();
    assert_eq!(twice(b"a b.c.txt"), "a b.c~2.txt");
    assert_eq!(twice(b"a.text"), "a.text~2");
    assert_eq!(twice(b"a"), "a~2");
    assert_eq!(twice(b"\x01\xff"), "__~2");
    assert_eq!(twice(b"abcdefghijklmnopqrstuvwxyz0.txt"), "abcdefghijklmnopqrstuvwxy~2.txt");
    assert_eq!(names_after_repair(&[b"a/b"]), ["a%2Fb~2"]);
    // Past the first few numbers each starts at that of its node, so many take no long search.
    assert_eq!(
        names_after_repair(&[b"a", b"a~2", b"a", b"a", b"a", b"a"]),
        ["a", "a~2", "a~3", "a~4", "a~5", "a~6"]
    );
    assert_eq!(names_after_repair(&[b"a", b"a~2", b"a~3", b"a~4", b"x", b"y", b"a"])[4], "a~7");
}
