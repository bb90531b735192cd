//! AFS: checksummed blocks of metadata, with a search tree for each directory.
//!
//! Of the extensions, the journal and compression are read. An encrypted file's content is refused.

mod attributes;
pub mod bugs;
pub mod checker;
mod chunks;
mod geometry;
mod journal;
mod mdb;
pub mod reader;
mod space;
pub mod writer;

use crate::field::Field;

const CHECKSUM_SIZE: u64 = 4;

mod first_sector {
    fields! {
        VOLUME_OFFSET 496 8,
        SIGNATURE 504 4,
        RESERVED_SECTORS 508 2,
        BOOT_SIGNATURE 510 2,
    }
}

/// The root descriptor block.
mod rdb {
    fields! {
        SECTOR_COUNT 0 8,
        BLOCK_COUNT 8 8,
        SECTORS_PER_BLOCK 16 1,
        COPIES 17 1,
        SECTOR_SIZE 18 2,
        ROOT 24 8,
        UDB 32 8,
        JOURNAL 40 8,
        RBB 48 8,
        FIRST_GBB 56 8,
        VERSION 96 2,
    }
}

/// A directory hash block, and its entries.
mod dhb {
    use crate::field::Field;

    pub const ENTRIES_AT: u64 = 16;
    pub const ENTRY_SIZE: u64 = 48;

    fields! {
        COUNT 0 2,
    }

    // An entry.
    fields! {
        MDB 0 8,
        HASH 8 4,
        LEFT_OFFSET 18 2,
        RIGHT_OFFSET 20 2,
        NEXT_OFFSET 22 2,
        LEFT_BLOCK 24 8,
        RIGHT_BLOCK 32 8,
        NEXT_BLOCK 40 8,
    }

    /// The block and the offset of the links to the left, to the right and to the next entry.
    pub const LINKS: [(Field, Field); 3] =
        [(LEFT_BLOCK, LEFT_OFFSET), (RIGHT_BLOCK, RIGHT_OFFSET), (NEXT_BLOCK, NEXT_OFFSET)];
}

/// A data descriptor block.
mod ddb {
    fields! {
        PREVIOUS 0 8,
        NEXT 8 8,
    }

    pub fn slot(index: u64) -> crate::field::Field {
        crate::field::Field::element(2 + index, 8)
    }
}

/// A kind of block that holds a list: that of an access list or of quotas.
struct ListKind {
    next: Field,
    count: Field,
    entry_size: u64,
    may_have_early_checksum: bool,
}

const LIST_ENTRIES_AT: u64 = 24;

const ACB: ListKind = ListKind {
    next: Field { at: 8, width: 8 },
    count: Field { at: 16, width: 2 },
    entry_size: 32,
    may_have_early_checksum: false,
};
const ACB_PARENT: Field = Field { at: 0, width: 8 };

const QCB: ListKind = ListKind {
    next: Field { at: 0, width: 8 },
    count: Field { at: 8, width: 2 },
    entry_size: 72,
    may_have_early_checksum: true,
};

fn crc(bytes: &[u8]) -> u64 {
    crc32fast::hash(bytes).into()
}

/// Whether the checksum at a byte of a block is that of all before it.
fn has_checksum_at(block: &[u8], at: usize) -> bool {
    Field { at, width: CHECKSUM_SIZE as usize }.get(block) == crc(&block[..at])
}

fn is_sealed(block: &[u8]) -> bool {
    has_checksum_at(block, block.len() - CHECKSUM_SIZE as usize)
}

/// Ends a block in its checksum.
fn seal(block: &mut [u8]) {
    let (body, checksum) = block.split_at_mut(block.len() - CHECKSUM_SIZE as usize);
    checksum.copy_from_slice(&crc32fast::hash(body).to_le_bytes());
}
