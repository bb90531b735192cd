//! One change to a sample, and whether the checker says of it what it should.

use std::sync::Arc;

use fsref_impl::{Hint, Located, MemoryDevice};
use fsref_spec::{Finding, Severity};

use crate::sample::{Sample, locate};
use crate::table::Verdict;

pub struct Trial {
    pub what: String,
    pub offset: u64,
    pub bytes: Vec<u8>,
    pub reseals: bool,
    pub verdict: Verdict,
}

impl Trial {
    /// Inverts the `bits` of the byte at `offset`.
    pub fn flip(sample: &Sample, offset: u64, bits: u8, verdict: impl Into<Verdict>) -> Self {
        let area = sample.area(offset).unwrap();
        let what =
            format!("bits {bits:#04x} of byte {} of the {}", offset - area.offset, area.name);
        let bytes = vec![sample.image.bytes(offset, 1)[0] ^ bits];
        Self { what, offset, bytes, reseals: true, verdict: verdict.into() }
    }

    pub fn image(&self, sample: &Sample) -> MemoryDevice {
        let image = sample.image.clone();
        image.overwrite(self.offset, &self.bytes);
        if self.reseals {
            sample.map.reseal(&image, self.offset);
        }
        image
    }

    /// What is wrong with the checker's answer, if anything is.
    pub fn complaint(&self, sample: &Sample) -> Option<String> {
        let (image, profile) = (self.image(sample), sample.profile);
        let findings = match locate(&image, profile).check() {
            Ok(report) => report.findings,
            Err(why) => return Some(format!("{profile}: {}: {why}", self.what)),
        };
        let changed = self.offset..self.offset + self.bytes.len() as u64;
        let has_error = findings.iter().any(|found| found.rule.severity == Severity::Error);
        let (is_met, expected) = match &self.verdict {
            Verdict::Free => (findings.is_empty(), "nothing".to_owned()),
            Verdict::Unrecognized => {
                let found = Located::find(Arc::new(image), &Hint::default());
                (!found.is_ok_and(|found| found.profile() == profile), "no such volume".to_owned())
            }
            Verdict::Here(rule) => (
                findings.iter().any(|found| found.rule == *rule && changed.contains(&found.offset))
                    && (rule.severity == Severity::Error || !has_error),
                format!("{} at {}", rule.id, self.offset),
            ),
            Verdict::AnyOf(rules) => (
                findings.iter().any(|found| rules.contains(&found.rule)),
                rules.iter().map(|rule| rule.id).collect::<Vec<_>>().join(" or "),
            ),
        };
        (!is_met).then(|| {
            format!("{profile}: {}: expected {expected}, found [{}]", self.what, brief(findings))
        })
    }
}

fn brief(mut findings: Vec<Finding>) -> String {
    findings.sort_by_key(|found| found.rule.id);
    findings.dedup_by_key(|found| found.rule.id);
    let words = findings.iter().map(|found| format!("{} at {}", found.rule.id, found.offset));
    words.collect::<Vec<_>>().join(", ")
}
