//! The invariants of reading any image.

use fsref_impl::{Error, Inspector, Located, Report};
use fsref_spec::{Kind, Path, Severity};

use super::{open, within_limits};

pub(super) fn check_and_read(located: &Located) {
    if let Some(report) = within_limits(located.check()) {
        read_all(located, &report);
    }
}

pub(super) fn chart(located: &Located) {
    if let Some((report, _)) = within_limits(located.map()) {
        assert_eq!(Some(&report), located.check().ok().as_ref(), "charting changes the findings");
    }
}

pub(super) fn inspect(located: &Located) {
    chart(located);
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
}

/// The files that can be read completely. If the report has no errors, that must be all of them.
pub(super) fn read_all(located: &Located, report: &Report) -> Vec<(Path, Vec<u8>)> {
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
        let survey = volume.list_content()?;
        survey.problems.into_iter().for_each(tolerate);
        for item in survey.items.into_iter().filter(|item| item.stat.kind == Kind::File) {
            let mut content = Vec::new();
            match volume.copy_entry(&item, &mut content).and_then(|()| volume.stat(&item.path)) {
                Ok(_) => files.push((item.path, content)),
                Err(error) => tolerate(error),
            }
        }
        Ok(())
    });
    read.unwrap_or_else(tolerate);
    files
}
