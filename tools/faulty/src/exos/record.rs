//! The record of a file or folder, with its two forms of name and its packed times.

use chrono::{DateTime, Datelike, Timelike};

use super::bugs::*;
use crate::error::{Error, Result, ensure, failed, refuse_if};
use crate::field::until_nul;

pub const LENGTH: u64 = 256;

fields! {
    SIZE 0 8,
    CREATED 8 8,
    ACCESSED 16 8,
    MODIFIED 24 8,
    FIRST_PAGE 32 4,
    ATTRIBUTES 36 4,
    SECURITY 40 4,
    GROUP 44 4,
    OWNER 48 4,
    NAME_FORMAT 52 4,
    NAME 128 128,
}

// Bits of `ATTRIBUTES`.
pub const FOLDER: u64 = 1;
pub const READ_ONLY: u64 = 2;
pub const ATTRIBUTE_NAMES: [(u64, &str); 5] =
    [(READ_ONLY, "read-only"), (4, "system"), (8, "archive"), (16, "hidden"), (32, "executable")];

// Bits of `SECURITY`.
pub const WIPE: u64 = 2;
pub const SECURITY_NAMES: [(u64, &str); 2] = [(1, "kernel-only"), (WIPE, "wipe")];

// Values of `NAME_FORMAT`.
const ASCII: u64 = 0;
pub const UNICODE: u64 = 1;

/// The first bit and the width of each part of a time, from the year down to the millisecond.
const TIME_PARTS: [(u32, u32); 7] =
    [(0, 22), (22, 4), (26, 6), (32, 6), (38, 6), (44, 6), (50, 10)];

/// A record, as yet without a page. `time` is in seconds since 1970.
pub fn new(name: &[u8], is_dir: bool, time: u64) -> Result<Vec<u8>> {
    let mut record = vec![0; LENGTH as usize];
    set_name(&mut record, name)?;
    ATTRIBUTES.set(&mut record, if is_dir { FOLDER } else { 0 });
    for field in [CREATED, ACCESSED, MODIFIED] {
        field.set(&mut record, pack_time(time));
    }
    Ok(record)
}

/// The record that ends a folder.
pub fn end_mark() -> Vec<u8> {
    let mut record = vec![0; LENGTH as usize];
    FIRST_PAGE.set(&mut record, super::END);
    record
}

pub fn is_folder(record: &[u8]) -> bool {
    ATTRIBUTES.get(record) & FOLDER != 0
}

/// The name as UTF-8, or byte for byte if it is stored as ASCII.
pub fn name(record: &[u8]) -> Result<Vec<u8>> {
    let (format, field) = (NAME_FORMAT.get(record), NAME.bytes(record));
    if format != UNICODE {
        ensure(format == ASCII || NAME_FORMAT_AS_FLAG.on(), "a name has an unknown format")?;
        ensure(field.contains(&0), "a name has no end")?;
        return Ok(until_nul(&field[..ASCII_NAME_OF_63.cap(field.len(), 63)]).to_vec());
    }
    let units: Vec<u16> = field.as_chunks().0.iter().copied().map(unit_of).collect();
    let end = units.iter().position(|&unit| ZERO_BYTE_ENDS_UNICODE.narrow(unit.into(), 8) == 0);
    let units = &units[..end.ok_or_else(|| failed("a name has no end"))?];
    let text = if UNITS_AS_BYTES.on() {
        units.iter().map(|&unit| char::from(unit as u8)).collect()
    } else if TWO_BYTES_OF_UTF8.on() {
        units.iter().filter_map(|&unit| char::from_u32(u32::from(unit) & 0x7FF)).collect()
    } else {
        String::from_utf16(units).map_err(|_| failed("a name is not UTF-16"))?
    };
    Ok(text.into_bytes())
}

fn unit_of([low, high]: [u8; 2]) -> u16 {
    let borrow = LOW_BYTE_SIGNED.on() && low > 127;
    u16::from_le_bytes([low, high.wrapping_sub(borrow.into())])
}

pub fn set_name(record: &mut [u8], name: &[u8]) -> Result<()> {
    let text = std::str::from_utf8(name).map_err(|_| Error::Refused("invalid-name"))?;
    if text.is_ascii() {
        refuse_if(
            name.len() > ASCII_NAME_UNENDED.swap(LONGEST_ASCII_NAME_REFUSED.swap(127, 126), 128),
            "name-too-long",
        )?;
        NAME_FORMAT.set(record, ASCII);
        NAME.fill(record, name);
        return Ok(());
    }
    if LATIN_1_AS_ASCII.on() && text.chars().all(|character| character <= '\u{FF}') {
        let bytes: Vec<u8> = text.chars().map(|character| character as u8).collect();
        refuse_if(bytes.len() > 127, "name-too-long")?;
        NAME.fill(record, &bytes);
        return Ok(());
    }
    let mut units: Vec<u16> = text.encode_utf16().collect();
    if CHARACTERS_CUT_TO_UNITS.on() {
        units = text.chars().map(|character| character as u16).collect();
    }
    units.truncate(LONG_UNICODE_NAME_CUT.cap(units.len(), 63));
    let length = UNICODE_MEASURED_IN_UTF8.swap(units.len(), name.len());
    let length = UNICODE_MEASURED_IN_CHARACTERS.swap(length, text.chars().count());
    refuse_if(length > UNICODE_NAME_UNENDED.swap(63, 64), "name-too-long")?;
    NAME_FORMAT.set(record, UNICODE);
    NAME.fill(record, &units.into_iter().flat_map(u16::to_le_bytes).collect::<Vec<u8>>());
    Ok(())
}

/// Packs seconds since 1970. A time beyond the calendar is stored as none.
pub fn pack_time(seconds: u64) -> u64 {
    let time = i64::try_from(seconds).ok().and_then(|seconds| DateTime::from_timestamp(seconds, 0));
    let Some(time) = time else { return 0 };
    let (year, month) = (time.year_ce().1, MONTH_FROM_ZERO.swap(time.month(), time.month0()));
    let parts = [year, month, time.day(), time.hour(), time.minute(), time.second(), 0];
    parts.into_iter().zip(TIME_PARTS).map(|(part, (shift, _))| u64::from(part) << shift).sum()
}

/// A packed time in RFC 3339, unless none was recorded.
pub fn time_text(packed: u64) -> Option<String> {
    let [year, month, day, hour, minute, second, milliseconds] =
        TIME_PARTS.map(|(shift, width)| (packed >> shift) & ((1 << width) - 1));
    let year = YEAR_11_BITS.narrow(year, 11);
    let hour = HOUR_4_BITS.narrow(hour, 4);
    let sign = if year > 9999 { "+" } else { "" };
    let fraction = match MILLISECONDS_8_BITS.narrow(milliseconds, 8) {
        0 => String::new(),
        milliseconds => format!(".{milliseconds:03}"),
    };
    let date = format!("{sign}{year:04}-{month:02}-{day:02}");
    (packed != 0).then(|| format!("{date}T{hour:02}:{minute:02}:{second:02}{fraction}Z"))
}
