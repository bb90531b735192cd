//! The cases that hand a tree to a writer, and look at the image that it makes.

use std::fs;
use std::path::Path as HostPath;
use std::sync::Arc;

use fsref_impl::{FileDevice, Hint, Located};
use fsref_model::Model;
use fsref_spec::{Blueprint, Finding, Op, Profile, Refusal};

use super::compare::{self, Files, difference_in_bytes};
use super::orders::{Duty, Order, orders};
use super::{Case, Complaint, Suite, Verdict};
use crate::ending::Ending;
use crate::generate::smallest;
use crate::{Broke, Program};

/// A size that is large enough whichever ordinary block size the writer chooses.
fn least_size(profile: Profile) -> u64 {
    let options = profile
        .format()
        .options
        .iter()
        .flat_map(|option| option.examples.iter().map(|example| (option.key, example)));
    let blueprints = options.filter_map(|(key, example)| {
        smallest(&Blueprint::new(profile, 0).with(key, example).ok()?)
    });
    blueprints
        .map(|blueprint| blueprint.size)
        .filter(|&size| size < 256 << 20)
        .max()
        .unwrap_or(0)
        .next_multiple_of(512 << 10)
}

/// The refusal that storing `files` meets on a volume of `size`.
fn refusal(profile: Profile, files: &Files, size: u64) -> Result<Option<Refusal>, Broke> {
    let mut model = Model::new(&Blueprint::new(profile, size))?;
    for (path, content) in files {
        let name = path.split().map(|(_, name)| name);
        let stored = |bytes: &Vec<u8>| {
            profile
                .format()
                .conversion
                .map_or(Ok(bytes.clone()), |conversion| (conversion.store)(name.as_ref(), bytes))
        };
        let op = match content.as_ref().map(stored) {
            None => Op::Mkdir { path: path.clone() },
            Some(Ok(data)) => Op::Put { path: path.clone(), data: data.into() },
            Some(Err(_)) => return Ok(Some(Refusal::InvalidValue)),
        };
        if let Err(refusal) = model.apply(&op) {
            return Ok(Some(refusal));
        }
    }
    Ok(None)
}

pub(super) fn cases<'a>(suite: &'a Suite, program: &'a Program) -> Result<Vec<Case<'a>>, Broke> {
    program.ensure_placeholders(Some("{image}"), &["{dir}", "{image}", "{size}", "{sectors}"])?;
    let (profile, least) = (suite.profile, least_size(suite.profile));
    let fixed = profile.format().fixed_size;
    let mut cases = Vec::new();
    for mut order in
        orders(&Model::new(&Blueprint::new(profile, fixed.unwrap_or(least + (8 << 20))))?)
    {
        let bytes: u64 = order
            .files
            .values()
            .map(|content| content.as_ref().map_or(0, Vec::len) as u64 * 2 + (128 << 10))
            .sum();
        let size = match order.size {
            Some(0) if least < 3 << 20 => least.max(1 << 20),
            Some(size) if size < least.max(1) || fixed.is_some() => continue,
            Some(size) => size,
            None => (least + bytes + (1 << 20)).next_multiple_of(512 << 10),
        };
        let size = fixed.unwrap_or(size);
        order.duty = match refusal(profile, &order.files, size)? {
            // Such a name is only a warning, and a host may not have such a long one.
            Some(Refusal::InvalidName) => continue,
            Some(Refusal::NameTooLong)
                if order.files.keys().any(|path| path.as_bytes().len() > 256) =>
            {
                continue;
            }
            Some(_) => Duty::Refuse,
            None => order.duty,
        };
        let lacks = if !order.files.is_empty() && !program.mentions("{dir}") {
            Some("{dir}")
        } else {
            (order.size.is_some() && !program.mentions("{size}") && !program.mentions("{sectors}"))
                .then_some("{size} or {sectors}")
        };
        let (feature, topic) = (
            if order.duty == Duty::Refuse { "refusals" } else { order.feature },
            order.topic.clone(),
        );
        cases.push(Case {
            way: "writer",
            feature,
            topic,
            about: order.about.clone(),
            is_optional: false,
            run: Box::new(move |dir| match lacks {
                Some(placeholder) => {
                    Ok(Verdict::Skipped(format!("the command has no {placeholder}")))
                }
                None => run(suite, program, &order, size, dir),
            }),
        });
    }
    Ok(cases)
}

fn run(
    suite: &Suite,
    program: &Program,
    order: &Order,
    size: u64,
    dir: &HostPath,
) -> Result<Verdict, Broke> {
    let (source, image) = (dir.join("tree"), dir.join("image.img"));
    fs::create_dir(&source)?;
    for (path, content) in &order.files {
        let host = source.join(&String::from(path.clone())[1..]);
        content
            .as_ref()
            .map_or_else(|| fs::create_dir(&host), |content| fs::write(&host, content))?;
    }
    let (bytes, sectors) = (size.to_string(), (size / 512).to_string());
    let call = program.call(&[
        ("{dir}", source.as_ref()),
        ("{image}", image.as_ref()),
        ("{size}", bytes.as_ref()),
        ("{sectors}", sectors.as_ref()),
    ]);
    let repeat =
        format!("rm -f {} && {}", shell_words::quote(&image.to_string_lossy()), call.line());
    let run = call.run(suite.time_limit)?;
    fs::write(dir.join("stderr.txt"), &run.stderr)?;
    let (message, rule) = match (&run.ending, order.duty) {
        (Ending::Crashed(how), _) => (how.to_string(), None),
        (Ending::Refused(status), Duty::Store) => {
            (format!("it refused a tree that fits, with status {status}{}", run.last_words()), None)
        }
        (Ending::Refused(_), _) => return Ok(Verdict::Passed),
        (Ending::Succeeded, duty) => {
            let (fault, rule) = match inspect(suite, &image, &order.files) {
                Ok(Ok(None)) => return Ok(Verdict::Passed),
                Ok(Ok(Some(difference))) => (format!("in its image {difference}"), None),
                Ok(Err(finding)) => (format!("its image breaks {finding}"), Some(finding.rule)),
                Err(why) => (format!("its image cannot be read: {why}"), None),
            };
            (
                if duty == Duty::Refuse {
                    format!("it did not refuse a tree that the format cannot hold, and {fault}")
                } else {
                    fault
                },
                rule,
            )
        }
    };
    Ok(Verdict::Failed(Complaint { message, rule, repeat }))
}

/// The worst finding that fails the image, or else how it differs from `files`.
fn inspect(
    suite: &Suite,
    image: &HostPath,
    files: &Files,
) -> Result<Result<Option<String>, Finding>, Broke> {
    let located = Located::find(Arc::new(FileDevice::open(image)?), &Hint::profile(suite.profile))?;
    if let Some(finding) =
        located.check()?.worst_finding().filter(|finding| finding.rule.severity >= suite.failing)
    {
        return Ok(Err(finding.clone()));
    }
    Ok(Ok(difference_in_bytes(
        files,
        &compare::converted(&compare::stored(&located)?, suite.profile),
    )))
}
