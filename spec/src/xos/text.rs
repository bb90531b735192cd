//! Host text to words and back: data as lines, programs as assembly.

use super::{EXECUTABLE_SUFFIX, WORD_SIZE};
use crate::{Invalid, Name, Text};

const WORD: usize = WORD_SIZE as usize;
/// A word's last byte is its NUL.
const TEXT_PER_WORD: usize = WORD - 1;

fn is_program(name: Option<&Name>) -> bool {
    name.is_none_or(|name| name.as_bytes().ends_with(EXECUTABLE_SUFFIX))
}

/// The words that store a host file called `name`. A slot, which has no name, holds a program.
pub fn to_words(name: Option<&Name>, host: &[u8]) -> Result<Vec<u8>, Invalid> {
    if is_program(name) { assemble(host) } else { split_data(host) }
}

/// The host file for the words of a file called `name`, or of a slot.
pub fn from_words(name: Option<&Name>, stored: &[u8]) -> Vec<u8> {
    let mut words: Vec<&[u8]> = stored.chunks(WORD).map(before_nul).collect();
    while words.pop_if(|word| word.is_empty()).is_some() {}
    if is_program(name) { disassemble(&words) } else { join_data(&words) }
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

fn assemble(source: &[u8]) -> Result<Vec<u8>, Invalid> {
    let mut stored = Vec::new();
    for (number, line) in (1u64..).zip(crate::text::decode(source)?.lines()) {
        // Files that were joined have a byte-order mark at the start of each part.
        let line = line.trim_matches(|letter: char| letter.is_whitespace() || letter == '\u{feff}');
        if line.is_empty() {
            continue;
        }
        let fault = |why: String| Invalid::new(format!("line {number}: {why}"));
        for part in instruction_words(line).map_err(|why| fault(why.to_owned()))? {
            let word = Text::<WORD>::terminated(part.as_bytes()).filter(|_| !part.contains('\0'));
            let shown: String = part.chars().take(40).flat_map(char::escape_debug).collect();
            stored.extend(word.map(|word| word.0).ok_or_else(|| {
                fault(format!("`{shown}` has {} bytes, and a word holds 15", part.len()))
            })?);
        }
    }
    Ok(stored)
}

/// The mnemonic with its first operand, and the second operand or nothing.
fn instruction_words(line: &str) -> Result<[String; 2], &'static str> {
    let (mnemonic, operands) = line.split_once(char::is_whitespace).unwrap_or((line, ""));
    let mut quoted = false;
    let separator = |letter| {
        quoted ^= letter == '"';
        letter == ',' && !quoted
    };
    let operands: Vec<&str> = operands.split(separator).map(str::trim).collect();
    match operands[..] {
        _ if quoted => Err("a string is not closed"),
        [""] => Ok([mnemonic.to_owned(), String::new()]),
        [only] => Ok([format!("{mnemonic} {only}"), String::new()]),
        ["", _] | [_, ""] => Err("an operand is missing beside the comma"),
        [first, second] => Ok([format!("{mnemonic} {first},"), second.to_owned()]),
        _ => Err("an instruction has two operands at most"),
    }
}

fn disassemble(words: &[&[u8]]) -> Vec<u8> {
    let line = |pair: &[&[u8]]| {
        let parts: Vec<&[u8]> = pair.iter().map(|word| word.trim_ascii()).collect();
        [parts.join(&b' ').trim_ascii(), b"\n"].concat()
    };
    words.chunks(2).flat_map(line).collect()
}
