//! XOS XFS: 512 blocks of words of text, with one table of files and no directories.

pub mod bugs;
pub mod checker;
mod loader;
pub mod reader;
pub mod writer;

use crate::field::Field;

const WORD: u64 = 16;
const WORDS_PER_BLOCK: u64 = 512;
const BLOCK: u64 = WORD * WORDS_PER_BLOCK;
const BLOCK_COUNT: u64 = 512;
const FIRST_SWAP_BLOCK: u64 = 448;
const FAT_ENTRIES: u64 = 64;
const ENTRY_SIZE: usize = 8 * WORD as usize;
/// The words of a basic block that list data blocks. The others are its header.
const LIST_WORDS: u64 = 256;
const LONGEST_NAME: usize = 15;

mod entry {
    fields! {
        NAME 0 16,
        SIZE 16 16,
        BASIC_BLOCK 32 16,
    }
}

/// What the profiles differ in.
struct Layout {
    fat: u64,
    free_list: u64,
    /// The blocks below this one must be marked used.
    system_end: u64,
    first_user_block: u64,
    /// What fills a block list behind its end.
    padding: &'static [u8],
    /// The fewest data blocks of an executable.
    shortest_program: u64,
}

impl Layout {
    fn of(upstream: bool) -> &'static Layout {
        if upstream { &UPSTREAM } else { &DOCUMENT }
    }
}

const DOCUMENT: Layout = Layout {
    fat: 10,
    free_list: 11,
    system_end: 13,
    first_user_block: 16,
    padding: b"0",
    shortest_program: 3,
};

const UPSTREAM: Layout = Layout {
    fat: 19,
    free_list: 20,
    system_end: 24,
    first_user_block: 24,
    padding: b"-1",
    shortest_program: 1,
};

fn word(index: u64) -> Field {
    Field::element(index, WORD as usize)
}

fn is_program(name: &[u8]) -> bool {
    name.ends_with(b".xsm")
}
