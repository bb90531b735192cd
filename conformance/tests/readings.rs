//! A volume that settles an open point otherwise is read its writer's way, and comes to no harm.

use std::sync::Arc;

use fsref_conformance::images::{Expected, Golden, GoldenSet};
use fsref_conformance::{Reference, Script, Subject};
use fsref_impl::{Context, Hint, InterpretationHints, Located, MemoryDevice};
use fsref_spec::exos::FileRecord;
use fsref_spec::{Interpretation, Profile, Refusal, Severity, Structure, Tree, exos, kos};
use pretty_assertions::assert_eq;
use rayon::prelude::*;

fn locate(image: &MemoryDevice, profile: Profile) -> (Arc<MemoryDevice>, Located) {
    let copy = Arc::new(image.clone());
    (copy.clone(), Located::find(copy, &Hint::profile(profile)).expect("a volume"))
}

fn tree(located: &Located) -> Tree {
    let mut volume = located.open(Context::fixed(0)).expect("a mount");
    let (tree, problems) = volume.tree().expect("a tree");
    assert!(problems.is_empty(), "{problems:?}");
    tree
}

/// Those that rest on no ruling.
fn valid_images(profile: Profile, hints: InterpretationHints) -> Vec<Golden> {
    let mut series = GoldenSet::new(profile);
    series.hints = hints;
    let mut images = series.core().expect("images");
    images.retain(|golden| matches!(golden.expected, Expected::Valid(_)) && !golden.is_optional);
    images
}

/// Holds a volume that shows `reading` to all that we promise of such a one.
fn assert_safe(image: &MemoryDevice, profile: Profile, reading: &Interpretation, name: &str) {
    let (copy, located) = locate(image, profile);
    let (report, before) = (located.check().expect("a check"), tree(&located));
    assert_eq!(report.worst(), Some(Severity::Note), "{name}");
    let names_ruling = |message: &String| message.contains(reading.ruling.id);
    assert!(report.findings.iter().map(|found| &found.message).any(names_ruling), "{name}");
    match located.open_writable(Context::fixed(0)) {
        Ok(mut volume) => {
            assert!(reading.is_writable, "{name}");
            let path = "/new.dat".parse().expect("a path");
            if volume.put(&path, &[7; 3000]).is_ok() {
                volume.unlink(&path).expect("a removal");
            }
            drop(volume);
            assert!(located.check().expect("a check").worst() <= Some(Severity::Note), "{name}");
        }
        Err(error) => {
            assert!(!reading.is_writable, "{name}: {error}");
            assert!(error.to_string().contains(reading.ruling.id), "{name}: {error}");
            assert!(copy.pages().eq(image.pages()), "{name}");
        }
    }
    located.repair().expect("a repair");
    let content = |tree: Tree| Vec::from_iter(tree.tree.into_iter().map(|e| (e.path, e.sha256)));
    assert_eq!(content(tree(&located)), content(before), "{name}");
}

#[test]
fn each_reading_is_found_unaided_and_gives_the_tree_that_its_writer_meant() {
    let profiles = ["exos", "wlfs", "kos", "afs"].map(|name| name.parse::<Profile>().unwrap());
    profiles.into_par_iter().for_each(|profile| {
        let ours = valid_images(profile, InterpretationHints::UNKNOWN);
        // The one is not in this profile, and the other has a test of its own.
        let others = [exos::readings::UNUSABLE_IS_FREE, exos::readings::DOT_RECORDS];
        let readings = profile.format().readings.iter().filter(|own| !others.contains(own));
        Vec::from_iter(readings).into_par_iter().for_each(|&reading| {
            let (hints, mut shown) = (InterpretationHints::UNKNOWN.taking(reading), 0);
            for golden in valid_images(profile, hints) {
                let name = format!("{} {}", reading.id, golden.topic);
                let twin = ours.iter().find(|own| own.topic == golden.topic).unwrap();
                let Expected::Valid(meant) = &twin.expected else { unreachable!() };
                let located = locate(&golden.image, profile).1;
                assert_eq!(tree(&located.clone().under(hints)).tree, meant.tree, "{name}");

                let report = located.check().unwrap();
                assert!(report.worst() <= Some(Severity::Note), "{name}: {:?}", report.findings);
                if reading == kos::readings::FRAGMENTS_BY_SLOT {
                    // Nothing in the bytes tells the two orders apart.
                    shown += u32::from(tree(&located).tree != meant.tree);
                } else if report.readings == [reading] {
                    assert_eq!(tree(&located).tree, meant.tree, "{name}");
                    shown += 1;
                    if shown % 8 == 1 {
                        assert_safe(&golden.image, profile, reading, &name);
                    }
                }
            }
            assert!(shown > 0, "no image shows {}", reading.id);
        });
    });
}

#[test]
fn dot_records_are_no_entries_and_their_volume_is_not_written_to() {
    let script = Script::parse(b"mkfs exos 256K\nmkdir /d\nput /d/a text:a").unwrap();
    let mut subject = Reference::new(&script.blueprint).unwrap();
    script.ops.iter().for_each(|op| _ = subject.apply(op).unwrap());
    let (image, located) = locate(&subject.device, script.blueprint.profile);
    let (meant, map) = (tree(&located), located.map().unwrap().1);
    let record = |owner: &str| {
        let owner = Some(owner.parse().unwrap());
        let mut regions = map.regions.iter().filter(|region| region.name == "FileRecord");
        regions.find(|region| region.owner == owner).unwrap().offset
    };
    let (first, size) = (record("/d/a"), FileRecord::SIZE);
    let file_and_end = image.bytes(first, 2 * size as usize);
    for (place, (name, folder)) in (0..).zip([(".\0", "/d"), ("..\0", "/")]) {
        image.overwrite(first + place * size, &image.bytes(record(folder), size as usize));
        image.overwrite(FileRecord::name.at(first + place * size), name.as_bytes());
    }
    image.overwrite(first + 2 * size, &file_and_end);

    assert_eq!(located.check().unwrap().readings, [exos::readings::DOT_RECORDS]);
    assert_eq!(tree(&located).tree, meant.tree);
    assert_safe(&image, located.profile(), exos::readings::DOT_RECORDS, "dot records");
    let refusal = located.open_writable(Context::fixed(0)).err().and_then(|error| error.refusal());
    assert_eq!(refusal, Some(Refusal::ReadOnly));
    let strict = located.clone().under(InterpretationHints::OUR_RULINGS).check().unwrap();
    assert_eq!(strict.worst(), Some(Severity::Error));

    // Only a folder's record is one.
    image.overwrite(FileRecord::attributes.at(first), &FileRecord::attributes.encode(0));
    assert_eq!(located.check().unwrap().worst(), Some(Severity::Error));
}
