//! The assertions of the `cargo fuzz` targets, also used by the tests that replay their inputs.
//! Each function takes any bytes, and panics if an invariant is violated.

mod archive;
mod reading;
mod repairing;

use arbitrary::{Arbitrary, Unstructured};
pub use archive::archive;
use fsref_impl::{Context, Error, Located, Volume};
use fsref_spec::{FORMATS, Format, Profile};

use crate::generate::Case;
use crate::mutate::find_any;
use crate::subjects::adapter::{Abilities, serve};
use crate::{PassCriteria, Reference, Script, Verify};

/// The most file content that is read for one input.
const CONTENT: u64 = 1 << 20;

fn find(format: &Format, bytes: &[u8]) -> Option<Located> {
    find_any(bytes).filter(|located| located.profile().format() == format)
}

/// Detects, checks and reads a raw image, if it is one of `format`.
pub fn read_image(format: &Format, bytes: &[u8]) {
    find(format, bytes).inspect(reading::check_and_read);
}

/// Writes to a raw image and repairs it, if it is one of `format`.
pub fn repair_image(format: &Format, bytes: &[u8]) {
    find(format, bytes).inspect(repairing::change_and_repair);
}

/// Explains, draws and compares a raw image of any format.
pub fn inspect_image(bytes: &[u8]) {
    find_any(bytes).inspect(inspect);
}

/// Runs the reading, repair and inspection oracles on a raw image, if it is one of `format`.
pub fn image(format: &Format, bytes: &[u8]) {
    if let Some(located) = find(format, bytes) {
        volume(&located);
        inspect(&located);
    }
}

/// Checks, reads, writes and repairs a volume that has been found. Its image is never written.
pub fn volume(located: &Located) {
    reading::chart(located);
    repairing::change_and_repair(located);
}

/// Explains each finding of a volume, draws its page, and compares it with a repaired copy.
pub fn inspect(located: &Located) {
    reading::inspect(located);
    repairing::compare_with_repaired(located);
}

/// `None` if a limit was reached. Panics on any other error, as a device in memory cannot cause
/// one.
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

/// Decodes a sequence of operations, and asserts that our implementation agrees with the model.
pub fn operations(bytes: &[u8]) {
    let (mut input, profiles) = (Unstructured::new(bytes), Profile::all().collect::<Vec<_>>());
    let case = input.choose(&profiles).and_then(|&profile| {
        let (layout, swarm) = Arbitrary::arbitrary(&mut input)?;
        let steps = Vec::arbitrary_take_rest(input)?.into_iter().take(48).collect();
        Ok(Case { profile, extensions: true, layout, swarm, steps, options: Default::default() })
    });
    let Ok(case) = case else { return };
    let verify = Verify { criteria: PassCriteria::REFERENCE, ..Verify::new(case.profile, 1) };
    let subject = Reference::new(&case.blueprint()).unwrap_or_else(|why| panic!("{why}"));
    verify.attempt_on(&case, subject).unwrap_or_else(|failure| panic!("{failure}"));
}

/// Asserts that a parsed script stays the same when it is printed and parsed again.
pub fn script(bytes: &[u8]) {
    // Skip long numbers, which only generate a lot of data.
    let length = |digits: &[u8]| digits.iter().skip_while(|&&digit| digit == b'0').count();
    if bytes.split(|byte| !byte.is_ascii_digit()).any(|digits| (6..=8).contains(&length(digits))) {
        return;
    }
    if let Ok(script) = Script::parse(bytes) {
        assert_eq!(Script::parse(script.to_string().as_bytes()).as_ref(), Ok(&script));
    }
}

/// Asserts that our adapter answers every line with one line of JSON.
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

/// Asserts that text survives conversion to words and back: data byte for byte except for a final
/// newline, and a program as the same words.
pub fn assembly(bytes: &[u8]) {
    let data = crate::generate::name_of_length(5);
    for conversion in FORMATS.iter().filter_map(|format| format.conversion) {
        let (store, load) = (conversion.store, conversion.load);
        if let Ok(words) = store(Some(&data), bytes) {
            let text = load(Some(&data), &words);
            let gains_newline = !bytes.ends_with(b"\n") && text.strip_suffix(b"\n") == Some(bytes);
            assert!(text == bytes || gains_newline, "it comes back as {}", text.escape_ascii());
        }
        if let Ok(words) = store(None, bytes) {
            assert_eq!((conversion.loss)(None, &words), None);
        }
        // The first slot of each course has its labels resolved, if any has.
        if let Ok(code) = (conversion.store_slot)("os", bytes) {
            assert!(code.words.len().is_multiple_of(16));
        }
        assert!([None, Some(&data)].iter().all(|&name| !load(name, bytes).contains(&0)));
    }
}
