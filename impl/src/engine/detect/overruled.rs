//! A profile that the user named against detection. Reading in it is harmless, but a write in the
//! wrong profile, and above all a repair, destroys what is there.

use fsref_spec::Severity;

use crate::formats::implementation;
use crate::storage::store::Store;
use crate::{Error, Located, Result};

/// Refuses a volume whose bytes contradict the profile that it was given.
pub(crate) fn ensure_fitting(located: &Located) -> Result<()> {
    let Located { window, profile, detected, .. } = located;
    if *detected == Some(*profile) {
        return Ok(());
    }
    let resembles =
        implementation(*profile)?.resembles(&mut Store::new(window.clone()), profile.dialect())?;
    let fits = match (resembles, *detected) {
        (Some(resembles), _) => resembles,
        (None, Some(other)) => errors(located)? <= errors(&Located::assume(window.clone(), other))?,
        (None, None) => false,
    };
    if fits {
        return Ok(());
    }
    let why = detected.map_or_else(
        || "nothing in it looks like such a volume".to_owned(),
        |other| format!("it is laid out as {other}"),
    );
    Err(Error::NoVolume(format!("not writing to the image as {profile}: {why}")))
}

fn errors(located: &Located) -> Result<usize> {
    let findings = located.check()?.findings;
    Ok(findings.iter().filter(|finding| finding.rule.severity == Severity::Error).count())
}
