//! The findings of an image, for a report.

use fsref_spec::{Finding, Rule};

/// The findings of one rule that are spelt out.
const SHOWN_PER_RULE: usize = 2;

/// A line for each finding, from the worst rule. Many of one rule are counted.
pub(crate) fn list(findings: &[Finding]) -> String {
    let mut sorted: Vec<&Finding> = findings.iter().collect();
    sorted.sort_by_key(|finding| (std::cmp::Reverse(finding.rule.severity), finding.rule.id));
    let mut lines = Vec::new();
    for same in sorted.chunk_by(|a, b| a.rule == b.rule) {
        lines.extend(same.iter().take(SHOWN_PER_RULE).map(ToString::to_string));
        let more = same.len().saturating_sub(SHOWN_PER_RULE);
        lines.extend((more > 0).then(|| format!("{} in {more} more place(s)", same[0].rule.id)));
    }
    lines.join("\nand ")
}

/// The rule of the first of the worst findings.
pub(crate) fn worst_rule(findings: &[Finding]) -> Option<&'static Rule> {
    findings.iter().rev().map(|finding| finding.rule).max_by_key(|rule| rule.severity)
}
