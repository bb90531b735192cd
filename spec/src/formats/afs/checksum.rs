//! The CRC-32 that ends every metadata block, and the one that orders names.

/// The bytes of a block's checksum.
pub const CHECKSUM_SIZE: u64 = 4;
const LEN: usize = CHECKSUM_SIZE as usize;
/// How far from the end the document's tables put the checksum of a DHB and a QCB.
const EARLY: usize = 32;

/// Where a block has a valid checksum.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Seal {
    /// In its last four bytes.
    AtEnd,
    /// 32 bytes before its end.
    Early,
    /// Nowhere.
    Broken,
}

impl Seal {
    /// Where `block` has one.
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
