//! Quotas: the usage below a directory, compared with its limits.

use fsref_spec::afs::QcbEntry;
use fsref_spec::afs::text::Listed;
use fsref_spec::{Path, Refusal};

use super::access::is_for;
use crate::state::{Node, State};

/// The files and directories below `dir`, and the sizes of the files in blocks.
fn totals(dir: &Node, block_size: u64) -> (u64, u64) {
    let blocks =
        dir.subtree().map(|node| node.size().div_ceil(block_size)).fold(0, u64::saturating_add);
    (dir.subtree().count() as u64 - 1, blocks)
}

/// The limits of a directory, with what they count.
pub(super) fn entries(dir: &Node) -> &[QcbEntry] {
    dir.hidden::<Vec<QcbEntry>>().map_or(&[], Vec::as_slice)
}

/// Gives `dir` these entries, and the attributes that show them.
fn store(dir: &mut Node, entries: Vec<QcbEntry>) {
    let first = entries.first().copied();
    dir.assign("quota", QcbEntry::to_value(&entries));
    dir.assign("quota-alarms", QcbEntry::alarms_to_value(&entries));
    dir.hide(Some(entries));
    for (key, count) in [
        ("quota-files", first.map(|entry| entry.files)),
        ("quota-blocks", first.map(|entry| entry.blocks)),
    ] {
        dir.assign(key, count.map_or(false.into(), fsref_spec::Value::from));
    }
}

/// A new quota begins with what is there, even if that is past its limits.
pub(super) fn set(
    state: &mut State,
    path: &Path,
    entries: Option<Vec<QcbEntry>>,
    block_size: u64,
) -> Vec<Refusal> {
    let (Some(dir), Some(entries)) = (state.node_mut(path).filter(|node| node.is_dir()), entries)
    else {
        return vec![Refusal::InvalidValue];
    };
    let (files, blocks) = totals(dir, block_size);
    store(dir, entries.into_iter().map(|entry| QcbEntry { files, blocks, ..entry }).collect());
    Vec::new()
}

/// Brings every quota up to date. Only a count that rises can pass a limit.
pub(super) fn recount(state: &mut State, block_size: u64) -> Vec<Refusal> {
    let (caller, now) = (state.caller.clone(), state.now.seconds().max(0).unsigned_abs());
    let all = state.paths().into_iter().chain([(Path::root(), &*state.root)]);
    let with_quota: Vec<Path> =
        all.filter(|(_, node)| !entries(node).is_empty()).map(|(path, _)| path).collect();
    let mut exceeded = false;
    for path in with_quota {
        let Some(dir) = state.node_mut(&path) else { continue };
        let (files, blocks) = totals(dir, block_size);
        let mut counted = entries(dir).to_vec();
        for entry in &mut counted {
            let passes = |old, new, limit| limit != 0 && new > old && new > limit;
            let is_over = passes(entry.files, files, entry.file_limit)
                || passes(entry.blocks, blocks, entry.hard_limit);
            exceeded |= is_over && is_for(entry.principal(), &caller);
            if entry.blocks <= entry.soft_limit && passes(entry.blocks, blocks, entry.soft_limit) {
                entry.alarm = now;
            }
            (entry.files, entry.blocks) = (files, blocks);
        }
        store(dir, counted);
    }
    Vec::from_iter(exceeded.then_some(Refusal::QuotaExceeded))
}
