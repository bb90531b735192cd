//! What the `cargo fuzz` targets assert, and the tests that replay their inputs too.
//! Each function takes any bytes, and panics if something that must hold does not.

use std::sync::Arc;

use arbitrary::{Arbitrary, Unstructured};
use fsref_impl::{Context, Device, Error, Hint, Inspector, Located, MemoryDevice, Report, Volume};
use fsref_spec::xos::text::{from_words, loss, to_words};
use fsref_spec::{Format, Kind, Op, Path, Profile, Severity};

use crate::adapter::{Abilities, serve};
use crate::generate::Case;
use crate::mutate::{Original, compact};
use crate::{Reference, Script, Standard, Verify};

/// Enough for the smallest volume of every format.
const PADDED_SIZE: u64 = 2_200 << 10;
/// The most content that one input is read for.
const CONTENT: u64 = 8 << 20;

/// An input of whole pages stands for itself and zeroes behind, so that inputs stay small.
fn device(bytes: &[u8]) -> MemoryDevice {
    let image = MemoryDevice::holding(bytes);
    if bytes.len().is_multiple_of(4096) {
        image.resize(image.size().max(PADDED_SIZE));
    }
    image
}

/// Detects, checks, reads, writes and repairs a raw image, if it is one of `format`.
pub fn image(format: &Format, bytes: &[u8]) {
    let image = device(bytes);
    let found = Located::find(Arc::new(image.clone()), &Hint::default());
    if let Some(located) = found.ok().filter(|located| located.profile().format() == format) {
        volume(&located);
        inspect(&located);
    }
}

/// Explains each finding of a volume, draws its page, and compares it with its repaired self.
pub fn inspect(located: &Located) {
    let Some(inspector) = within_limits(Inspector::new(located)) else { return };
    let report = within_limits(located.check()).map(|report| report.findings).unwrap_or_default();
    for finding in report.iter().take(8) {
        // A finding can point past the end of an image that is cut short.
        let explanations = [
            inspector.explain_byte(finding.offset).ok(),
            finding.path.as_ref().and_then(|path| within_limits(inspector.explain_path(path))),
        ];
        for explanation in explanations.into_iter().flatten() {
            assert!(
                explanation.to_string().contains(finding.rule.id),
                "{finding} is not in:\n{explanation}"
            );
        }
    }
    let page = within_limits(inspector.page("image", &[])).unwrap_or_default();
    assert!(page.len() < 3 << 20, "the page has {} bytes", page.len());

    let repaired = located.scratch();
    let Some(repair) = within_limits(repaired.repair()) else { return };
    let compared = Inspector::new(&repaired).and_then(|later| inspector.compare(&later, None));
    if let Some(difference) = within_limits(compared).filter(|_| !repair.changes.is_empty()) {
        assert!(!difference.to_string().is_empty(), "repair changes nothing: {}", told(&repair));
    }
}

/// The same, for a volume that has been found. It is never written.
pub fn volume(located: &Located) {
    let Some((report, _)) = within_limits(located.map()) else { return };
    assert_eq!(Some(&report), located.check().ok().as_ref(), "charting changes the findings");
    let contents = read_all(located, &report);
    if report.worst() < Some(Severity::Error) {
        change(&located.scratch(), &report);
    }

    let repaired = located.scratch();
    let Some(repair) = within_limits(repaired.repair()) else { return };
    assert_eq!(
        Some(&repair.remaining),
        repaired.check().ok().as_ref(),
        "repair misreports what remains"
    );
    assert!(
        repair.remaining.worst() <= report.worst().max(Some(Severity::Note)),
        "repair does harm: {}",
        told(&repair)
    );
    let again = within_limits(repaired.scratch().repair());
    assert!(
        again.as_ref().is_none_or(|again| again.remaining.worst() == repair.remaining.worst()),
        "one pass is not enough: {}",
        told(&repair)
    );
    let kept = read_all(&repaired, &repair.remaining);
    // A file that lies on the volume's own structures, or is read from the wrong place, may change.
    let overlaps = |id: &str| {
        ["cross-link", "cycle", "journal", "index-count"].iter().any(|topic| id.contains(topic))
    };
    if !report.findings.iter().any(|finding| overlaps(finding.rule.id)) {
        for (path, content) in &contents {
            assert!(
                kept.iter().any(|(_, other)| other.starts_with(content)),
                "repair loses {path}: {}",
                told(&repair)
            );
        }
    }
    if repair.remaining.worst() < Some(Severity::Error) {
        change(&repaired, &repair.remaining);
    }
}

