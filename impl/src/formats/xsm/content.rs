//! Content as words.

use fsref_spec::Block;
use fsref_spec::xsm::{BLOCK_SIZE, WORD_SIZE, word_offset};

use crate::Result;
use crate::interface::driver::invalid_value;
use crate::storage::store::Store;

pub const WORD: usize = WORD_SIZE as usize;

/// Zeroes what lies behind the NUL of each word that has one.
pub fn clean(words: &mut [u8]) {
    for word in words.chunks_mut(WORD) {
        if let Some(nul) = word.iter().position(|&byte| byte == 0) {
            word[nul..].fill(0);
        }
    }
}

/// `bytes` as whole words, with zeroes behind each NUL.
pub fn to_words(mut bytes: Vec<u8>) -> Vec<u8> {
    bytes.resize(bytes.len().next_multiple_of(WORD), 0);
    clean(&mut bytes);
    bytes
}

pub fn ensure_whole_words(position: u64) -> Result<()> {
    match position % WORD_SIZE {
        0 => Ok(()),
        _ => Err(invalid_value(format!("byte {position} is not the start of a 16-byte word"))),
    }
}

/// Reads from the byte `offset` of a file up to the end of `block`, which holds that byte.
pub fn read_in_block(
    store: &mut Store,
    block: Block,
    offset: u64,
    buffer: &mut [u8],
) -> Result<usize> {
    let mut words = store.bytes(word_offset(block, 0), BLOCK_SIZE)?;
    clean(&mut words);
    let rest = &words[(offset % BLOCK_SIZE) as usize..];
    let count = rest.len().min(buffer.len());
    buffer[..count].copy_from_slice(&rest[..count]);
    Ok(count)
}
