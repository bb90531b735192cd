//! Our definitions of the features that the AFS document names but does not define. Each is marked
//! by a magic number or an algorithm id of our own.

use crate::{Block, Bytes, Reserved, Text};

/// The algorithm id of both our compression (LZ4) and our encryption (XChaCha20-Poly1305).
pub const OUR_ALGORITHM: u8 = 0x80;
/// The slots of a DDB that one chunk may use.
pub const CHUNK_BLOCKS: u64 = 8;
/// The size of the tag after an encrypted chunk.
pub const TAG_SIZE: u64 = 16;
/// The smallest journal.
pub const LEAST_JOURNAL_BLOCKS: u64 = 16;

structures! {
    /// The start of the journal's first block.
    pub struct JournalHeader {
        /// `FSREFJB1`.
        magic: Text<8>,
        /// The consecutive blocks of the journal, this one included.
        block_count: u64,
        /// The bytes of records that wait from the next block on, or 0.
        length: u64,
        /// The CRC-32 of those bytes.
        checksum: u32,
    }

    /// One write in the journal. Its bytes follow it.
    pub struct JournalRecord {
        /// The byte of the volume at which the write begins.
        offset: u64,
        /// The bytes in the write.
        length: u64,
    }

    /// The start of the usage descriptor block.
    pub struct UdbHeader {
        /// `FSREFUD1`.
        magic: Text<8>,
        /// The entries that follow.
        count: u32,
        /// Zero.
        reserved: Reserved<4>,
    }

    /// A run of free blocks.
    pub struct UdbEntry {
        /// Its first block.
        start: Block,
        /// Its length.
        length: u64,
    }

    /// The test data of our encryption attribute.
    pub struct KeyTest {
        /// The memory of Argon2id in KiB: from 8 to 65,536.
        memory: u32,
        /// Its passes: from 1 to 8.
        passes: u32,
        /// Its salt, random for each file.
        salt: Bytes<16>,
        /// A random nonce.
        nonce: Bytes<24>,
        /// The tag of an empty message under the file's key and that nonce.
        tag: Bytes<16>,
    }

    /// The start of a chunk of a compressed or encrypted file.
    pub struct ChunkHeader {
        /// The bytes of content that it holds.
        plain_length: u32,
        /// The bytes that follow, without the tag. If fewer than `plain_length`, they are an LZ4 block.
        stored_length: u32,
        /// Random for each write of an encrypted chunk, and otherwise zero.
        nonce: Bytes<24>,
    }
}

impl JournalHeader {
    /// The magic number at the start of our journal.
    pub const MAGIC: Text<8> = Text(*b"FSREFJB1");
}

impl UdbHeader {
    /// The magic number at the start of our UDB.
    pub const MAGIC: Text<8> = Text(*b"FSREFUD1");
}
