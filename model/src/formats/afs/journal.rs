//! Decides if an operation's metadata is certain to fit the journal.
//!
//! The amount that changes depends on where a driver has put things, so the model knows only an
//! upper bound.

use fsref_spec::afs::Plan;
use fsref_spec::afs::extensions::JournalRecord;
use fsref_spec::{Op, Path, Structure};

use super::space;
use crate::cost::Strictness;
use crate::state::{Node, State};

/// Entering or removing a name changes its own entry, the one above, a successor and the one above
/// that, and the links to a DHB that comes or goes.
const DHBS_PER_NAME: u64 = 6;

pub(super) fn may_overflow(plan: &Plan, op: &Op, before: &State, after: &State) -> bool {
    let (geometry, blocks) = (&plan.geometry, plan.journal.len);
    if blocks == 0 || only_gives_up_space(op, before) {
        return false;
    }
    let record = JournalRecord::SIZE + geometry.block_size;
    most_blocks(plan, op, [before, after]).saturating_mul(record)
        > (blocks - 1) * geometry.block_size
}

/// True if `op` only frees space. Such an operation bypasses the journal if it must.
fn only_gives_up_space(op: &Op, before: &State) -> bool {
    match op {
        Op::Unlink { .. } | Op::Rmdir { .. } => true,
        Op::Truncate { path, size } => before.node(path).is_some_and(|file| *size <= file.size()),
        _ => false,
    }
}

fn most_blocks(plan: &Plan, op: &Op, states: [&State; 2]) -> u64 {
    let geometry = &plan.geometry;
    let (mut metadata, mut moving) = (0u64, 0u64);
    for path in op.paths() {
        let nodes = states.map(|state| state.node(path));
        for node in nodes.into_iter().flatten() {
            metadata = metadata.saturating_add(own_blocks(plan, op, node));
            moving = moving
                .saturating_add(space::blocks(geometry, node, true, Strictness::ThirdParty).most);
        }
        let has_new_entries = matches!(op, Op::Rename { .. }) || nodes[0].is_none();
        metadata = metadata.saturating_add(blocks_above(plan, path, states[1], has_new_entries));
    }
    // At worst each block that is taken or freed, a DHB included, lies in a group of its own.
    let bitmaps = geometry.group_count().min(moving.saturating_add(2));
    metadata.saturating_add(bitmaps + geometry.rbb_count().min(bitmaps) + plan.udb.len)
}

fn own_blocks(plan: &Plan, op: &Op, node: &Node) -> u64 {
    let geometry = &plan.geometry;
    // The access lists below it may get another parent.
    let is_inherited = matches!(op, Op::Rename { .. } | Op::Set { .. });
    let lists = node.subtree().skip(1).filter(|below| is_inherited && below.has("acl")).count();
    let ddbs = if matches!(op, Op::Rename { .. }) { 0 } else { space::ddbs(geometry, node) };
    ddbs.saturating_add(space::descriptors(geometry, node, true) + lists as u64)
}

/// The quotas above `path`, and the entries of its directory if they change.
fn blocks_above(plan: &Plan, path: &Path, state: &State, has_new_entries: bool) -> u64 {
    let geometry = &plan.geometry;
    let trail = path.split().map(|(parent, _)| state.trail(&parent)).unwrap_or_default();
    let qcbs = trail.iter().map(|dir| space::qcbs(geometry, dir)).sum::<u64>();
    let entries = trail.last().filter(|_| has_new_entries).map_or(0, |dir| {
        DHBS_PER_NAME.min(space::dhbs(geometry, dir, Strictness::ThirdParty).most + 1)
    });
    qcbs + entries
}
