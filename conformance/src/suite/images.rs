//! The cases that hand a golden image to a reader or a checker.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use fsref_impl::{Hint, Located};
use fsref_spec::{Kind, Severity, Tree, TreeEntry};
use serde::Deserialize;

use super::compare::{self, Files, difference, difference_in_bytes};
use super::{Case, Complaint, Suite, Verdict};
use crate::ending::Ending;
use crate::golden::{Golden, Truth};
use crate::process::Run;
use crate::{Broke, Program};

const PLACEHOLDERS: &[&str] = &["{image}", "{out}", "{offset}"];

pub(super) fn case<'a>(
    way: &'static str,
    golden: &'a Golden,
    run: impl Fn(&Path) -> Result<Verdict, Broke> + Send + Sync + 'a,
) -> Case<'a> {
    Case {
        way,
        feature: golden.feature,
        topic: golden.topic.clone(),
        about: golden.about.clone(),
        is_optional: golden.is_optional,
        run: Box::new(run),
    }
}

pub(super) fn files_of(golden: &Golden) -> Result<Files, Broke> {
    compare::stored(&Located::find(Arc::new(golden.image.clone()), &Hint::profile(golden.profile))?)
}

/// Runs `program` on the image, and lets `judge` say what is wrong with a run that did not crash.
fn on_image(
    suite: &Suite,
    program: &Program,
    golden: &Golden,
    dir: &Path,
    judge: impl FnOnce(&Run, &Path) -> Result<Option<String>, Broke>,
) -> Result<Verdict, Broke> {
    // One level down, so that a name which leads out of the directory is caught inside the case.
    let (image, out) = (dir.join("image.img"), dir.join("work").join("out"));
    let (offset, rule) = match golden.truth {
        Truth::Valid(Tree { offset, .. }) => (offset, None),
        Truth::Invalid(rule, _) => (0, Some(rule)),
    };
    golden.image.save(&image)?;
    std::fs::write(dir.join("image.json"), format!("{:#}\n", golden.manifest()))?;
    std::fs::create_dir_all(&out)?;
    let call = program.call(&[
        ("{image}", image.as_ref()),
        ("{out}", out.as_ref()),
        ("{offset}", offset.to_string().as_ref()),
    ]);
    let (repeat, run) = (call.line(), call.run(suite.time_limit)?);
    std::fs::write(dir.join("stderr.txt"), &run.stderr)?;
    let escaped =
        std::fs::read_dir(dir.join("work"))?.flatten().find(|entry| entry.file_name() != "out");
    let message = match (&run.ending, escaped) {
        (Ending::Crashed(how), _) => Some(how.to_string()),
        (_, Some(entry)) => Some(format!("it wrote {:?} outside its directory", entry.file_name())),
        _ => judge(&run, &out)?,
    };
    Ok(message
        .map_or(Verdict::Passed, |message| Verdict::Failed(Complaint { message, rule, repeat })))
}

fn refusal(run: &Run) -> Option<String> {
    let Ending::Refused(status) = run.ending else { return None };
    Some(format!("it refused a valid image, with status {status}{}", run.last_words()))
}

pub(super) fn reader_cases<'a>(
    suite: &'a Suite,
    program: &'a Program,
    images: &'a [Golden],
) -> Result<Vec<Case<'a>>, Broke> {
    program.ensure_placeholders(Some("{image}"), PLACEHOLDERS)?;
    let judge = move |golden: &Golden, run: &Run, out: &Path| match &golden.truth {
        Truth::Invalid(..) => Ok(None),
        Truth::Valid(_) if run.ending != Ending::Succeeded => Ok(refusal(run)),
        Truth::Valid(_) if program.mentions("{out}") => extraction_fault(golden, out),
        Truth::Valid(tree) => Ok(listing_fault(tree, &run.stdout)),
    };
    let cases = images.iter().map(|golden| {
        case("reader", golden, move |dir| {
            on_image(suite, program, golden, dir, |run, out| judge(golden, run, out))
        })
    });
    Ok(cases.collect())
}

/// Where the format converts text, either form of a file is right.
fn extraction_fault(golden: &Golden, out: &Path) -> Result<Option<String>, Broke> {
    let (stored, found) = match compare::on_host(out) {
        Ok(found) => (files_of(golden)?, found),
        Err(why) => return Ok(Some(format!("what it extracted cannot be read: {why}"))),
    };
    let mut expected = compare::converted(&stored, golden.profile);
    expected.extend(stored.into_iter().filter(|(path, content)| found.get(path) == Some(content)));
    Ok(difference_in_bytes(&expected, &found))
}

fn listing_fault(expected: &Tree, stdout: &[u8]) -> Option<String> {
    #[derive(Deserialize)]
    struct Listing {
        tree: Vec<TreeEntry>,
    }
    let essentials = |entries: &[TreeEntry]| -> BTreeMap<_, _> {
        let file = |entry: &TreeEntry| {
            (entry.size, entry.sha256.as_ref().map(|digest| digest.to_lowercase()))
        };
        entries
            .iter()
            .map(|entry| (entry.path.clone(), (entry.kind == Kind::File).then(|| file(entry))))
            .collect()
    };
    match serde_json::from_slice::<Listing>(
        stdout.strip_prefix("\u{feff}".as_bytes()).unwrap_or(stdout),
    ) {
        Err(why) => Some(format!(
            "its output is not {{\"tree\":[{{\"path\":…,\"kind\":…,\"size\":…,\"sha256\":…}}]}}: {}",
            why.to_string().escape_debug()
        )),
        Ok(listing) if essentials(&listing.tree).len() < listing.tree.len() => {
            Some("it lists a path twice".to_owned())
        }
        Ok(listing) => difference(
            &essentials(&expected.tree),
            &essentials(&listing.tree),
            |expected, found| match (expected.0, found.0) {
                (Some(size), Some(other)) if size != other => {
                    format!("has size {other}, not {size}")
                }
                (_, None) => "has no size".to_owned(),
                _ => "has the wrong sha256".to_owned(),
            },
        ),
    }
}

pub(super) fn checker_cases<'a>(
    suite: &'a Suite,
    program: &'a Program,
    images: &'a [Golden],
) -> Result<Vec<Case<'a>>, Broke> {
    program.ensure_placeholders(Some("{image}"), &["{image}", "{offset}"])?;
    let judge = |golden: &Golden, run: &Run| match golden.truth {
        Truth::Valid(_) => refusal(run),
        Truth::Invalid(rule, offset)
            if rule.severity == Severity::Error && run.ending == Ending::Succeeded =>
        {
            Some(format!("it accepted an image with an error at byte {offset}"))
        }
        Truth::Invalid(..) => None,
    };
    let cases = images.iter().map(|golden| {
        case("checker", golden, move |dir| {
            on_image(suite, program, golden, dir, |run, _| Ok(judge(golden, run)))
        })
    });
    Ok(cases.collect())
}
