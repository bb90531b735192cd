//! EXOS XFS: a file or folder takes its clusters of data, and at least one page that lists them.

use std::sync::Arc;

use fsref_spec::exos::{PackedTime, Plan};
use fsref_spec::{Blueprint, Caller, Invalid, Kind, Name, Op, Path, Refusal, Timestamp, Value};

use crate::cost::{Cost, Demand, Edges, Span, Strictness};
use crate::semantics::{Access, Change, Semantics, read_only};
use crate::state::{Node, State};

const TIMES: [&str; 3] = ["created", "accessed", "modified"];
/// A name field has 128 bytes, with the NUL.
const MOST_ASCII: usize = 127;
const MOST_UTF16: usize = 63;

struct Exos(Plan);

pub(crate) fn semantics(blueprint: &Blueprint) -> Result<Arc<dyn Semantics>, Invalid> {
    Ok(Arc::new(Exos(Plan::new(blueprint)?)))
}

fn storable(time: Timestamp) -> Option<Value> {
    PackedTime::of(time).map(|_| time.into())
}

/// A time that cannot be stored is recorded as none.
fn stamp(node: &mut Node, key: &str, now: Timestamp) {
    node.assign(key, storable(now).unwrap_or(false.into()));
}

fn utf16_len(name: &Name) -> Option<usize> {
    Some(str::from_utf8(name.as_bytes()).ok()?.encode_utf16().count())
}

impl Exos {
    fn root_has_record(&self) -> bool {
        self.0.root_record.len > 0
    }

    fn set_kernel(state: &mut State, path: &Path, on: bool) -> Vec<Refusal> {
        let in_root = path.split().is_some_and(|(parent, _)| parent.is_root());
        if on && !(in_root && state.node(path).is_some_and(|node| !node.is_dir())) {
            return vec![Refusal::InvalidValue];
        }
        state.set_unique_flag(path, "kernel", on);
        // Index 0 means that there is no kernel, so a first record must move to a further slot.
        if let Some(root) = state.node_mut(&Path::root()).filter(|_| on) {
            root.history.add();
            root.history.remove();
        }
        Vec::new()
    }
}

impl Semantics for Exos {
    fn block_size(&self) -> u64 {
        self.0.geometry.cluster_size
    }

    fn edges(&self) -> Edges {
        let geometry = self.0.geometry;
        let steps = |unit: u64| vec![unit, unit * geometry.clusters_per_page()];
        Edges {
            file_sizes: steps(geometry.cluster_size),
            entry_counts: steps(geometry.records_per_cluster()),
            map_span: Some(8 * geometry.cluster_size),
        }
    }

    fn cost(&self, state: &State, strictness: Strictness) -> Cost {
        let (plan, geometry) = (&self.0, self.0.geometry);
        let clusters = |node: &Node| {
            let data = match node.kind {
                Kind::File => Span::exactly(node.size().div_ceil(geometry.cluster_size)),
                Kind::Dir => node
                    .history
                    .slots(strictness)
                    .in_blocks_of(geometry.records_per_cluster(), strictness),
            };
            data + data
                .in_blocks_of(geometry.clusters_per_page(), strictness)
                .map(|pages| pages.max(1))
        };
        let fixed = plan.structures().len - plan.root_page.len + plan.bad.len() as u64;
        let capacity = geometry.allocatable().len - fixed;
        Cost { blocks: Demand { used: state.nodes().map(clusters).sum(), capacity }, entries: None }
    }

    fn check_name(&self, name: &Name, _: Kind) -> Vec<Refusal> {
        let most = if name.as_bytes().is_ascii() { MOST_ASCII } else { MOST_UTF16 };
        match utf16_len(name) {
            Some(len) if len <= most => Vec::new(),
            Some(_) => vec![Refusal::NameTooLong],
            None => vec![Refusal::InvalidName],
        }
    }

    fn max_file_size(&self, _: &Name) -> u64 {
        u64::MAX
    }

    fn created(&self, node: &mut Node, name: Option<&Name>, _: &Caller, now: Timestamp) {
        if name.is_some() || self.root_has_record() {
            TIMES.into_iter().for_each(|key| stamp(node, key, now));
            node.assign("owner", 0);
            node.assign("group", 0);
            node.assign("unicode-name", name.is_some_and(|name| !name.as_bytes().is_ascii()));
        }
    }

    fn change(&self, file: &mut Node, _: &Name, change: Change, now: Timestamp) -> Vec<Refusal> {
        change.apply(file);
        stamp(file, "modified", now);
        Vec::new()
    }

    fn moved(&self, node: &mut Node, to: &Path) -> Vec<Refusal> {
        if let Some((parent, name)) = to.split() {
            node.assign("unicode-name", !name.as_bytes().is_ascii());
            node.assign("kernel", node.has("kernel") && parent.is_root());
        }
        Vec::new()
    }

    fn set(&self, state: &mut State, path: &Path, key: &str, value: &Value) -> Vec<Refusal> {
        let encodable = |&unicode: &bool| {
            path.split().is_some_and(|(_, name)| match unicode {
                true => utf16_len(&name).is_some_and(|len| len <= MOST_UTF16),
                false => name.as_bytes().is_ascii(),
            })
        };
        let value = match (key, value.as_flag()) {
            _ if path.is_root() && !self.root_has_record() => None,
            ("kernel", Some(on)) => return Self::set_kernel(state, path, on),
            ("unicode-name", flag) => flag.filter(encodable).map(Value::from),
            ("owner" | "group", _) => value.as_number::<u32>().map(|_| value.clone()),
            _ if TIMES.contains(&key) => value.as_time().and_then(storable),
            (_, flag) => flag.map(Value::from),
        };
        state.assign(path, key, value)
    }

    fn permit(&self, trail: &[Arc<Node>], access: Access, caller: &Caller) -> Vec<Refusal> {
        let barred =
            !caller.is_kernel() && trail.last().is_some_and(|node| node.has("kernel-only"));
        barred
            .then_some(Refusal::AccessDenied)
            .into_iter()
            .chain(read_only(trail, access))
            .collect()
    }

    fn slot_size(&self, slot: &str) -> Option<u64> {
        (slot == "security" && self.0.security.len > 0).then(|| self.block_size())
    }

    /// A new kernel's record may move to a new cluster, which may need a new page.
    fn may_lack_space(&self, _: &Op, before: &State, after: &State) -> bool {
        let kernel = |state: &State| {
            state
                .root
                .entries
                .iter()
                .find(|(_, node)| node.has("kernel"))
                .map(|(name, _)| name.clone())
        };
        let is_new = kernel(after).is_some_and(|name| {
            before.root.entries.get(&name).is_some_and(|node| !node.has("kernel"))
        });
        is_new && self.cost(before, Strictness::ThirdParty).blocks.free().least < 2
    }
}
