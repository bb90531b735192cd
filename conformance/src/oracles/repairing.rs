//! The invariants of writing to any image, and of repairing it.

use fsref_impl::{Error, Inspector, Located, Report};
use fsref_spec::{Op, Path, Severity};

use super::reading::read_all;
use super::{CONTENT, open, within_limits};
use crate::Script;

pub(super) fn compare_with_repaired(located: &Located) {
    let (Some(inspector), repaired) = (within_limits(Inspector::new(located)), located.scratch())
    else {
        return;
    };
    let Some(repair) = within_limits(repaired.repair()) else { return };
    let compared = Inspector::new(&repaired).and_then(|later| inspector.compare(&later, None));
    if let Some(difference) = within_limits(compared).filter(|_| !repair.changes.is_empty()) {
        assert!(!difference.to_string().is_empty(), "repair changes nothing: {}", told(&repair));
    }
}

pub(super) fn change_and_repair(located: &Located) {
    let Some(report) = within_limits(located.check()) else { return };
    let contents = read_all(located, &report);
    // If another interpretation could also be damage, writing requires a repair first.
    let asks_for_repair = !report.readings.is_empty()
        && matches!(open(&located.scratch(), true), Err(Error::NeedsRepair(_)));
    if report.worst() < Some(Severity::Error) && !asks_for_repair {
        change(&located.scratch(), &report);
    }

    let repaired = located.scratch();
    let Some(repair) = within_limits(repaired.repair()) else { return };
    assert_eq!(
        Some(&repair.remaining),
        repaired.check().ok().as_ref(),
        "repair misreports what remains"
    );
    assert!(
        repair.remaining.worst() <= report.worst().max(Some(Severity::Note)),
        "repair does harm: {}",
        told(&repair)
    );
    if repair.changes.is_empty() {
        return assert_eq!(repair.remaining, report, "repair changes what it does not report");
    }
    let again = within_limits(repaired.scratch().repair());
    assert!(
        again.as_ref().is_none_or(|again| again.remaining.worst() == repair.remaining.worst()),
        "one pass is not enough: {}",
        told(&repair)
    );
    let kept = read_all(&repaired, &repair.remaining);
    // A file that lies on the volume's own structures, or is read from the wrong place, may change.
    let overlaps = |id: &str| {
        ["cross-link", "cycle", "journal", "index-count"].iter().any(|topic| id.contains(topic))
    };
    if !report.findings.iter().any(|finding| overlaps(finding.rule.id)) {
        for (path, content) in &contents {
            assert!(
                kept.iter().any(|(_, other)| other.starts_with(content)),
                "repair loses {path}: {}",
                told(&repair)
            );
        }
    }
    if repair.remaining.worst() < Some(Severity::Error) {
        change(&repaired, &repair.remaining);
    }
}

fn told(repair: &fsref_impl::Repair) -> String {
    let changes = repair
        .changes
        .iter()
        .take(8)
        .map(|change| format!("\n  {}: {}", change.finding, change.action));
    changes
        .chain(
            repair
                .remaining
                .findings
                .iter()
                .take(4)
                .map(|finding| format!("\n  remains: {finding}")),
        )
        .collect()
}

/// Asserts that operations on a volume without errors succeed or are refused, and add no fault.
fn change(located: &Located, before: &Report) {
    let mut volume = match open(located, true) {
        Err(error) if error.refusal().is_some() => return,
        opened => opened.unwrap_or_else(|error| panic!("it checks clean, and yet: {error}")),
    };
    let Some(survey) = within_limits(volume.list_tree(&Path::root(), usize::MAX)) else { return };
    let (new, data) = (
        Path::root().join(&crate::generate::name_of_length(9)),
        crate::Payload::Lines(1, 1600).data(),
    );
    let small =
        survey.items.iter().filter(|item| item.stat.size < CONTENT).map(|item| item.path.clone());
    let mut ops = vec![Op::Put { path: new.clone(), data: data.clone() }];
    for (index, path) in small.rev().take(5).enumerate() {
        ops.push(Op::Append { path: path.clone(), data: data.clone() });
        ops.extend(match index {
            0 | 3 => vec![Op::Unlink { path: path.clone() }, Op::Rmdir { path }],
            1 => vec![Op::Rename { from: path, to: new.clone() }],
            2 => vec![Op::Truncate { path, size: 16 }],
            _ => vec![Op::Put { path, data: data.clone() }],
        });
    }
    for op in ops {
        let _ = volume.apply(&op).unwrap_or_else(|error| panic!("{}: {error}", Script::line(&op)));
    }
    let after = within_limits(located.check()).and_then(|report| report.worst_finding().cloned());
    let allowed = before.worst().max(Some(Severity::Note));
    assert!(
        after.as_ref().map(|finding| finding.rule.severity) <= allowed,
        "writing brings {after:?}"
    );
}
