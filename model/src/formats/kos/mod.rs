//! kOS.FS: a file takes a sector for every 512 bytes, and an index node for every extent.

use std::sync::Arc;

use fsref_spec::kos::{Geometry, MAX_FILE_BYTES, MAX_NAME_BYTES, SECTOR_SIZE};
use fsref_spec::{Blueprint, Invalid, Kind, Name, Op, Path, Refusal, Timestamp, Value};

use crate::cost::{Cost, Demand, Edges, Span, Strictness};
use crate::semantics::{Change, Semantics};
use crate::state::{Node, State};

struct Kos(Geometry);

pub(crate) fn semantics(blueprint: &Blueprint) -> Result<Arc<dyn Semantics>, Invalid> {
    Ok(Arc::new(Kos(Geometry::plan(blueprint)?)))
}

fn sectors(node: &Node) -> u64 {
    node.size().div_ceil(SECTOR_SIZE)
}

/// At worst every sector is an extent of its own.
fn index_nodes(node: &Node) -> Span {
    Span { least: 1, most: if node.has("bootloader") { 1 } else { sectors(node).max(1) } }
}

fn bootloader(state: &State) -> Option<&Node> {
    state.root.subtree().find(|node| node.has("bootloader"))
}

impl Semantics for Kos {
    fn block_size(&self) -> u64 {
        SECTOR_SIZE
    }

    fn edges(&self) -> Edges {
        // An index sector holds 8 nodes, and the root is one of them.
        Edges {
            file_sizes: vec![SECTOR_SIZE, 8 * SECTOR_SIZE],
            entry_counts: vec![7],
            map_span: Some(8 * SECTOR_SIZE),
        }
    }

    fn cost(&self, state: &State, _: Strictness) -> Cost {
        let blocks = state.nodes().map(sectors).map(Span::exactly).sum();
        let entries = state.nodes().map(index_nodes).sum();
        Cost {
            blocks: Demand { used: blocks, capacity: self.0.data_sectors },
            entries: Some(Demand { used: entries, capacity: self.0.index_count }),
        }
    }

    fn check_name(&self, name: &Name, _: Kind) -> Vec<Refusal> {
        Vec::from_iter((name.as_bytes().len() > MAX_NAME_BYTES).then_some(Refusal::NameTooLong))
    }

    fn max_file_size(&self, _: &Name) -> u64 {
        MAX_FILE_BYTES
    }

    fn change(&self, file: &mut Node, _: &Name, change: Change, _: Timestamp) -> Vec<Refusal> {
        change.apply(file);
        // A bootloader always has content, and a device never.
        let forbidden = if file.size() == 0 { "bootloader" } else { "device" };
        Vec::from_iter(file.has(forbidden).then_some(Refusal::InvalidValue))
    }

    fn set(&self, state: &mut State, path: &Path, key: &str, value: &Value) -> Vec<Refusal> {
        let Some(node) = state.node_mut(path) else { return vec![Refusal::NotFound] };
        let has_content = node.size() > 0;
        match (key, value.as_flag()) {
            ("bootloader", Some(on)) if has_content || !on => state.set_unique_flag(path, key, on),
            ("device", _) if value.is_none() => node.assign(key, false),
            ("device", _) if value.as_number::<u16>().is_some() && !has_content => {
                node.assign(key, value.clone());
            }
            _ => return vec![Refusal::InvalidValue],
        }
        Vec::new()
    }

    /// A bootloader that is placed anew needs its sectors in one run. The used sectors cut the
    /// free ones into at most one run more than their number, which bounds the longest.
    fn may_lack_space(&self, _: &Op, before: &State, after: &State) -> bool {
        let Some(new) = bootloader(after) else { return false };
        let was_elsewhere = bootloader(before).is_none_or(|old| !std::ptr::eq(old, new));
        let used: u64 = before.nodes().map(sectors).sum();
        let longest_run = self.0.data_sectors.saturating_sub(used).div_ceil(used + 1);
        was_elsewhere && sectors(new) > longest_run
    }
}
