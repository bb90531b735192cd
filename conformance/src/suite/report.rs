//! The results of a suite: for people, as JSON, as JUnit, and as a known-failures file.

use std::collections::BTreeMap;
use std::fmt;
use std::path::PathBuf;

use fsref_spec::{Profile, Rule};
use quick_junit::{NonSuccessKind, TestCase, TestCaseStatus, TestSuite};
use serde::Serialize;

/// The failures of one feature that the summary for people spells out.
const SHOWN_PER_FEATURE: usize = 2;

/// What came of one case.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Status {
    /// It did what it should.
    Passed,
    /// It did not. This fails the run.
    Failed,
    /// It passed, but is listed as a known failure. This fails the run.
    UnexpectedlyPassed,
    /// It failed, and is listed as a known failure.
    KnownFailure,
    /// It failed, but only against one of our rulings or extensions.
    Noted,
    /// The implementation does not claim what it needs.
    Skipped,
}

impl Status {
    fn fails_run(self) -> bool {
        matches!(self, Self::Failed | Self::UnexpectedlyPassed)
    }

    fn words(self) -> &'static str {
        match self {
            Self::Passed => "passed",
            Self::Failed => "FAILED",
            Self::UnexpectedlyPassed => "PASSED THOUGH LISTED",
            Self::KnownFailure => "known to fail",
            Self::Noted => "noted",
            Self::Skipped => "skipped",
        }
    }
}

/// One case and what came of it.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct CaseResult {
    /// `WAY/FEATURE/TOPIC`.
    pub id: String,
    /// One sentence on the case.
    pub about: String,
    /// What came of it.
    pub status: Status,
    /// What went wrong, or why it was skipped.
    pub message: Option<String>,
    /// The rule that was broken, or that the implementation missed.
    pub rule: Option<&'static str>,
    /// The directory that keeps the failure.
    pub kept: Option<PathBuf>,
    /// The shell line that repeats it.
    pub repeat: Option<String>,
}

impl CaseResult {
    fn feature(&self) -> &str {
        self.id.rsplit_once('/').map_or(&self.id, |(feature, _)| feature)
    }
}

/// The results of a suite. `Display` is the summary for people.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// The profile.
    pub format: Profile,
    /// The cases, from the simplest within each way in.
    pub cases: Vec<CaseResult>,
    /// The listed failures that are no case's id.
    pub unknown_known_failures: Vec<String>,
}

impl Report {
    /// Whether the run is green.
    pub fn passed(&self) -> bool {
        !self.cases.iter().any(|case| case.status.fails_run())
    }

    /// A known-failures file that makes this run green.
    pub fn known_failures(&self) -> String {
        let failures = self
            .cases
            .iter()
            .filter(|case| matches!(case.status, Status::Failed | Status::KnownFailure));
        let line = |case: &CaseResult| {
            format!(
                "{}  # {}\n",
                case.id,
                case.message.as_deref().and_then(|text| text.lines().next()).unwrap_or_default()
            )
        };
        format!(
            "# Known failures for {}. A case here that passes fails the run.\n{}",
            self.format,
            failures.map(line).collect::<String>()
        )
    }

    /// The results as JUnit XML.
    pub fn junit(&self) -> String {
        let mut suite = TestSuite::new(self.format.to_string());
        for case in &self.cases {
            let mut status = match case.status {
                Status::Passed => TestCaseStatus::success(),
                status if status.fails_run() => {
                    TestCaseStatus::non_success(NonSuccessKind::Failure)
                }
                _ => TestCaseStatus::skipped(),
            };
            status.set_message(format!(
                "{}: {}",
                case.status.words(),
                case.message.as_deref().unwrap_or(&case.about)
            ));
            case.repeat.iter().for_each(|repeat| {
                _ = status.set_description(format!("{}\nrepeat: {repeat}", case.about))
            });
            let mut entry = TestCase::new(case.id.as_str(), status);
            entry.set_classname(format!("{}.{}", self.format, case.feature().replace('/', ".")));
            suite.add_test_case(entry);
        }
        let mut report = quick_junit::Report::new("fsref conform");
        report.add_test_suite(suite).to_string().expect("a string takes every write")
    }
}

fn counts<'a>(cases: impl IntoIterator<Item = &'a CaseResult>) -> String {
    let mut counts = BTreeMap::new();
    cases.into_iter().for_each(|case| *counts.entry(case.status).or_insert(0) += 1);
    counts
        .into_iter()
        .map(|(status, count)| format!("{count} {}", status.words()))
        .collect::<Vec<_>>()
        .join(", ")
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut features: Vec<(&str, Vec<&CaseResult>)> = Vec::new();
        for case in &self.cases {
            match features.iter_mut().find(|(feature, _)| *feature == case.feature()) {
                Some((_, cases)) => cases.push(case),
                None => features.push((case.feature(), vec![case])),
            }
        }
        for (_, cases) in &features {
            let mut rules = Vec::new();
            let faulty =
                cases.iter().filter(|case| case.status.fails_run() || case.status == Status::Noted);
            // Each rule is shown with its smallest case, however many others there are.
            let (shown, hidden): (Vec<_>, Vec<_>) =
                faulty.enumerate().partition(|(index, case)| {
                    let is_new_rule = case.rule.is_some() && !rules.contains(&case.rule);
                    rules.push(case.rule);
                    *index < SHOWN_PER_FEATURE || is_new_rule
                });
            shown.into_iter().try_for_each(|(_, case)| write_case(f, case))?;
            if !hidden.is_empty() {
                writeln!(
                    f,
                    "Likewise: {}\n",
                    hidden.iter().map(|(_, case)| case.id.as_str()).collect::<Vec<_>>().join(" ")
                )?;
            }
        }
        let width = features.iter().map(|(feature, _)| feature.len()).max().unwrap_or(0);
        features
            .into_iter()
            .try_for_each(|(feature, cases)| writeln!(f, "{feature:width$}  {}", counts(cases)))?;
        self.unknown_known_failures.iter().try_for_each(|id| {
            writeln!(f, "listed as a known failure, but no such case: {}", id.escape_debug())
        })?;
        write!(
            f,
            "{}: {}",
            self.format,
            if self.cases.is_empty() { "no cases".to_owned() } else { counts(&self.cases) }
        )
    }
}

fn write_case(f: &mut fmt::Formatter<'_>, case: &CaseResult) -> fmt::Result {
    writeln!(f, "{} {}\n  case:   {}", case.status.words(), case.id, case.about)?;
    let rule =
        case.rule.and_then(Rule::find).map(|rule| format!("{}: {}", rule.id, rule.sentence()));
    let message =
        case.message.as_ref().map(|message| message.trim_end().replace('\n', "\n          "));
    let hint = (case.status == Status::UnexpectedlyPassed)
        .then(|| "take it off the known-failures list".to_owned());
    let note = (case.status == Status::Noted).then(|| {
        "this rests on a ruling or an extension of ours, and fails only with --fail-on note"
            .to_owned()
    });
    let kept = case.kept.as_ref().map(|dir| dir.display().to_string());
    for (label, text) in [
        ("result:", message.or(hint)),
        ("note:", note),
        ("rule:", rule),
        ("kept:", kept),
        ("repeat:", case.repeat.clone()),
    ] {
        text.into_iter().try_for_each(|text| writeln!(f, "  {label:7} {text}"))?;
    }
    writeln!(f)
}
