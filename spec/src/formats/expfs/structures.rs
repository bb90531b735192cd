//! The codecs of eXpFS.

use super::super::xsm::Word;
use super::{Machine, kind};
use crate::{Bytes, Field, Text};

structures! {
    /// One of the 60 entries of the inode table.
    pub struct Inode {
        /// The type: 1 for the root file, 2 for data, 3 for an executable.
        kind: Word,
        /// The file's name; `-1` when unused.
        name: Text<16>,
        /// The words in the file, from 0 to 2048.
        size: Word,
        /// The ID of the user who owns it.
        owner: Word,
        /// 0 if it is exclusive, 1 if it is open; `-1` for an executable.
        permission: Word,
        /// Three words with no meaning, which a writer keeps.
        spare: Bytes<48>,
        /// The block with words 0 to 511, or `-1`.
        block_0: Word,
        /// The block with words 512 to 1023, or `-1`.
        block_1: Word,
        /// The block with words 1024 to 1535, or `-1`.
        block_2: Word,
        /// The block with words 1536 to 2047, or `-1`.
        block_3: Word,
        /// Four more words with no meaning, which a writer keeps.
        more_spare: Bytes<64>,
    }

    /// One of the 16 entries of the user table.
    pub struct UserEntry {
        /// The user's name; `-1` when unused.
        name: Text<16>,
        /// The encrypted password; `-1` for `kernel` and when unused.
        password: Word as secret,
    }

    /// One of the 60 entries of the root file.
    pub struct RootEntry {
        /// Its inode's name; `-1` when unused.
        name: Text<16>,
        /// Its inode's size.
        size: Word,
        /// Its inode's type.
        kind: Word,
        /// The name of its inode's owner.
        owner: Text<16>,
        /// Its inode's permission.
        permission: Word,
        /// Three words with no meaning, which a writer keeps.
        spare: Bytes<48>,
    }
}

/// Spare words as formatting leaves them.
fn minus_ones<const N: usize>() -> Bytes<N> {
    let word = Word::of(-1).0.0;
    Bytes(core::array::from_fn(|index| word[index % word.len()]))
}

/// The machine compares numbers by value, so `-01` will do as well.
fn marks_unused(name: Text<16>) -> bool {
    Word(name).strict_number() == Some(-1)
}

impl Inode {
    /// The fields that name its blocks, in order.
    pub const BLOCK_FIELDS: [Field; 4] =
        [Self::block_0, Self::block_1, Self::block_2, Self::block_3];

    /// An entry that holds no file, as formatting leaves it.
    pub fn unused() -> Self {
        let none = Word::of(-1);
        let rest = Self { spare: minus_ones(), more_spare: minus_ones(), ..Self::default() };
        Self { kind: none, name: none.0, size: Word::of(0), owner: none, permission: none, ..rest }
            .with_blocks([none; 4])
    }

    /// The root file's inode, which is entry 0.
    pub fn root() -> Self {
        Self {
            kind: Word::of(kind::ROOT),
            name: Text::terminated(b"root").unwrap_or_default(),
            size: Word::of(512),
            owner: Word::of(0),
            permission: Word::of(0),
            block_0: Word::naming(Machine::ROOT_FILE),
            ..Self::unused()
        }
    }

    /// True if the inode's name marks it as unused. No other field shows that.
    pub fn is_unused(&self) -> bool {
        marks_unused(self.name)
    }

    /// The words of its [`Inode::BLOCK_FIELDS`].
    pub fn blocks(&self) -> [Word; 4] {
        [self.block_0, self.block_1, self.block_2, self.block_3]
    }

    /// This inode with other words in its block fields.
    pub fn with_blocks(self, [block_0, block_1, block_2, block_3]: [Word; 4]) -> Self {
        Self { block_0, block_1, block_2, block_3, ..self }
    }
}

impl UserEntry {
    /// An entry that holds no user.
    pub fn unused() -> Self {
        Self { name: Word::of(-1).0, password: Word::of(-1) }
    }

    /// True if the user entry's name marks it as unused.
    pub fn is_unused(&self) -> bool {
        marks_unused(self.name)
    }
}

impl RootEntry {
    /// An entry that lists no file, as formatting leaves it.
    pub fn unused() -> Self {
        let none = Word::of(-1);
        Self {
            name: none.0,
            size: Word::of(0),
            kind: none,
            owner: none.0,
            permission: none,
            spare: minus_ones(),
        }
    }

    /// True if the root entry's name marks it as unused.
    pub fn is_unused(&self) -> bool {
        marks_unused(self.name)
    }
}
