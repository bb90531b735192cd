//! A program as text, and as two words for each instruction.

use super::text::WORD;
use super::{BLOCK_LIST_ENTRIES, BLOCK_WORDS};
use crate::text::{decode, escape};
use crate::{Invalid, Text};

/// The most of a string that the course's loader keeps.
const STRING_BYTES: usize = 13;
/// Our own line, which says at which word the next instruction lies.
const ORIGIN: &str = ".org";
const COMMENT_MARKS: [&str; 3] = ["//", ";", "#"];
const MOST_WORDS: u64 = BLOCK_LIST_ENTRIES * BLOCK_WORDS;

#[derive(Default)]
pub(super) struct Program {
    pub words: Vec<u8>,
    /// What was cut or left out.
    pub warnings: Vec<String>,
}

pub(super) fn assemble(source: &[u8]) -> Result<Program, Invalid> {
    let mut program = Program::default();
    for (number, line) in (1u64..).zip(decode(source)?.lines()) {
        let on_line = |text: String| format!("line {number}: {text}");
        let warnings = program.add_line(line).map_err(|why| Invalid::new(on_line(why)))?;
        program.warnings.extend(warnings.into_iter().map(on_line));
    }
    Ok(program)
}

impl Program {
    /// Returns the line's warnings.
    fn add_line(&mut self, line: &str) -> Result<Vec<String>, String> {
        let mut warnings = Vec::new();
        let comment = outside_strings(line)
            .find(|&at| COMMENT_MARKS.iter().any(|mark| line[at..].starts_with(mark)));
        if comment.is_some() {
            warnings.push(
                "the comment is left out; the course's loader would store it as code".to_owned(),
            );
        }
        // Files that were joined have a byte-order mark at the start of each part.
        let is_padding = |letter: char| letter.is_whitespace() || letter == '\u{feff}';
        let code = line[..comment.unwrap_or(line.len())].trim_matches(is_padding);
        match code.split_once(char::is_whitespace).unwrap_or((code, "")) {
            ("", _) => {}
            (ORIGIN, address) => self.skip_to(address.trim())?,
            (mnemonic, operands) => self.add_instruction(mnemonic, operands, &mut warnings)?,
        }
        Ok(warnings)
    }

    fn skip_to(&mut self, address: &str) -> Result<(), String> {
        let next = (self.words.len() / WORD) as u64;
        let address = address
            .parse()
            .ok()
            .filter(|word: &u64| word.is_multiple_of(2) && (next..=MOST_WORDS).contains(word));
        let address = address
            .ok_or_else(|| format!("{ORIGIN} takes an even number from {next} to {MOST_WORDS}"))?;
        self.words.resize(address as usize * WORD, 0);
        Ok(())
    }

    /// The mnemonic with its first operand, and then the second operand or nothing.
    fn add_instruction(
        &mut self,
        mnemonic: &str,
        operands: &str,
        warnings: &mut Vec<String>,
    ) -> Result<(), String> {
        if operands.matches('"').count() % 2 == 1 {
            return Err("a string is not closed".to_owned());
        }
        let pair = match split_operands(operands)[..] {
            [""] => [mnemonic.to_owned(), String::new()],
            [only] => [format!("{mnemonic} {only}"), String::new()],
            ["", _] | [_, ""] => return Err("an operand is missing beside the comma".to_owned()),
            [first, second] => {
                let cut = cut_string(second);
                warnings.extend(cut.iter().map(|cut| {
                    format!("the string is cut to {}, as by the course's loader", shown(cut))
                }));
                [format!("{mnemonic} {first},"), cut.unwrap_or_else(|| second.to_owned())]
            }
            _ => return Err("an instruction has two operands at most".to_owned()),
        };
        for part in pair {
            let word = Text::<WORD>::filling(part.as_bytes()).filter(|_| !part.contains('\0'));
            let word = word.ok_or_else(|| {
                format!("`{}` has {} bytes, and a word holds {WORD}", shown(&part), part.len())
            })?;
            self.words.extend(word.0);
        }
        Ok(())
    }
}

/// The offsets of the characters that are in no string.
fn outside_strings(text: &str) -> impl Iterator<Item = usize> {
    let mut is_quoted = false;
    text.char_indices().filter_map(move |(at, letter)| {
        is_quoted ^= letter == '"';
        (!is_quoted).then_some(at)
    })
}

fn split_operands(text: &str) -> Vec<&str> {
    let commas = outside_strings(text).filter(|&at| text[at..].starts_with(','));
    let (mut operands, mut start) = (Vec::new(), 0);
    for end in commas.chain([text.len()]) {
        operands.push(text[start..end].trim());
        start = end + 1;
    }
    operands
}

/// What the loader keeps of `operand`, if that is a string and too long.
fn cut_string(operand: &str) -> Option<String> {
    let text = operand.strip_prefix('"')?.strip_suffix('"').filter(|text| !text.contains('"'))?;
    (text.len() > STRING_BYTES)
        .then(|| format!("\"{}\"", &text[..text.floor_char_boundary(STRING_BYTES)]))
}

fn shown(text: &str) -> String {
    escape(&text.as_bytes()[..text.floor_char_boundary(40)])
}

/// A line for each instruction, and one that gives the address of any behind a gap.
pub(super) fn disassemble(words: &[&[u8]]) -> Vec<u8> {
    let (mut text, mut is_behind_gap) = (Vec::new(), false);
    for (address, pair) in (0..).step_by(2).zip(words.chunks(2)) {
        let parts: Vec<&[u8]> = pair.iter().map(|word| word.trim_ascii()).collect();
        let line = parts.join(&b' ');
        let line = line.trim_ascii();
        if !line.is_empty() {
            if is_behind_gap {
                text.extend(format!("{ORIGIN} {address}\n").bytes());
            }
            text.extend(line.iter().chain(b"\n"));
        }
        is_behind_gap = line.is_empty();
    }
    text
}
