//! No image and no text breaks us: seeded mutants, and every input that a fuzzer ever broke us with.

use std::sync::Arc;

use fsref_conformance::images::{Expected, GoldenSet};
use fsref_conformance::mutate::Mutator;
use fsref_conformance::oracles;
use fsref_impl::{Hint, Located};
use fsref_spec::{FORMATS, Profile, Severity};
use pretty_assertions::assert_eq;
use rayon::prelude::*;

#[test]
fn mutants_of_every_profile_pass_the_oracles() {
    let count = std::env::var("MUTANTS").map_or(400, |count| count.parse().unwrap());
    let mut failures = Vec::new();
    for profile in Profile::all() {
        let mutator = Mutator::new(profile).unwrap();
        failures.par_extend((0..count).into_par_iter().filter_map(|number| {
            let mutant = mutator.mutant(0, number);
            let located = Located::find(Arc::new(mutant.image()), &Hint::default()).ok()?;
            let panic = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
                oracles::volume(&located)
            }))
            .err()?;
            let changes: Vec<_> = mutant.mutations.iter().map(ToString::to_string).collect();
            Some(format!(
                "{profile} {} with {changes:?}:\n{:?}",
                mutant.original.name,
                panic.downcast_ref::<String>()
            ))
        }));
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

#[test]
fn the_inputs_that_once_broke_us_pass() {
    let mut replayed = 0;
    for entry in std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/regressions"))
        .unwrap()
        .flatten()
    {
        let (name, bytes) =
            (entry.file_name().into_string().unwrap(), std::fs::read(entry.path()).unwrap());
        println!("{name}");
        match name.split(['-', '_']).next().unwrap() {
            "operations" => oracles::operations(&bytes),
            "inspect" => oracles::inspect_image(&bytes),
            "archive" => oracles::archive(&bytes),
            "script" => oracles::script(&bytes),
            "protocol" => oracles::protocol(&bytes),
            "assembly" => oracles::assembly(&bytes),
            target => {
                oracles::image(FORMATS.iter().find(|format| format.name == target).unwrap(), &bytes)
            }
        }
        replayed += 1;
    }
    assert!(replayed > 0);
}

/// What cannot be mended without guessing at, or giving up, what the image held.
const LEFT_ALONE: &[&str] = &[
    "unknown-version",
    "impossible-geometry",
    "cluster-out-of-range",
    "extent-out-of-range",
    "block-out-of-range",
    "basic-block-not-a-number",
    "unknown-extension",
    "executable-size",
    "line-ends-converted",
    "image-cut-short",
    "ambiguous-fragments",
    "no-rdb",
    "bad-attribute",
    "too-many-entries",
    "ext-bad-chunk",
    "xexe-header",
    "unterminated-word",
    "duplicate-user",
    "password-not-encrypted",
];

/// Images that fare otherwise than the rest of their rule, and whether each is mended.
const EXCEPTIONS: [(&str, &str, bool); 4] = [
    // A damaged MDB, and a volume that lacks part of its only group, have nothing to go by.
    ("afs", "bad-checksum", false),
    ("afs", "volume-exceeds-image", false),
    ("expfs", "blocks-beyond-size-stale-size", false),
    ("expfs", "block-out-of-range-on-code", true),
];

#[test]
fn repair_mends_every_invalid_golden_image_that_has_room_but_for_the_listed_faults() {
    let mut unmended = Vec::new();
    for golden in Profile::all().flat_map(|profile| GoldenSet::new(profile).core().unwrap()) {
        let Expected::Invalid(rule, _) = golden.expected else { continue };
        let located = Located::find(Arc::new(golden.image.clone()), &Hint::default()).unwrap();
        oracles::volume(&located);
        let is_mended = located.repair().unwrap().remaining.worst() <= Some(Severity::Note);
        let image = (golden.profile.format().name, golden.topic.as_str());
        let exception = EXCEPTIONS.iter().find(|(format, topic, _)| (*format, *topic) == image);
        let is_listed = LEFT_ALONE.iter().any(|topic| rule.id.ends_with(topic));
        if is_mended != exception.map_or(!is_listed, |&(.., is_mended)| is_mended) {
            unmended.push(format!("{} {} mended: {is_mended}", golden.profile, golden.topic));
        }
    }
    assert_eq!(unmended, [""; 0]);
}
