//! The results of a finished walk.

use fsref_spec::{Finding, Interpretation, Profile, Severity};
use serde::Serialize;

use super::{Audit, Fault, Map};

/// The result of checking a volume.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// The profile that the volume was checked against.
    pub format: Profile,
    /// The findings, by offset.
    pub findings: Vec<Finding>,
    /// The number of findings left out, beyond the first 1,000 for each rule.
    pub omitted: u64,
    /// The damage to the image as a whole, if that explains the findings.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cause: Option<String>,
    /// The interpretations other than our rulings that the volume shows and that the check used.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub readings: Vec<&'static Interpretation>,
}

impl Report {
    /// The worst severity among the findings.
    pub fn worst(&self) -> Option<Severity> {
        self.worst_finding().map(|finding| finding.rule.severity)
    }

    /// The first of the worst findings.
    pub fn worst_finding(&self) -> Option<&Finding> {
        self.findings.iter().rev().max_by_key(|finding| finding.rule.severity)
    }
}

impl Audit {
    pub fn into_report(self) -> Report {
        let readings = self.followed().map(|seen| seen.reading).collect();
        let mut findings: Vec<Finding> = self.faults.into_iter().map(Fault::into_finding).collect();
        findings.sort_by_key(|finding| finding.offset);
        // Two owners of one damaged chain each meet its fault.
        findings.dedup();
        let (format, omitted, cause) = (self.profile, self.omitted, self.cause);
        Report { format, findings, omitted, cause, readings }
    }

    pub fn into_parts(mut self) -> (Report, Map) {
        let origin = self.store.origin();
        let seals =
            self.seals.iter().map(|block| block.start + origin..block.end + origin).collect();
        let (seal, quirks) = (self.profile.format().seal, self.quirks);
        let map = Map { seals, seal, quirks, ..self.map.take().unwrap_or_default() };
        (self.into_report(), map.sorted())
    }
}
