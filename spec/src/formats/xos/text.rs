//! Host text to words and back: data as lines, programs as assembly.

use alloc::string::String;
use alloc::vec::Vec;

use super::super::xsm::assembly::{self, Syntax};
use super::super::xsm::text::{
    TEXT_PER_WORD, WORD, ensure_no_nul, first_difference, is_program, pieces, words_of,
};
use crate::xsm::BLOCK_SIZE;
use crate::{Assembled, Invalid, Name, Text};

/// The words that store a host file called `name`. A slot, which has no name, holds a program.
pub fn to_words(name: Option<&Name>, host: &[u8]) -> Result<Vec<u8>, Invalid> {
    if is_program(name) {
        assembly::assemble(host, Syntax::Instructions).map(|program| program.words)
    } else {
        split_data(host)
    }
}

/// Assembles a program for a slot. All slots are treated the same.
pub(super) fn to_slot(_slot: &str, host: &[u8]) -> Result<Assembled, Invalid> {
    assembly::assemble(host, Syntax::Instructions)
}

/// The host file for the words of a file called `name`, or of a slot.
pub fn from_words(name: Option<&Name>, stored: &[u8]) -> Vec<u8> {
    let words = words_of(stored);
    if is_program(name) {
        assembly::disassemble(&words, Syntax::Instructions)
    } else {
        join_data(&words)
    }
}

/// Warnings about text that [`to_words`] cuts or leaves out, each with its line number.
pub fn warnings(name: Option<&Name>, host: &[u8]) -> Vec<String> {
    let program =
        is_program(name).then(|| assembly::assemble(host, Syntax::Instructions).ok()).flatten();
    program.map(|program| program.warnings).unwrap_or_default()
}

/// Describes the change to the words, if [`from_words`] and then [`to_words`] would change them.
pub fn loss(name: Option<&Name>, stored: &[u8]) -> Option<String> {
    let again = to_words(name, &from_words(name, stored));
    if let Some(difference) = first_difference(stored, &again) {
        return Some(difference);
    }
    let again = again.ok()?;
    let [held, needed] = [stored, &again].map(|bytes| (bytes.len() as u64).div_ceil(BLOCK_SIZE));
    (held > needed && !is_program(name))
        .then(|| format!("it has {held} block(s) and would get {needed}"))
}

fn split_data(text: &[u8]) -> Result<Vec<u8>, Invalid> {
    ensure_no_nul(text)?;
    Ok(pieces(text).filter_map(Text::<WORD>::terminated).flat_map(|word| word.0).collect())
}

fn join_data(words: &[&[u8]]) -> Vec<u8> {
    let text = words.concat();
    if pieces(&text).eq(words.iter().copied()) {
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
