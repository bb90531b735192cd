//! XOS XFS: one flat table of files, each a basic block and whole blocks of words.

use std::ops::RangeInclusive;
use std::sync::Arc;

use fsref_spec::xos::{
    BLOCK_LIST_ENTRIES, EXECUTABLE_BLOCKS, FAT_ENTRIES, Geometry, HEADER_WORDS, MAX_NAME_BYTES,
    rules,
};
use fsref_spec::xsm::{BLOCK_SIZE, EXECUTABLE_SUFFIX, WORD_SIZE};
use fsref_spec::{
    Blueprint, Caller, Dialect, Invalid, Kind, Name, Op, Path, Refusal, Rule, Timestamp, Value,
};

use super::xsm::{self, has_unknown_extension};
use crate::cost::{Cost, Demand, Edges, Span, Strictness};
use crate::semantics::{Change, Semantics};
use crate::state::{Node, State};

struct Xos(Geometry);

pub(crate) fn semantics(blueprint: &Blueprint) -> Result<Arc<dyn Semantics>, Invalid> {
    Ok(Arc::new(Xos(Geometry::plan(blueprint)?)))
}

impl Xos {
    /// The data blocks that a file of this name may have.
    fn blocks(&self, name: &Name) -> RangeInclusive<u64> {
        match (name.as_bytes().ends_with(EXECUTABLE_SUFFIX), self.0.0) {
            (false, _) => 0..=BLOCK_LIST_ENTRIES,
            (true, Dialect::Upstream) => 1..=EXECUTABLE_BLOCKS,
            (true, Dialect::Document) => EXECUTABLE_BLOCKS..=EXECUTABLE_BLOCKS,
        }
    }

    fn round_up(&self, file: &mut Node, name: &Name) {
        let blocks = file.size().div_ceil(BLOCK_SIZE).max(*self.blocks(name).start());
        file.content.resize(blocks.saturating_mul(BLOCK_SIZE));
    }
}

fn has_word_without_nul(op: &Op) -> bool {
    let fills_word = |word: &str| word.len() as u64 == WORD_SIZE;
    match op {
        Op::Set { value, .. } => {
            value.as_text().is_some_and(|text| text.split(',').any(fills_word))
        }
        _ => xsm::stores_word_without_nul(op),
    }
}

/// A kernel pads a block list with -1, and may go on into the header.
fn is_padding(header: &str) -> bool {
    header.split(',').skip_while(|&word| word == "-1").all(str::is_empty)
}

fn pads_header(op: &Op) -> bool {
    let Op::Set { value, .. } = op else { return false };
    value.as_text().is_some_and(|text| text.starts_with("-1") && is_padding(text))
}

impl Semantics for Xos {
    fn block_size(&self) -> u64 {
        BLOCK_SIZE
    }

    fn edges(&self) -> Edges {
        let blocks = [1, EXECUTABLE_BLOCKS, BLOCK_LIST_ENTRIES];
        Edges {
            file_sizes: blocks.map(|count| count * BLOCK_SIZE).into(),
            entry_counts: vec![FAT_ENTRIES],
            map_span: None,
        }
    }

    fn cost(&self, state: &State, _: Strictness) -> Cost {
        let files = || state.nodes().filter(|node| !node.is_dir());
        let blocks = files().map(|file| Span::exactly(1 + file.size() / BLOCK_SIZE)).sum();
        let entries = Span::exactly(files().count() as u64);
        Cost {
            blocks: Demand { used: blocks, capacity: self.0.user_area().len },
            entries: Some(Demand { used: entries, capacity: FAT_ENTRIES }),
        }
    }

    fn check_name(&self, name: &Name, kind: Kind) -> Vec<Refusal> {
        let name = name.as_bytes();
        let faults = [
            (kind == Kind::Dir).then_some(Refusal::Unsupported),
            (name.len() > MAX_NAME_BYTES).then_some(Refusal::NameTooLong),
            (name == b"-1").then_some(Refusal::InvalidName),
        ];
        faults.into_iter().flatten().collect()
    }

    fn max_file_size(&self, name: &Name) -> u64 {
        self.blocks(name).end() * BLOCK_SIZE
    }

    fn created(&self, node: &mut Node, name: Option<&Name>, _: &Caller, _: Timestamp) {
        if let Some(name) = name.filter(|_| !node.is_dir()) {
            self.round_up(node, name);
        }
    }

    fn change(&self, file: &mut Node, name: &Name, change: Change, _: Timestamp) -> Vec<Refusal> {
        let refusals = xsm::change(file, change);
        self.round_up(file, name);
        refusals
    }

    /// The name says what kind of file it is, so a new name must suit the file's size.
    fn moved(&self, node: &mut Node, to: &Path) -> Vec<Refusal> {
        let suits = |(_, name)| self.blocks(&name).contains(&(node.size() / BLOCK_SIZE));
        Vec::from_iter((!to.split().is_some_and(suits)).then_some(Refusal::InvalidName))
    }

    fn set(&self, state: &mut State, path: &Path, key: &str, value: &Value) -> Vec<Refusal> {
        let fits = |text: &&str| {
            let is_word = |word: &str| word.len() as u64 <= WORD_SIZE && !word.contains('\0');
            text.split(',').all(is_word) && text.split(',').count() as u64 <= HEADER_WORDS
        };
        match (state.node_mut(path).filter(|node| !node.is_dir()), value.as_text().filter(fits)) {
            (Some(file), Some(text)) if is_padding(text) => file.assign(key, false),
            (Some(file), Some(text)) => file.assign(key, text.trim_end_matches(',')),
            _ => return vec![Refusal::InvalidValue],
        }
        Vec::new()
    }

    fn slot_size(&self, slot: &str) -> Option<u64> {
        Some(self.0.slot(slot)?.len * BLOCK_SIZE)
    }

    fn slot_content(&self, data: &[u8]) -> Vec<u8> {
        xsm::words(data)
    }

    /// The document has no such names and words, though kernels and the loader write them.
    fn may_decline(&self, op: &Op) -> Vec<Refusal> {
        let has_odd_name = op.paths().into_iter().flat_map(Path::names).any(has_unknown_extension);
        let refusals = [
            has_odd_name.then_some(Refusal::InvalidName),
            xsm::writes_nothing_inside_a_word(op).then_some(Refusal::InvalidValue),
            (has_word_without_nul(op) || pads_header(op)).then_some(Refusal::InvalidValue),
        ];
        refusals.into_iter().flatten().collect()
    }

    fn may_break(&self, name: &Name, rule: &Rule) -> bool {
        rule == rules::UNKNOWN_EXTENSION && has_unknown_extension(name.as_bytes())
    }
}
