//! The conversions between host text and words that both courses share.

use alloc::string::String;
use alloc::vec::Vec;

use super::{EXECUTABLE_SUFFIX, WORD_SIZE};
use crate::text::escape;
use crate::{Invalid, Name};

pub const WORD: usize = WORD_SIZE as usize;
/// The loaders keep the last byte of a word of data for its NUL.
pub const TEXT_PER_WORD: usize = WORD - 1;

/// A slot, which has no name, holds a program.
pub fn is_program(name: Option<&Name>) -> bool {
    name.is_none_or(|name| name.as_bytes().ends_with(EXECUTABLE_SUFFIX))
}

/// The text of each word.
pub fn all_words(stored: &[u8]) -> Vec<&[u8]> {
    stored
        .chunks(WORD)
        .map(|word| word.split(|&byte| byte == 0).next().unwrap_or_default())
        .collect()
}

/// The text of each word, without the empty words at the end.
pub fn words_of(stored: &[u8]) -> Vec<&[u8]> {
    let mut words = all_words(stored);
    while words.pop_if(|word| word.is_empty()).is_some() {}
    words
}

/// Data as a loader takes it: up to 15 bytes at a time, and no further than a newline.
pub fn pieces(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    text.split_inclusive(|&byte| byte == b'\n').flat_map(|line| line.chunks(TEXT_PER_WORD))
}

pub fn ensure_no_nul(text: &[u8]) -> Result<(), Invalid> {
    let Some(at) = text.iter().position(|&byte| byte == 0) else { return Ok(()) };
    Err(Invalid::new(format!(
        "byte {at} is NUL, which no word can hold: the file is binary or UTF-16"
    )))
}

/// Describes the first difference between the `stored` words and their text when stored `again`.
pub fn first_difference(stored: &[u8], again: &Result<Vec<u8>, Invalid>) -> Option<String> {
    let (old, new) = match again {
        Ok(again) => (words_of(stored), words_of(again)),
        Err(why) => return Some(format!("its text would be refused ({why})")),
    };
    let word =
        |words: &[&[u8]], index: usize| escape(words.get(index).copied().unwrap_or_default());
    let index =
        (0..old.len().max(new.len())).find(|&index| word(&old, index) != word(&new, index))?;
    Some(format!(
        "word {index} is `{}` and would become `{}`",
        word(&old, index),
        word(&new, index)
    ))
}
