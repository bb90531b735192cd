//! Words that hold numbers, and the free list that is made of them.

use alloc::string::ToString;
use core::fmt;

use binrw::{BinRead, BinWrite};

use crate::text::escape;
use crate::{Block, FieldType, Shape, Text};

structures! {
    /// One of the 512 words of the free list.
    pub struct FreeListEntry {
        /// `1` if the block of this number is used; `0` or empty if it is free.
        used: Word,
    }
}

/// A word that is meant to hold a number.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, BinRead, BinWrite)]
pub struct Word(pub Text<16>);

impl FieldType for Word {
    const SIZE: usize = 16;
    const SHAPE: Shape = Shape::Decimal;
}

impl Word {
    /// The word that spells `number`.
    pub fn of(number: i32) -> Self {
        Self(Text::terminated(number.to_string().as_bytes()).expect("11 characters at most"))
    }

    /// The word that names `block`.
    pub fn naming(block: Block) -> Self {
        Self::of(i32::try_from(block.0).unwrap_or(i32::MAX))
    }

    /// The word as a number. An empty word is 0, and white space around the digits is ignored.
    pub fn number(&self) -> Option<i64> {
        match self.0.text().trim_ascii() {
            b"" => Some(0),
            // Most words of a disk are one of these.
            b"-1" => Some(-1),
            &[digit @ b'0'..=b'9'] => Some((digit - b'0').into()),
            digits => str::from_utf8(digits).ok()?.parse().ok(),
        }
    }

    /// The word as a number, as the eXpOS machine reads it: white space makes it text.
    pub fn strict_number(&self) -> Option<i64> {
        self.number().filter(|_| !self.0.text().iter().any(u8::is_ascii_whitespace))
    }

    /// The block that this word names, if it is a number above 0.
    pub fn block(&self) -> Option<Block> {
        u64::try_from(self.number()?).ok().filter(|&number| number > 0).map(Block)
    }
}

impl fmt::Display for Word {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "\"{}\"", escape(self.0.text()))
    }
}
