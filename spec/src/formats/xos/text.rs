//! Host text to words and back: data as lines, programs as assembly.

use super::{BLOCK_SIZE, EXECUTABLE_SUFFIX, WORD_SIZE, assembly};
use crate::text::escape;
use crate::{Invalid, Name, Text};

pub(super) const WORD: usize = WORD_SIZE as usize;
/// The loader keeps the last byte of a word of data for its NUL.
const TEXT_PER_WORD: usize = WORD - 1;

fn is_program(name: Option<&Name>) -> bool {
    name.is_none_or(|name| name.as_bytes().ends_with(EXECUTABLE_SUFFIX))
}

/// The words that store a host file called `name`. A slot, which has no name, holds a program.
pub fn to_words(name: Option<&Name>, host: &[u8]) -> Result<Vec<u8>, Invalid> {
    if is_program(name) {
        assembly::assemble(host).map(|program| program.words)
    } else {
        split_data(host)
    }
}

/// The host file for the words of a file called `name`, or of a slot.
pub fn from_words(name: Option<&Name>, stored: &[u8]) -> Vec<u8> {
    let words = words_of(stored);
    if is_program(name) { assembly::disassemble(&words) } else { join_data(&words) }
}

/// What [`to_words`] cuts or leaves out, each with its line.
pub fn warnings(name: Option<&Name>, host: &[u8]) -> Vec<String> {
    let program = is_program(name).then(|| assembly::assemble(host).ok()).flatten();
    program.map(|program| program.warnings).unwrap_or_default()
}

/// How the words would differ after [`from_words`] and then [`to_words`], if they would.
pub fn loss(name: Option<&Name>, stored: &[u8]) -> Option<String> {
    let again = match to_words(name, &from_words(name, stored)) {
        Ok(again) => again,
        Err(why) => return Some(format!("its text would be refused ({why})")),
    };
    let (old, new) = (words_of(stored), words_of(&again));
    let word =
        |words: &[&[u8]], index: usize| escape(words.get(index).copied().unwrap_or_default());
    if let Some(index) =
        (0..old.len().max(new.len())).find(|&index| word(&old, index) != word(&new, index))
    {
        return Some(format!(
            "word {index} is `{}` and would become `{}`",
            word(&old, index),
            word(&new, index)
        ));
    }
    let [held, needed] = [stored, &again].map(|bytes| (bytes.len() as u64).div_ceil(BLOCK_SIZE));
    (held > needed && !is_program(name))
        .then(|| format!("it has {held} block(s) and would get {needed}"))
}

/// The text of each word, without the empty ones at the end.
fn words_of(stored: &[u8]) -> Vec<&[u8]> {
    let mut words: Vec<&[u8]> = stored.chunks(WORD).map(before_nul).collect();
    while words.pop_if(|word| word.is_empty()).is_some() {}
    words
}

fn before_nul(word: &[u8]) -> &[u8] {
    word.split(|&byte| byte == 0).next().unwrap_or_default()
}

fn data_words(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    text.split_inclusive(|&byte| byte == b'\n').flat_map(|line| line.chunks(TEXT_PER_WORD))
}

fn split_data(text: &[u8]) -> Result<Vec<u8>, Invalid> {
    if let Some(at) = text.iter().position(|&byte| byte == 0) {
        return Err(Invalid::new(format!(
            "byte {at} is NUL, which no word can hold: the file is binary or UTF-16"
        )));
    }
    Ok(data_words(text).filter_map(Text::<WORD>::terminated).flat_map(|word| word.0).collect())
}

fn join_data(words: &[&[u8]]) -> Vec<u8> {
    let text = words.concat();
    if data_words(&text).eq(words.iter().copied()) {
        return text;
    }
    // A kernel wrote here. Only full words that lead up to a newline are still one line.
    let mut lines = Vec::new();
    let mut leads_to_newline = false;
    for word in words.iter().rev() {
        leads_to_newline =
            word.ends_with(b"\n") || (leads_to_newline && word.len() == TEXT_PER_WORD);
        lines.extend([if leads_to_newline { &b""[..] } else { b"\n" }, word]);
    }
    lines.reverse();
    lines.concat()
}
