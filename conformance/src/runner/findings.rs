//! Formats the findings of an image for a report.

use fsref_spec::{Finding, Rule};

/// The number of findings per rule that are shown in full.
const SHOWN_PER_RULE: usize = 2;

/// One line per finding, most severe first. Further findings of the same rule are only counted.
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

/// The rule of the most severe finding. The first one wins a tie.
pub(crate) fn worst_rule(findings: &[Finding]) -> Option<&'static Rule> {
    findings.iter().rev().map(|finding| finding.rule).max_by_key(|rule| rule.severity)
}
