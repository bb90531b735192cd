//! The 512 bytes in front of each member of a tar file.

use std::ops::Range;

pub const RECORD: u64 = 512;

const NAME: Range<usize> = 0..100;
const MODE: Range<usize> = 100..108;
const SIZE: Range<usize> = 124..136;
const MODIFIED: Range<usize> = 136..148;
const CHECKSUM: Range<usize> = 148..156;
const TYPE: usize = 156;
const LINK_TARGET: Range<usize> = 157..257;
const MAGIC: Range<usize> = 257..263;
const PREFIX: Range<usize> = 345..500;

/// A record that may be a header. A number is `None` if its field holds something else.
pub struct Header(pub [u8; RECORD as usize]);

impl Header {
    pub fn is_blank(&self) -> bool {
        self.0 == [0; RECORD as usize]
    }

    /// True if the header has the `ustar` magic. The oldest tar files and labels have none.
    pub fn has_magic(&self) -> bool {
        matches!(&self.0[MAGIC], b"ustar\0" | b"ustar ")
    }

    /// Some old programs sum the bytes as signed numbers.
    pub fn has_right_checksum(&self) -> bool {
        let mut summed = self.0;
        summed[CHECKSUM].fill(b' ');
        let unsigned: i64 = summed.iter().map(|&byte| i64::from(byte)).sum();
        let signed: i64 = summed.iter().map(|&byte| i64::from(byte.cast_signed())).sum();
        octal(&self.0[CHECKSUM]).is_some_and(|sum| sum > 0 && [unsigned, signed].contains(&sum))
    }

    pub fn type_flag(&self) -> u8 {
        self.0[TYPE]
    }

    pub fn path(&self) -> Vec<u8> {
        let (prefix, name) = (up_to_nul(&self.0[PREFIX]), up_to_nul(&self.0[NAME]));
        // GNU's headers have times where those of POSIX have the prefix.
        let has_prefix = self.0[MAGIC] == *b"ustar\0" && !prefix.is_empty();
        if has_prefix { [prefix, b"/", name].concat() } else { name.to_vec() }
    }

    pub fn link_target(&self) -> Vec<u8> {
        up_to_nul(&self.0[LINK_TARGET]).to_vec()
    }

    pub fn mode(&self) -> Option<u32> {
        number(&self.0[MODE])?.try_into().ok()
    }

    pub fn size(&self) -> Option<u64> {
        number(&self.0[SIZE])?.try_into().ok()
    }

    /// In seconds since 1970.
    pub fn modified(&self) -> Option<i64> {
        number(&self.0[MODIFIED])
    }
}

pub fn up_to_nul(field: &[u8]) -> &[u8] {
    field.split(|&byte| byte == 0).next().unwrap_or_default()
}

/// Parses a number. One that octal cannot hold is in signed base 256, after a first bit of 1.
fn number(field: &[u8]) -> Option<i64> {
    let (sign, digits) = match field {
        [0x80, digits @ ..] => (0, digits),
        [0xFF, digits @ ..] => (-1, digits),
        _ => return octal(field),
    };
    digits.iter().try_fold(sign, |high: i64, &low| high.checked_mul(256)?.checked_add(low.into()))
}

/// A field without digits is 0.
fn octal(field: &[u8]) -> Option<i64> {
    up_to_nul(field).trim_ascii().iter().try_fold(0, |high: i64, &digit| {
        high.checked_mul(8)?.checked_add(char::from(digit).to_digit(8)?.into())
    })
}
