//! The CRC-32 that ends every metadata block, and the one that orders names.

/// The bytes of a block's checksum.
pub const CHECKSUM_SIZE: u64 = 4;
const LEN: usize = CHECKSUM_SIZE as usize;
/// The checksum's distance from the end of a DHB or QCB, according to the document's tables.
const EARLY: usize = 32;

/// The position of a block's valid checksum.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Seal {
    /// In the block's last four bytes.
    AtEnd,
    /// 32 bytes before the block's end.
    Early,
    /// The block has no valid checksum.
    Broken,
}

impl Seal {
    /// Finds the position of a valid checksum in `block`.
    pub fn of(block: &[u8]) -> Self {
        let holds = |from_end| {
            let (summed, rest) = block.split_at(block.len().saturating_sub(from_end));
            rest.starts_with(&crc32fast::hash(summed).to_le_bytes())
        };
        if holds(LEN) {
            Self::AtEnd
        } else if holds(EARLY) {
            Self::Early
        } else {
            Self::Broken
        }
    }
}

/// Makes `block` end in the CRC-32 of all before that.
pub fn seal(block: &mut [u8]) {
    if let Some((summed, checksum)) = block.split_last_chunk_mut::<LEN>() {
        *checksum = crc32fast::hash(summed).to_le_bytes();
    }
}

/// The hash by which a directory orders `name`.
pub fn name_hash(name: &[u8]) -> u32 {
    crc32fast::hash(name)
}
