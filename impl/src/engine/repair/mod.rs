//! Mending a volume with the remedies that its check suggests.
//!
//! One repair can uncover the next, so the volume is checked again after each stage.

mod attempts;

use std::collections::BTreeMap;
use std::ops::Range;

use attempts::{Attempts, FaultId};
use fsref_spec::{Finding, Rule, Severity};
use serde::Serialize;

use crate::engine::check;
use crate::formats::implementation;
use crate::interface::audit::{Audit, Fault, Remedy, Report, Stage};
use crate::storage::space::Allocator;
use crate::storage::store::Store;
use crate::{Located, Result, Volume};

/// The most times that a volume is checked in one repair.
const ROUNDS: usize = 48;

/// Each failure costs a new mount, and so many say that the volume is too full for the rest.
const FAILURES_PER_ROUND: usize = 32;

/// What a repair did and what it left.
#[derive(Debug)]
#[non_exhaustive]
pub struct Repair {
    /// Every change, in the order made.
    pub changes: Vec<Change>,
    /// The check of the volume afterwards.
    pub remaining: Report,
}

/// One thing that a repair did.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Change {
    /// The fault.
    #[serde(flatten)]
    pub finding: Finding,
    /// What was done about it.
    pub action: String,
}

/// Correcting a structure can bring damaged ones into reach. A volume that can be used as it is must
/// stay so, so there such a repair is rehearsed in memory first.
pub(crate) fn run_unless_harmful(located: &Located) -> Result<Repair> {
    let audit = check::run_for_repair(located)?;
    let stages: Vec<Stage> =
        audit.faults.iter().flat_map(|fault| &fault.remedies).map(Remedy::stage).collect();
    let before = audit.faults.iter().map(|fault| fault.finding.rule.severity).max();
    let is_harmful = before < Some(Severity::Error)
        && stages.iter().any(|&stage| stage <= Stage::Discard)
        && run(&located.scratch(), None)?.remaining.worst() > before;
    if stages.is_empty() || is_harmful {
        return Ok(Repair { changes: Vec::new(), remaining: as_checked(located, audit)? });
    }
    run(located, None)
}

/// With a rule to `spare`, only marks and counters of other rules are mended, whatever else is wrong.
pub(crate) fn run(located: &Located, spare: Option<&Rule>) -> Result<Repair> {
    let (mut changes, mut attempts) = (Vec::new(), Attempts::default());
    let mut readings = None;
    for _ in 0..ROUNDS {
        let mut audit = check::run_for_repair(located)?;
        // By other readings, the same finding has another remedy.
        if readings.replace(audit.quirks.readings) != Some(audit.quirks.readings) {
            attempts = Attempts::default();
        }
        attempts.keep_only(&audit.faults);
        let Some((stage, due)) = take_due(&mut audit, spare, &attempts) else {
            return Ok(Repair { changes, remaining: as_checked(located, audit)? });
        };
        let ids = due.iter().map(|fault| FaultId::of(&fault.finding)).collect();
        let earlier_changes = changes.len();
        match stage {
            Stage::Driver => mend_through_driver(located, &audit, due, &mut changes)?,
            _ => mend_in_place(located, audit, due, &mut changes)?,
        }
        attempts.record(stage, ids, &changes[earlier_changes..]);
    }
    Ok(Repair { changes, remaining: located.check()? })
}

/// What a check says of the volume. It heeds signs of other readings that a repair passes over.
fn as_checked(located: &Located, audit: Audit) -> Result<Report> {
    if audit.has_signs() { located.check() } else { Ok(audit.into_parts().0) }
}

/// The earliest stage that has work, and its faults with just their remedies of that stage. If there
/// is none, `audit` keeps its faults.
fn take_due(
    audit: &mut Audit,
    spare: Option<&Rule>,
    attempts: &Attempts,
) -> Option<(Stage, Vec<Fault>)> {
    if audit.is_foreign || audit.cause.is_some() || audit.ensure_readings_allow_writing().is_err() {
        return None;
    }
    // Blocks that look leaked may belong to whatever could not be read.
    let is_unsure = audit.faults.iter().any(|fault| {
        fault.is_opaque() || !fault.remedies.iter().all(|remedy| is_safe(audit, remedy))
    });
    let next_stage = |fault: &Fault| {
        let tried = attempts.stages_tried(fault);
        let safe = fault.remedies.iter().filter(|remedy| is_safe(audit, remedy));
        let stages = safe.map(Remedy::stage).filter(|stage| !tried.contains(stage));
        let open = stages.filter(|&stage| is_open(stage, spare.is_some(), is_unsure));
        open.min().filter(|_| spare != Some(fault.finding.rule))
    };
    let stages: Vec<Option<Stage>> = audit.faults.iter().map(next_stage).collect();
    let stage = *stages.iter().flatten().min()?;
    let faults = std::mem::take(&mut audit.faults).into_iter().zip(stages);
    let mut due: Vec<Fault> =
        faults.filter_map(|(fault, next)| (next == Some(stage)).then_some(fault)).collect();
    for fault in &mut due {
        fault.remedies.retain(|remedy| remedy.stage() == stage && is_safe(audit, remedy));
    }
    postpone_overlaps(&mut due);
    Some((stage, due))
}

