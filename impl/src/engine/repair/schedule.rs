//! Chooses the remedies to apply next.

use std::collections::BTreeMap;

use fsref_spec::Rule;

use super::attempts::Attempts;
use super::safety::{is_safe, knows_all_owners, may_write};
use crate::interface::audit::{Audit, Fault, Remedy, Stage};

/// The faults that a repair should fix.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Scope<'a> {
    Everything,
    /// Only allocation marks and counters, and not the violations of this rule.
    AccountsBut(&'a Rule),
}

/// The earliest stage that has work, and its faults with just their remedies of that stage. If there
/// is none, `audit` keeps its faults.
pub(super) fn take_due(
    audit: &mut Audit,
    scope: Scope,
    attempts: &Attempts,
) -> Option<(Stage, Vec<Fault>)> {
    if !may_write(audit) {
        return None;
    }
    let schedule = Schedule { audit, scope, attempts, may_free: knows_all_owners(audit) };
    let stages = Vec::from_iter(audit.faults.iter().map(|fault| schedule.next_stage(fault)));
    let stage = *stages.iter().flatten().min()?;
    let mut due = Vec::new();
    for (mut fault, next) in std::mem::take(&mut audit.faults).into_iter().zip(stages) {
        if next == Some(stage) {
            fault.remedies.retain(|remedy| remedy.stage() == stage && is_safe(audit, remedy));
            due.push(fault);
        }
    }
    postpone_overlaps(&mut due);
    Some((stage, due))
}

struct Schedule<'a> {
    audit: &'a Audit,
    scope: Scope<'a>,
    attempts: &'a Attempts,
    /// True if blocks that seem to have no owner may be freed.
    may_free: bool,
}

impl Schedule<'_> {
    /// The earliest stage in which `fault` has a remedy that is safe, open and untried.
    fn next_stage(&self, fault: &Fault) -> Option<Stage> {
        if self.scope == Scope::AccountsBut(fault.finding.rule) {
            return None;
        }
        let tried = self.attempts.stages_tried(fault);
        let safe = fault.remedies.iter().filter(|remedy| is_safe(self.audit, remedy));
        safe.map(Remedy::stage).filter(|stage| self.is_open(*stage) && !tried.contains(stage)).min()
    }

    fn is_open(&self, stage: Stage) -> bool {
        match (self.scope, stage) {
            (Scope::AccountsBut(_), _) => {
                matches!(stage, Stage::Protect | Stage::Free | Stage::Tally)
            }
            (Scope::Everything, Stage::Discard | Stage::Free | Stage::Tally) => self.may_free,
            (Scope::Everything, _) => true,
        }
    }
}

/// A patch is worked out from the bytes as they were. Of two faults that patch the same bytes, the
/// later waits for the next check.
fn postpone_overlaps(due: &mut Vec<Fault>) {
    let mut ends_by_start = BTreeMap::new();
    due.retain(|fault| {
        let patches = fault.remedies.iter().filter_map(|remedy| match remedy {
            Remedy::Patch { offset, bytes, .. } => {
                Some((*offset, offset.saturating_add(bytes.len() as u64)))
            }
            _ => None,
        });
        let is_apart = patches.clone().all(|(start, end)| {
            ends_by_start.range(..end).next_back().is_none_or(|(_, &other_end)| other_end <= start)
        });
        ends_by_start.extend(patches.filter(|_| is_apart));
        is_apart
    });
}
