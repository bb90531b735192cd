//! The codecs of XOS XFS.

use crate::xsm::Word;
use crate::{Bytes, Text};

structures! {
    /// One of the 64 entries of the FAT.
    pub struct FatEntry {
        /// The file's name; `-1` when unused.
        name: Text<16>,
        /// 512 times the number of its data blocks.
        size: Word,
        /// The number of its basic block; `-1` when unused.
        basic_block: Word,
        /// Five words with no meaning, which a writer keeps.
        spare: Bytes<80>,
    }

    /// One of the first 256 words of a basic block.
    pub struct BlockListEntry {
        /// The number of a data block; `0`, `-1` or empty ends the list.
        block: Word,
    }
}

impl FatEntry {
    /// An entry that holds no file.
    pub fn unused() -> Self {
        let minus_one = Word::of(-1);
        Self { name: minus_one.0, size: Word::of(0), basic_block: minus_one, ..Self::default() }
    }
}
