//! Parsing and escaping of text.

use alloc::string::{String, ToString};
use alloc::vec::Vec;
use core::fmt::Write;

use crate::{Block, Invalid, Run, Uuid};

/// Reads UTF-8 text that holds no NUL. The error names the cause, and the line of a bad byte.
pub fn from_utf8(bytes: &[u8]) -> Result<&str, Invalid> {
    if bytes.contains(&0) {
        return Err(Invalid::new(
            "the text holds NUL bytes: it is binary, or UTF-16 without a byte-order mark",
        ));
    }
    str::from_utf8(bytes).map_err(|error| {
        let line = bytes[..error.valid_up_to()].split(|&byte| byte == b'\n').count();
        Invalid::new(format!("line {line}: the text is not UTF-8; save it as UTF-8"))
    })
}

/// Drops U+FEFF from the start of `text`, and ends every line in `\n`.
pub fn normalize(text: &str) -> String {
    text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n")
}

/// Reads the id of a user or group: a UUID, or a decimal number for the UUID of that value.
pub fn parse_id(text: &str) -> Result<Uuid, Invalid> {
    let id = text
        .parse::<Uuid>()
        .ok()
        .or(text.parse().ok().map(Uuid::from_u128))
        .filter(|id| !id.is_nil());
    id.ok_or_else(|| Invalid::new(format!("{text:?} is neither a UUID nor a number above 0")))
}

/// Makes bytes from an image safe for a terminal: control characters, characters that reorder
/// text, and bytes that are not UTF-8 become backslash escapes.
pub fn escape(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        let valid = chunk.valid();
        let plain = valid.bytes().take_while(|byte| matches!(byte, b' '..=b'[' | b']'..=b'~'));
        let (plain, rest) = valid.split_at(plain.count());
        text.push_str(plain);
        for letter in rest.chars() {
            let reorders = matches!(letter, '\u{61c}' | '\u{200e}' | '\u{200f}')
                || matches!(letter, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
            match letter.is_control() || reorders || letter == '\\' {
                true => text.extend(letter.escape_default()),
                false => text.push(letter),
            }
        }
        for byte in chunk.invalid() {
            let _ = write!(text, "\\x{byte:02x}");
        }
    }
    text
}

/// Reverses [`escape`]. `None` if `text` has a backslash that begins no valid escape.
pub fn unescape(text: &str) -> Option<Vec<u8>> {
    let (mut bytes, mut rest) = (Vec::new(), text);
    while let Some((plain, escaped)) = rest.split_once('\\') {
        bytes.extend(plain.bytes());
        let (mark, behind) = escaped.split_at_checked(1)?;
        rest = behind;
        match mark {
            "\\" => bytes.push(b'\\'),
            "n" => bytes.push(b'\n'),
            "r" => bytes.push(b'\r'),
            "t" => bytes.push(b'\t'),
            "x" => {
                let (digits, behind) = rest.split_at_checked(2)?;
                bytes.extend(hex::decode(digits).ok()?);
                rest = behind;
            }
            "u" => {
                let (digits, behind) = rest.strip_prefix('{')?.split_once('}')?;
                let letter = char::from_u32(u32::from_str_radix(digits, 16).ok()?)?;
                bytes.extend(letter.to_string().bytes());
                rest = behind;
            }
            _ => return None,
        }
    }
    bytes.extend(rest.bytes());
    Some(bytes)
}

/// Reads a byte count such as `512`, `0x200`, `1440K` or `64MiB`. Every unit is a power of 1024.
pub fn parse_size(text: &str) -> Result<u64, Invalid> {
    if is_hexadecimal(text) {
        return parse_number(text);
    }
    let digits = text.find(|letter: char| !letter.is_ascii_digit()).unwrap_or(text.len());
    let shift = match text[digits..].trim().to_ascii_uppercase().as_str() {
        "" | "B" => Some(0),
        "K" | "KB" | "KIB" => Some(10),
        "M" | "MB" | "MIB" => Some(20),
        "G" | "GB" | "GIB" => Some(30),
        "T" | "TB" | "TIB" => Some(40),
        _ => None,
    };
    let bytes = shift.and_then(|shift| text[..digits].parse::<u64>().ok()?.checked_mul(1 << shift));
    bytes.ok_or_else(|| Invalid::new(format!("{text:?} is not a size such as 512, 1440K or 64MiB")))
}

/// Reads a number in decimal, or in hexadecimal after `0x`.
pub fn parse_number(text: &str) -> Result<u64, Invalid> {
    let number =
        if is_hexadecimal(text) { u64::from_str_radix(&text[2..], 16) } else { text.parse() };
    number.map_err(|_| Invalid::new(format!("{text:?} is not a number")))
}

fn is_hexadecimal(text: &str) -> bool {
    text.starts_with("0x") || text.starts_with("0X")
}

/// Reads a list of bad clusters such as `9,20-24`, which must be `among` the volume's and outside
/// its `structures`. The result is in order, with none twice.
pub(crate) fn parse_blocks(text: &str, among: Run, structures: Run) -> Result<Vec<Block>, Invalid> {
    const MOST: u64 = 1 << 20;
    let mut blocks = Vec::new();
    for part in text.split(',').map(str::trim).filter(|part| !part.is_empty()) {
        let (first, last) = part.split_once('-').unwrap_or((part, part));
        let run = Run::between(Block(parse_number(first)?), Block(parse_number(last)?).plus(1));
        let fault = if run.len == 0 || !among.covers(run) {
            format!("{part} is not within clusters {among}")
        } else if run.overlap(structures).is_some() {
            format!(
                "clusters {structures} hold the volume's own structures; move them with the option for that"
            )
        } else if run.len + blocks.len() as u64 > MOST {
            format!("at most {MOST} can be listed")
        } else {
            blocks.extend(run.blocks());
            continue;
        };
        return Err(Invalid::new(format!("bad-clusters: {fault}")));
    }
    blocks.sort_unstable();
    blocks.dedup();
    Ok(blocks)
}
