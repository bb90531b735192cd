//! WLFS: everything is a chain of at least one cluster, and every node is an entry of one table.

use std::sync::Arc;

use fsref_spec::wlfs::{MAX_FILE_BYTES, Plan};
use fsref_spec::{Blueprint, Caller, Invalid, Kind, Name, Path, Refusal, Timestamp, Value};

use crate::cost::{Cost, Demand, Edges, Span, Strictness};
use crate::semantics::{Access, Change, Semantics, read_only};
use crate::state::{Node, State};

/// The bytes of one slot in a directory.
const SLOT: u64 = 4;
/// The index that no file is given.
const SKIPPED_INDEX: u64 = 0xFFFF;

struct Wlfs(Plan);

pub(crate) fn semantics(blueprint: &Blueprint) -> Result<Arc<dyn Semantics>, Invalid> {
    Ok(Arc::new(Wlfs(Plan::new(blueprint)?)))
}

/// The clock, as far as 32 bits of seconds can follow it.
fn stored(now: Timestamp) -> Timestamp {
    Timestamp::from_seconds(now.seconds().clamp(0, u32::MAX.into()))
}

/// The entries of the file table that hold the root and so many other files.
fn table_entries(files: u64) -> u64 {
    1 + files + u64::from(files >= SKIPPED_INDEX)
}

impl Semantics for Wlfs {
    fn block_size(&self) -> u64 {
        self.0.geometry.cluster_size
    }

    fn edges(&self) -> Edges {
        let geometry = self.0.geometry;
        let entry_counts = vec![geometry.entries_per_cluster() - 1, geometry.payload() / SLOT];
        Edges {
            file_sizes: vec![geometry.payload(), geometry.cluster_size],
            entry_counts,
            map_span: Some(geometry.nibbles_per_cluster()),
        }
    }

    fn cost(&self, state: &State, strictness: Strictness) -> Cost {
        let Plan { geometry, cluster_table, ref bad, .. } = self.0;
        let chain = |node: &Node| match node.kind {
            Kind::File => Span::exactly(node.size()).in_blocks_of(geometry.payload(), strictness),
            Kind::Dir => {
                node.history.slots(strictness).in_blocks_of(geometry.payload() / SLOT, strictness)
            }
        };
        let entries = state.history.slots(strictness).map(table_entries);
        let file_table = entries.in_blocks_of(geometry.entries_per_cluster(), strictness);
        let used = state.nodes().map(|node| chain(node).map(|count| count.max(1))).sum::<Span>()
            + file_table;
        let capacity = geometry.chainable().len - cluster_table.len - bad.len() as u64;
        Cost { blocks: Demand { used, capacity }, entries: None }
    }

    fn check_name(&self, name: &Name, _: Kind) -> Vec<Refusal> {
        Vec::from_iter(
            (name.as_bytes().len() > self.0.geometry.max_name_bytes())
                .then_some(Refusal::NameTooLong),
        )
    }

    fn max_file_size(&self, _: &Name) -> u64 {
        MAX_FILE_BYTES
    }

    fn created(&self, node: &mut Node, _: Option<&Name>, _: &Caller, now: Timestamp) {
        node.assign("created", stored(now));
        node.assign("modified", stored(now));
    }

    fn change(&self, file: &mut Node, _: &Name, change: Change, now: Timestamp) -> Vec<Refusal> {
        change.apply(file);
        file.assign("modified", stored(now));
        Vec::new()
    }

    fn set(&self, state: &mut State, path: &Path, key: &str, value: &Value) -> Vec<Refusal> {
        let fits = |time: &Timestamp| stored(*time).seconds() == time.seconds();
        let value = match key {
            "created" | "modified" => value.as_time().filter(fits).map(stored).map(Value::from),
            _ => value.as_flag().map(Value::from),
        };
        state.assign(path, key, value)
    }

    fn permit(&self, trail: &[Arc<Node>], access: Access, _: &Caller) -> Vec<Refusal> {
        Vec::from_iter(read_only(trail, access))
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_table_has_an_unused_entry_at_index_65_535() {
        assert_eq!([0, 65_534, 65_535].map(super::table_entries), [1, 65_535, 65_537]);
    }
}
