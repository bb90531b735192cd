//! Turning the text of a host file into words.

use super::WORD;
use super::bugs::*;
use crate::error::{Error, Result, refuse_if};

/// The bytes of a word that leave room for its NUL.
const WORD_TEXT: usize = WORD as usize - 1;
/// What the course's loader keeps of a string, between the quotes.
const LONGEST_STRING: usize = 13;

pub type Word = Vec<u8>;

/// The words of a data file: each line begins a new one.
pub fn data_words(text: &[u8]) -> Result<Vec<Word>> {
    refuse_if(text.contains(&0), "invalid-value")?;
    let step = LONG_LINE_LOSES_BYTE.swap(WORD_TEXT, WORD_TEXT + 1);
    let lines = text
        .split_inclusive(|&byte| byte == b'\n')
        .filter(|line| !(BLANK_LINES_DROPPED.on() && line == b"\n"))
        .filter(|line| line.ends_with(b"\n") || !UNENDED_LINE_DROPPED.on());
    let parts = lines.flat_map(|line| {
        let is_lost = move |part: &[u8]| LONE_NEWLINE_LOST.on() && line.len() > 1 && part == b"\n";
        line[..LINE_BUFFER_256.cap(line.len(), 255)].chunks(step).filter(move |part| !is_lost(part))
    });
    Ok(parts.map(|part| part[..part.len().min(WORD_TEXT)].to_vec()).collect())
}

/// The words of a program: two for each instruction.
pub fn program_words(text: &[u8]) -> Result<Vec<Word>> {
    let text = as_utf8(text);
    refuse_if(text.contains(&0), "invalid-value")?;
    let mut words = Vec::new();
    for line in text.split(|&byte| byte == b'\n') {
        let line = without_comment(line).trim_ascii();
        if let Some(place) = line.strip_prefix(b".org ") {
            words.resize(origin(place, words.len())?, Word::new());
        } else if !line.is_empty() {
            words.extend(instruction(line)?);
        }
    }
    Ok(words)
}

/// The word at which a line `.org N` puts the code behind it. It cannot lead backwards.
fn origin(place: &[u8], so_far: usize) -> Result<usize> {
    let place = String::from_utf8_lossy(place).trim().parse::<u16>().ok().map(usize::from);
    place.filter(|&place| place >= so_far).ok_or(Error::Refused("invalid-value"))
}

/// Takes off a byte-order mark, and decodes UTF-16 if that is what it announces.
fn as_utf8(text: &[u8]) -> Vec<u8> {
    let decode = |units: &[u8], unit: fn([u8; 2]) -> u16| {
        let units: Vec<u16> = units.as_chunks().0.iter().copied().map(unit).collect();
        String::from_utf16_lossy(&units).into_bytes()
    };
    match text {
        [0xFF, 0xFE, units @ ..] => decode(units, u16::from_le_bytes),
        [0xFE, 0xFF, units @ ..] => decode(units, u16::from_be_bytes),
        [0xEF, 0xBB, 0xBF, rest @ ..] | rest => rest.to_vec(),
    }
}

/// The first place outside a string at which the rest of the line passes a test.
fn find_outside_string(line: &[u8], test: impl Fn(&[u8]) -> bool) -> Option<usize> {
    let mut in_string = false;
    (0..line.len()).find(|&at| {
        in_string ^= line[at] == b'"';
        !in_string && test(&line[at..])
    })
}

fn without_comment(line: &[u8]) -> &[u8] {
    let start =
        find_outside_string(line, |rest| matches!(rest, [b';' | b'#', ..] | [b'/', b'/', ..]));
    &line[..start.unwrap_or(line.len())]
}

fn instruction(line: &[u8]) -> Result<[Word; 2]> {
    let mut line = line.to_vec();
    line.dedup_by(|second, first| {
        SPACES_OF_STRING_SQUEEZED.on() && (*first, *second) == (b' ', b' ')
    });
    let mnemonic_end = line.iter().position(u8::is_ascii_whitespace).unwrap_or(line.len());
    let (mnemonic, operands) = line.split_at(mnemonic_end);
    let words = match find_outside_string(operands, |rest| rest[0] == b',') {
        Some(comma) => {
            let first = [mnemonic, b" ", &operand(&operands[..comma]), b","].concat();
            [first, operand(&operands[comma + 1..])]
        }
        None if operands.is_empty() => [mnemonic.to_vec(), Word::new()],
        None => [[mnemonic, b" ", &operand(operands)].concat(), Word::new()],
    };
    refuse_if(words.iter().any(|word| word.len() > WORD_TEXT), "invalid-value")?;
    Ok(words)
}

fn operand(mut text: &[u8]) -> Word {
    if STRING_CUT_AT_COMMA.on() {
        text = text.split(|&byte| byte == b',').next().unwrap_or_default();
    }
    match text.trim_ascii() {
        [b'"', string @ .., b'"'] => {
            [b"\"", &string[..string.len().min(STRING_OF_12.swap(LONGEST_STRING, 12))], b"\""]
                .concat()
        }
        other => other.to_vec(),
    }
}