/// A patch in a block that is shared would change the other owner's data.
fn is_safe(audit: &Audit, remedy: &Remedy) -> bool {
    !matches!(remedy, Remedy::Patch { offset, .. } if audit.is_shared(*offset))
}

fn is_open(stage: Stage, only_accounts: bool, is_unsure: bool) -> bool {
    match stage {
        Stage::Geometry | Stage::Structure | Stage::Driver => !only_accounts,
        Stage::Protect => true,
        Stage::Discard => !only_accounts && !is_unsure,
        Stage::Free | Stage::Tally => only_accounts || !is_unsure,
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

fn mend_in_place(
    located: &Located,
    audit: Audit,
    due: Vec<Fault>,
    changes: &mut Vec<Change>,
) -> Result<()> {
    let Audit { mut store, quirks, seals, .. } = audit;
    store.limit_work(false);
    let space = implementation(located.profile)?.space(&mut store, located.profile, quirks);
    let mut allocator = possible(space)?.map(|(_, map)| Allocator::new(map));
    for fault in due {
        let mut actions = Vec::new();
        for remedy in &fault.remedies {
            actions.extend(match (remedy, &mut allocator) {
                (Remedy::Patch { offset, bytes, action, .. }, _) => {
                    possible(patch(&mut store, &seals, *offset, bytes))?.map(|()| action.as_str())
                }
                (Remedy::Mark { run, used }, Some(allocator)) => {
                    possible(allocator.mark(&mut store, *run, *used))?
                        .map(|()| if *used { "marked used" } else { "marked free" })
                }
                _ => None,
            });
        }
        actions.dedup();
        let action = actions.join(", ");
        changes
            .extend((!action.is_empty()).then(|| Change { finding: fault.into_finding(), action }));
    }
    store.commit()
}

/// Writes `bytes`, and makes the checksum of their block right again if it has one.
fn patch(store: &mut Store, seals: &[Range<u64>], offset: u64, bytes: &[u8]) -> Result<()> {
    store.write(offset, bytes)?;
    let Some(block) = seals.iter().find(|block| block.contains(&offset)) else { return Ok(()) };
    let mut bytes = store.bytes(block.start, block.end - block.start)?;
    fsref_spec::afs::seal(&mut bytes);
    store.write(block.start, &bytes)
}

fn mend_through_driver(
    located: &Located,
    audit: &Audit,
    mut due: Vec<Fault>,
    changes: &mut Vec<Change>,
) -> Result<()> {
    let Some(mut volume) = possible(Volume::mending(located, audit.quirks))? else {
        return Ok(());
    };
    // A directory may share a block with a file, whose content a new entry would overwrite. So while
    // any block is shared there are only copies, and the rest waits for the next check.
    if audit.has_shared_blocks() {
        for fault in &mut due {
            fault.remedies.retain(|remedy| matches!(remedy, Remedy::Rewrite(_)));
        }
    }
    let (mut done, mut failures) = (Vec::new(), 0);
    let copies =
        |fault: &Fault| fault.remedies.iter().any(|remedy| matches!(remedy, Remedy::Rewrite(_)));
    // A copy can move nodes, which outdates the other remedies.
    due.sort_by_key(|fault| !copies(fault));
    let (earlier_changes, copy_count) = (changes.len(), due.partition_point(copies));
    for (index, fault) in due.into_iter().enumerate() {
        let has_copied = index == copy_count && changes.len() > earlier_changes;
        if has_copied || failures >= FAILURES_PER_ROUND {
            break;
        }
        for remedy in &fault.remedies {
            // One file can have many faults, and one copy mends them all.
            if done.contains(remedy) {
                continue;
            }
            done.push(remedy.clone());
            let action = match remedy {
                Remedy::Rewrite(file) => volume
                    .rewrite(*file)
                    .map(|()| "stored it anew, in blocks of its own".to_owned()),
                Remedy::Rename { dir, entry } => {
                    volume.rename_apart(*dir, entry).map(|name| format!("renamed it to {name}"))
                }
                Remedy::Adopt { dir, orphan } => volume
                    .adopt(*dir, orphan)
                    .map(|name| format!("put it back in the tree as {name}")),
                _ => continue,
            };
            failures += usize::from(action.is_err());
            changes.extend(
                possible(action)?.map(|action| Change { finding: fault.finding.clone(), action }),
            );
        }
    }
    Ok(())
}

/// `None` if the volume is too full or too damaged for the step, whose fault then remains.
fn possible<T>(result: Result<T>) -> Result<Option<T>> {
    match result {
        Err(error) if error.is_damage_or_refusal() => Ok(None),
        result => result.map(Some),
    }
}
