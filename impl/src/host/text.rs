//! Text files, in the encodings that editors and shells save.

use std::borrow::Cow;

use encoding_rs::UTF_8;
use fsref_spec::text::{from_utf8, normalize};
use fsref_spec::{Conversion, Invalid, Name};

/// Reads a text file in UTF-8, or in UTF-16 with a byte-order mark. The mark is dropped and every
/// line ends in `\n`.
pub fn decode_text(saved: &[u8]) -> Result<String, Invalid> {
    // `encoding_rs` knows no UTF-32, and would take its little-endian mark for that of UTF-16.
    if matches!(saved, [0xFF, 0xFE, 0, 0, ..] | [0, 0, 0xFE, 0xFF, ..]) {
        return Err(Invalid::new("the text is UTF-32; save it as UTF-8"));
    }
    match UTF_8.decode(saved) {
        // `from_utf8` also finds a NUL, and names the line of a bad byte.
        (_, encoding, _) if encoding == UTF_8 => from_utf8(saved).map(normalize),
        (text, _, false) => Ok(normalize(&text)),
        (_, _, true) => Err(Invalid::new("the UTF-16 text is damaged")),
    }
}

/// The bytes of the host file `name` as `conversion` takes them: a program in UTF-8, and data as it
/// was saved. A slot has no name.
pub fn decode_if_program<'a>(
    conversion: Conversion,
    name: Option<&Name>,
    saved: &'a [u8],
) -> Result<Cow<'a, [u8]>, Invalid> {
    if (conversion.is_program)(name) {
        Ok(decode_text(saved)?.into_bytes().into())
    } else {
        Ok(saved.into())
    }
}