fn told(repair: &fsref_impl::Repair) -> String {
    let changes = repair
        .changes
        .iter()
        .take(8)
        .map(|change| format!("\n  {}: {}", change.finding, change.action));
    changes
        .chain(
            repair
                .remaining
                .findings
                .iter()
                .take(4)
                .map(|finding| format!("\n  remains: {finding}")),
        )
        .collect()
}

/// On a device in memory nothing else may keep a check from its end.
fn within_limits<T>(result: fsref_impl::Result<T>) -> Option<T> {
    match result {
        Err(Error::Limit(_)) => None,
        result => Some(result.unwrap_or_else(|error| panic!("{error}"))),
    }
}

fn open(located: &Located, writable: bool) -> fsref_impl::Result<Volume> {
    let context = Context::fixed(0);
    let mut volume = if writable { located.open_writable(context) } else { located.open(context) }?;
    volume.limit_content(CONTENT);
    Ok(volume)
}

/// The files that can be read whole. Without errors, that must be all of them.
fn read_all(located: &Located, report: &Report) -> Vec<(Path, Vec<u8>)> {
    let is_foreign =
        report.findings.iter().any(|finding| finding.rule.id.ends_with("foreign-extension"));
    let tolerate = |error: Error| {
        let is_excused = matches!(error, Error::Limit(_) | Error::TooMuchContent(..))
            || error.refusal().is_some()
            || is_foreign;
        assert!(
            is_excused || report.worst() == Some(Severity::Error),
            "it checks clean, and yet: {error}"
        );
    };
    let mut files = Vec::new();
    let read = open(located, false).and_then(|mut volume| {
        [volume.properties().err(), volume.usage().err()].into_iter().flatten().for_each(tolerate);
        let survey = volume.survey_content()?;
        survey.problems.into_iter().for_each(tolerate);
        for item in survey.items.into_iter().filter(|item| item.stat.kind == Kind::File) {
            let mut content = Vec::new();
            match volume.copy_item(&item, &mut content).and_then(|()| volume.stat(&item.path)) {
                Ok(_) => files.push((item.path, content)),
                Err(error) => tolerate(error),
            }
        }
        Ok(())
    });
    read.unwrap_or_else(tolerate);
    files
}

/// Operations on a volume without errors succeed or are refused, and bring no fault.
fn change(located: &Located, before: &Report) {
    let mut volume = match open(located, true) {
        Err(error) if error.refusal().is_some() => return,
        opened => opened.unwrap_or_else(|error| panic!("it checks clean, and yet: {error}")),
    };
    let Some(survey) = within_limits(volume.survey(&Path::root(), usize::MAX)) else { return };
    let (new, data) = (
        Path::root().join(&crate::generate::name_of_length(9)),
        crate::Payload::Lines(1, 1600).data(),
    );
    let small = survey
        .items
        .iter()
        .filter(|item| item.stat.size < CONTENT / 8)
        .map(|item| item.path.clone());
    let mut ops = vec![Op::Put { path: new.clone(), data: data.clone() }];
    for (index, path) in small.rev().take(5).enumerate() {
        ops.push(Op::Append { path: path.clone(), data: data.clone() });
        ops.extend(match index {
            0 | 3 => vec![Op::Unlink { path: path.clone() }, Op::Rmdir { path }],
            1 => vec![Op::Rename { from: path, to: new.clone() }],
            2 => vec![Op::Truncate { path, size: 16 }],
            _ => vec![Op::Put { path, data: data.clone() }],
        });
    }
    for op in ops {
        let _ = volume.apply(&op).unwrap_or_else(|error| panic!("{}: {error}", Script::line(&op)));
    }
    let after = within_limits(located.check()).and_then(|report| report.worst_finding().cloned());
    let allowed = before.worst().max(Some(Severity::Note));
    assert!(
        after.as_ref().map(|finding| finding.rule.severity) <= allowed,
        "writing brings {after:?}"
    );
}

