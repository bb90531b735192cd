//! The part of the model that XOS and eXpOS share: content is whole words of text.

use fsref_spec::xsm::{DATA_SUFFIX, EXECUTABLE_SUFFIX, WORD_SIZE};
use fsref_spec::{Op, Refusal};

use crate::semantics::Change;
use crate::state::Node;

/// `data` as whole words, with zeroes after each NUL.
pub(super) fn words(data: &[u8]) -> Vec<u8> {
    let mut stored = data.to_vec();
    stored.resize(data.len().next_multiple_of(WORD_SIZE as usize), 0);
    for word in stored.chunks_mut(WORD_SIZE as usize) {
        if let Some(nul) = word.iter().position(|&byte| byte == 0) {
            word[nul..].fill(0);
        }
    }
    stored
}

/// A change begins at the start of a word, and stores whole words.
pub(super) fn change(file: &mut Node, change: Change) -> Vec<Refusal> {
    let position = match change {
        Change::Write { offset, data } => {
            Change::Write { offset, data: &words(data) }.apply(file);
            offset
        }
        Change::Replace(data) => {
            Change::Replace(&words(data)).apply(file);
            0
        }
        Change::Resize(size) => {
            change.apply(file);
            size
        }
    };
    Vec::from_iter((position % WORD_SIZE != 0).then_some(Refusal::InvalidValue))
}

pub(super) fn has_unknown_extension(name: &[u8]) -> bool {
    !name.ends_with(DATA_SUFFIX) && !name.ends_with(EXECUTABLE_SUFFIX)
}

pub(super) fn stores_word_without_nul(op: &Op) -> bool {
    match op {
        Op::Put { data, .. }
        | Op::Write { data, .. }
        | Op::Append { data, .. }
        | Op::WriteSlot { data, .. } => {
            data.0.chunks_exact(WORD_SIZE as usize).any(|word| !word.contains(&0))
        }
        _ => false,
    }
}

/// True for an empty write inside a word. It changes nothing, but a driver may check the offset
/// first.
pub(super) fn writes_nothing_inside_a_word(op: &Op) -> bool {
    matches!(op, Op::Write { offset, data, .. } if data.0.is_empty() && offset % WORD_SIZE != 0)
}
