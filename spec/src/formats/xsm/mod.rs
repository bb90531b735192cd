//! The parts that the XSM disks of XOS and eXpOS share: words of text, blocks of 512 words, a free
//! list, and programs as text. This is not a format of its own.

pub(super) mod assembly;
mod labels;
pub(super) mod text;
mod word;

pub use word::{FreeListEntry, Word};

use crate::{Block, Words};

/// The bytes in a word.
pub const WORD_SIZE: u64 = 16;
/// The words in a block.
pub const BLOCK_WORDS: u64 = 512;
/// The bytes in a block.
pub const BLOCK_SIZE: u64 = BLOCK_WORDS * WORD_SIZE;
/// The suffix of a data file's name.
pub const DATA_SUFFIX: &[u8] = b".dat";
/// The suffix of an executable's name.
pub const EXECUTABLE_SUFFIX: &[u8] = b".xsm";

pub(super) const WORDS: Words = Words { word_size: WORD_SIZE, per_block: BLOCK_WORDS };

/// The byte offset of word `index` of `block`.
pub const fn word_offset(block: Block, index: u64) -> u64 {
    block.0.saturating_mul(BLOCK_SIZE).saturating_add(index.saturating_mul(WORD_SIZE))
}