/// A fuzzer's mutation of a raw image that gets past magic numbers and checksums. `blind` is the
/// fuzzer's own, which changes the bytes in place.
pub fn mutate_image(
    format: &'static Format,
    bytes: &[u8],
    seed: u64,
    blind: impl FnOnce(&mut Vec<u8>),
) -> Vec<u8> {
    let profile = Located::find(Arc::new(device(bytes)), &Hint::default())
        .ok()
        .map(|located| located.profile())
        .filter(|profile| profile.format() == format);
    let original = profile.and_then(|profile| Original::new("", device(bytes), profile).ok());
    if let Some(original) = original.as_ref().filter(|_| !seed.is_multiple_of(3)) {
        let mut mutated = compact(&original.mutant(seed).image());
        mutated.truncate(bytes.len().next_multiple_of(4096));
        return mutated;
    }
    let mut mutated = bytes.to_vec();
    blind(&mut mutated);
    let image = MemoryDevice::holding(&mutated);
    original
        .iter()
        .filter(|_| mutated.len() == bytes.len())
        .for_each(|original| original.reseal(&image));
    image.bytes(0, mutated.len())
}

/// A sequence of operations, on the model and on our implementation.
pub fn operations(bytes: &[u8]) {
    let (mut input, profiles) = (Unstructured::new(bytes), Profile::all().collect::<Vec<_>>());
    let case = input.choose(&profiles).and_then(|&profile| {
        let (layout, steps) = (Arbitrary::arbitrary(&mut input)?, Vec::arbitrary_take_rest(input)?);
        Ok(Case { profile, extensions: true, layout, steps: steps.into_iter().take(48).collect() })
    });
    let Ok(case) = case else { return };
    let verify = Verify { standard: Standard::REFERENCE, ..Verify::new(case.profile, 1) };
    let subject = Reference::new(&case.blueprint()).unwrap_or_else(|why| panic!("{why}"));
    verify.attempt_on(&case, subject).unwrap_or_else(|failure| panic!("{failure}"));
}

/// A script that parses is printed as one that parses to the same.
pub fn script(bytes: &[u8]) {
    // Long numbers only ask for much data.
    let length = |digits: &[u8]| digits.iter().skip_while(|&&digit| digit == b'0').count();
    if bytes.split(|byte| !byte.is_ascii_digit()).any(|digits| (6..=8).contains(&length(digits))) {
        return;
    }
    if let Ok(script) = Script::parse(bytes) {
        assert_eq!(Script::parse(script.to_string().as_bytes()).as_ref(), Ok(&script));
    }
}

/// Our adapter answers every line with one line of JSON.
pub fn protocol(bytes: &[u8]) {
    let mount = |_: &std::path::Path, profile| {
        let mut subject = Reference::new(
            &crate::generate::smallest(&fsref_spec::Blueprint::new(profile, 0)).ok_or("no size")?,
        )?;
        subject.volume.limit_content(CONTENT);
        Ok(subject)
    };
    let mut answers = Vec::new();
    serve(bytes, &mut answers, Abilities::all, mount).unwrap_or_else(|why| panic!("{why}"));
    let lines = |text: &[u8]| {
        text.split(|&byte| byte == b'\n').filter(|line| !line.trim_ascii().is_empty()).count()
    };
    assert_eq!(
        serde_json::Deserializer::from_slice(&answers)
            .into_iter::<serde_json::Value>()
            .flatten()
            .count(),
        lines(bytes)
    );
}

/// XOS text comes back from its words: data byte for byte, and a program as the same words.
pub fn assembly(bytes: &[u8]) {
    let data = crate::generate::name_of_length(5);
    if let Ok(words) = to_words(Some(&data), bytes) {
        assert_eq!(from_words(Some(&data), &words), bytes);
    }
    if let Ok(words) = to_words(None, bytes) {
        assert_eq!(loss(None, &words), None);
    }
    assert!([None, Some(&data)].iter().all(|&name| !from_words(name, bytes).contains(&0)));
}
