//! eXpFS: one flat table of files of up to four blocks, each with an owner.

mod users;

use std::sync::Arc;

use fsref_spec::expfs::{INODES, MAX_FILE_WORDS, MAX_NAME_BYTES, Machine, rules};
use fsref_spec::xsm::{BLOCK_SIZE, EXECUTABLE_SUFFIX, WORD_SIZE};
use fsref_spec::{
    Blueprint, Caller, Invalid, Kind, Name, Op, Path, Refusal, Rule, Timestamp, Value,
};

use super::xsm::{self, has_unknown_extension};
use crate::cost::{Cost, Demand, Edges, Span, Strictness};
use crate::semantics::{Access, Change, Semantics};
use crate::state::{Node, State};

/// The root file takes one inode.
const MOST_FILES: u64 = INODES - 1;
const KERNEL: u64 = 0;
const ROOT_USER: u64 = 1;
/// The permission by which every user may change a file.
const OPEN: u64 = 1;

struct Expfs(Machine);

pub(crate) fn semantics(blueprint: &Blueprint) -> Result<Arc<dyn Semantics>, Invalid> {
    Ok(Arc::new(Expfs(Machine::plan(blueprint)?)))
}

fn is_executable(name: &Name) -> bool {
    name.as_bytes().ends_with(EXECUTABLE_SUFFIX)
}

/// Makes `file` the type of file that `name` says. Data belongs to `owner`, and is open.
fn give_type(file: &mut Node, name: &Name, owner: u64) {
    let is_data = !is_executable(name);
    file.assign("executable", !is_data);
    file.assign("owner", if is_data { owner } else { KERNEL });
    file.assign("permission", if is_data { OPEN.into() } else { Value::Flag(false) });
}

fn number(node: &Node, key: &str) -> Option<u64> {
    node.attributes.get(key)?.as_number()
}

/// The machine compares numbers by value. So `007` would be the same name as `7`, and `-01` as the
/// `-1` that marks an entry unused.
fn is_misleading_number(name: &[u8]) -> bool {
    let number = str::from_utf8(name).ok().and_then(|text| text.parse::<i64>().ok());
    number.is_some_and(|number| number == -1 || number.to_string().as_bytes() != name)
}

impl Semantics for Expfs {
    fn block_size(&self) -> u64 {
        BLOCK_SIZE
    }

    fn edges(&self) -> Edges {
        Edges { file_sizes: vec![BLOCK_SIZE], entry_counts: vec![MOST_FILES], map_span: None }
    }

    fn cost(&self, state: &State, _: Strictness) -> Cost {
        let files = || state.nodes().filter(|node| !node.is_dir());
        let blocks = files().map(|file| Span::exactly(file.size().div_ceil(BLOCK_SIZE))).sum();
        Cost {
            blocks: Demand { used: blocks, capacity: Machine::USER_AREA.len },
            entries: Some(Demand {
                used: Span::exactly(files().count() as u64),
                capacity: MOST_FILES,
            }),
        }
    }

    fn check_name(&self, name: &Name, kind: Kind) -> Vec<Refusal> {
        let name = name.as_bytes();
        let faults = [
            (kind == Kind::Dir).then_some(Refusal::Unsupported),
            (name.len() > MAX_NAME_BYTES).then_some(Refusal::NameTooLong),
            (name == b"root" || is_misleading_number(name)).then_some(Refusal::InvalidName),
        ];
        faults.into_iter().flatten().collect()
    }

    fn max_file_size(&self, _: &Name) -> u64 {
        MAX_FILE_WORDS * WORD_SIZE
    }

    /// A file that no user makes belongs to `root`, like the files that the course's loader stores.
    fn created(&self, node: &mut Node, name: Option<&Name>, by: &Caller, _: Timestamp) {
        match name {
            Some(name) => give_type(node, name, users::id_of(by).unwrap_or(ROOT_USER)),
            None => node.assign("users", "kernel,root"),
        }
    }

    fn change(&self, file: &mut Node, _: &Name, change: Change, _: Timestamp) -> Vec<Refusal> {
        xsm::change(file, change)
    }

    fn moved(&self, node: &mut Node, to: &Path) -> Vec<Refusal> {
        if let Some((_, name)) = to.split()
            && is_executable(&name) != node.has("executable")
        {
            give_type(node, &name, ROOT_USER);
        }
        Vec::new()
    }

    fn set(&self, state: &mut State, path: &Path, key: &str, value: &Value) -> Vec<Refusal> {
        let is_data = state.node(path).is_some_and(|node| node.has("permission"));
        let value = match (key, value.as_number::<u64>()) {
            ("users", _) if path.is_root() => users::changed_to(&state.root, value),
            ("owner", Some(id)) if is_data && users::exists(&state.root, id) => Some(id.into()),
            ("permission", Some(permission @ (0 | OPEN))) if is_data => Some(permission.into()),
            _ => None,
        };
        state.assign(path, key, value)
    }

    fn permit(&self, trail: &[Arc<Node>], access: Access, caller: &Caller) -> Vec<Refusal> {
        let (Some(user), Some(node)) = (users::id_of(caller), trail.last()) else {
            return Vec::new();
        };
        let is_master = user == ROOT_USER || number(node, "owner") == Some(user);
        let is_allowed = match access {
            Access::Traverse | Access::Read => true,
            Access::Configure => is_master,
            // A new file would belong to the caller.
            Access::Write | Access::Remove if node.is_dir() => users::exists(node, user),
            Access::Write | Access::Remove => {
                !node.has("executable") && (is_master || number(node, "permission") == Some(OPEN))
            }
        };
        Vec::from_iter((!is_allowed).then_some(Refusal::AccessDenied))
    }

    fn slot_size(&self, slot: &str) -> Option<u64> {
        Some(self.0.slot(slot)?.blocks.len * BLOCK_SIZE)
    }

    fn slot_content(&self, data: &[u8]) -> Vec<u8> {
        xsm::words(data)
    }

    /// The loader takes no other names, and the document has no word without a NUL.
    fn may_decline(&self, op: &Op) -> Vec<Refusal> {
        let has_odd_name = op.paths().into_iter().flat_map(Path::names).any(has_unknown_extension);
        let refusals = [
            has_odd_name.then_some(Refusal::InvalidName),
            xsm::writes_nothing_inside_a_word(op).then_some(Refusal::InvalidValue),
            xsm::stores_word_without_nul(op).then_some(Refusal::InvalidValue),
        ];
        refusals.into_iter().flatten().collect()
    }

    fn may_break(&self, name: &Name, rule: &Rule) -> bool {
        let of_content =
            if is_executable(name) { rules::XEXE_HEADER } else { rules::UNTERMINATED_WORD };
        rule == of_content
            || (rule == rules::UNUSUAL_EXTENSION && has_unknown_extension(name.as_bytes()))
    }
}
