//! AFS: a node takes its MDBs, its lists, and the blocks that describe and hold its content.

mod access;
mod journal;
mod quota;
mod space;

use std::sync::Arc;

use fsref_spec::afs::text::{Attribute, Listed};
use fsref_spec::afs::{
    AcbEntry, AttributeHeader, BOOT_CODE_SLOT, FirstSector, MAX_NAME_BYTES, Plan, QcbEntry,
};
use fsref_spec::{
    Blueprint, Caller, Invalid, Kind, Name, Op, Path, Refusal, Structure, Timestamp, Value,
};

use crate::cost::{Cost, Demand, Edges, Strictness};
use crate::semantics::{Access, Change, Semantics};
use crate::state::{Node, State};

const TIMES: [&str; 3] = ["created", "modified", "accessed"];

struct Afs {
    plan: Plan,
    has_label: bool,
}

pub(crate) fn semantics(blueprint: &Blueprint) -> Result<Arc<dyn Semantics>, Invalid> {
    let has_label = blueprint.label.as_ref().is_some_and(|label| !label.is_empty());
    Ok(Arc::new(Afs { plan: Plan::new(blueprint)?, has_label }))
}

fn stored(now: Timestamp) -> Timestamp {
    Timestamp::from_seconds(now.seconds().max(0))
}

/// The entries of a list attribute.
fn list<T: Listed>(node: &Node, key: &str) -> Vec<T> {
    node.attributes.get(key).and_then(|value| T::parse_all(value).ok()).unwrap_or_default()
}

/// The passphrase that a file is encrypted with.
fn passphrase_of(file: &Node) -> Option<&String> {
    file.hidden()
}

fn is_chunked(node: &Node) -> bool {
    node.has("compressed") || node.has("encrypted")
}

impl Afs {
    /// Stores a file anew, with or without compression or encryption.
    fn recode(&self, state: &mut State, path: &Path, key: &str, on: bool) -> Vec<Refusal> {
        let passphrase = state.caller.passphrase.clone();
        let Some(file) = state.node_mut(path).filter(|node| !node.is_dir()) else {
            return vec![Refusal::InvalidValue];
        };
        let is_locked = match passphrase_of(file) {
            Some(own) => passphrase.as_ref() != Some(own),
            None => key == "encrypted" && on && passphrase.is_none(),
        };
        let was_chunked = is_chunked(file);
        file.assign(key, on);
        file.hide(passphrase.filter(|_| file.has("encrypted")));
        if was_chunked && !is_chunked(file) {
            // Chunks have no holes, so neither has what comes of them.
            file.content.occupy(0..file.size(), self.block_size());
        }
        Vec::from_iter(is_locked.then_some(Refusal::WrongKey))
    }
}

impl Semantics for Afs {
    fn block_size(&self) -> u64 {
        self.plan.geometry.block_size
    }

    fn edges(&self) -> Edges {
        let geometry = self.plan.geometry;
        let (block, chunk) = (geometry.block_size, geometry.chunk_size());
        let file_sizes =
            vec![block, block * geometry.ddb_slots(), chunk, chunk * geometry.chunks_per_ddb()];
        Edges {
            file_sizes,
            entry_counts: vec![geometry.dhb_entries(), 3 * geometry.dhb_entries()],
            map_span: Some(geometry.group_size()),
        }
    }

    fn cost(&self, state: &State, strictness: Strictness) -> Cost {
        let is_named = |node| self.has_label || !std::ptr::eq(node, &*state.root);
        let used = state
            .nodes()
            .map(|node| space::blocks(&self.plan.geometry, node, is_named(node), strictness))
            .sum();
        Cost { blocks: Demand { used, capacity: self.plan.capacity() }, entries: None }
    }

    fn check_name(&self, name: &Name, _: Kind) -> Vec<Refusal> {
        Vec::from_iter((name.as_bytes().len() > MAX_NAME_BYTES).then_some(Refusal::NameTooLong))
    }

    fn max_file_size(&self, _: &Name) -> u64 {
        u64::MAX
    }

    fn created(&self, node: &mut Node, _: Option<&Name>, _: &Caller, now: Timestamp) {
        TIMES.into_iter().for_each(|key| node.assign(key, stored(now)));
    }

    fn change(&self, file: &mut Node, _: &Name, change: Change, now: Timestamp) -> Vec<Refusal> {
        change.apply(file);
        if let Change::Write { offset, data } = change {
            file.content
                .occupy(offset..offset.saturating_add(data.len() as u64), self.block_size());
        }
        file.assign("modified", stored(now));
        Vec::new()
    }

    fn copies_on_write(&self, node: &Node, key: Option<&str>) -> bool {
        key.map_or(is_chunked(node), |key| !TIMES.contains(&key))
    }

    fn set(&self, state: &mut State, path: &Path, key: &str, value: &Value) -> Vec<Refusal> {
        let fits = |extra: &Attribute| {
            AttributeHeader::SIZE + extra.body.len() as u64 <= self.plan.geometry.attribute_room()
        };
        let value = match (key, value.as_flag()) {
            ("compressed" | "encrypted", Some(on)) => return self.recode(state, path, key, on),
            ("quota", _) => {
                return quota::set(state, path, QcbEntry::parse_all(value).ok(), self.block_size());
            }
            ("acl", _) => {
                AcbEntry::parse_all(value).ok().map(|entries| AcbEntry::to_value(&entries))
            }
            ("extra", _) => Attribute::parse_all(value)
                .ok()
                .filter(|all| all.iter().all(fits))
                .map(|all| Attribute::to_value(&all)),
            _ => value
                .as_time()
                .filter(|time| TIMES.contains(&key) && time.seconds() >= 0)
                .map(|time| stored(time).into()),
        };
        state.assign(path, key, value)
    }

    fn permit(&self, trail: &[Arc<Node>], access: Access, caller: &Caller) -> Vec<Refusal> {
        let needs_key = matches!(access, Access::Read | Access::Write);
        let own = trail.last().and_then(|node| passphrase_of(node));
        let is_locked = own.is_some() && own != caller.passphrase.as_ref();
        let refusals = [
            (!access::allows(trail, access, caller)).then_some(Refusal::AccessDenied),
            (needs_key && is_locked).then_some(Refusal::WrongKey),
        ];
        refusals.into_iter().flatten().collect()
    }

    fn settle(&self, state: &mut State) -> Vec<Refusal> {
        quota::recount(state, self.block_size())
    }

    fn slot_size(&self, slot: &str) -> Option<u64> {
        (slot == BOOT_CODE_SLOT).then_some(FirstSector::boot_code.size as u64)
    }

    fn may_lack_space(&self, op: &Op, before: &State, after: &State) -> bool {
        // A move enters its new name before it takes the old one out, which may need a DHB.
        let is_full = || self.cost(before, Strictness::ThirdParty).blocks.free().least == 0;
        let is_move = matches!(op, Op::Rename { .. });
        (is_move && is_full()) || journal::may_overflow(&self.plan, op, before, after)
    }
}
