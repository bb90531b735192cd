//! Files that are stored in chunks, an extension: those that are compressed or encrypted.

use super::mdb::{Mdb, kind};
use super::reader::Afs;
use crate::error::{Result, ensure, failed};
use crate::volume::{Content, Origin};

const SLOTS_PER_CHUNK: usize = 8;
const HEADER_SIZE: u64 = 32;
const TAG_SIZE: u64 = 16;

fields! {
    PLAIN_LENGTH 0 4,
    STORED_LENGTH 4 4,
}

impl Afs {
    /// The content of a file in chunks. An encrypted one is only measured, and comes out as a hole.
    pub(super) fn unpacked_content(&self, file: &Mdb, size: u64) -> Result<Content> {
        let chunk_size = SLOTS_PER_CHUNK as u64 * self.geometry.block_size - HEADER_SIZE - TAG_SIZE;
        let is_encrypted = file.algorithm(kind::ENCRYPTION) != 0;
        let mut content = Content::default();
        for number in self.ddbs(file)? {
            for slots in self.slots(&self.metadata(number)?).chunks_exact(SLOTS_PER_CHUNK) {
                let length = chunk_size.min(size - content.size);
                if length == 0 {
                    break;
                }
                let blocks = slots.iter().take_while(|&&block| block != 0);
                let bytes =
                    blocks.map(|&block| self.block(block)).collect::<Result<Vec<_>>>()?.concat();
                let origin = open_chunk(&bytes, length..=chunk_size, is_encrypted);
                content.push(origin.ok_or_else(|| failed("a chunk is damaged"))?, length);
            }
        }
        ensure(content.size == size, "a file is longer than its chunks")?;
        Ok(content)
    }
}

fn open_chunk(
    bytes: &[u8],
    lengths: std::ops::RangeInclusive<u64>,
    is_encrypted: bool,
) -> Option<Origin> {
    let (header, rest) = bytes.split_at_checked(HEADER_SIZE as usize)?;
    let (plain, stored) = (PLAIN_LENGTH.get(header), STORED_LENGTH.get(header));
    if !lengths.contains(&plain) || stored > plain {
        return None;
    }
    if is_encrypted {
        return (stored + TAG_SIZE <= rest.len() as u64).then_some(Origin::Hole);
    }
    let packed = rest.get(..stored as usize)?;
    let unpacked =
        if stored < plain { unpack_lz4(packed, plain as usize)? } else { packed.to_vec() };
    Some(Origin::Unpacked(unpacked.into(), 0))
}

/// Decodes an LZ4 block, which must give just `length` bytes.
fn unpack_lz4(mut input: &[u8], length: usize) -> Option<Vec<u8>> {
    let mut output = Vec::with_capacity(length);
    while output.len() <= length {
        let token = *input.split_off_first()?;
        let literals = long_count(token >> 4, &mut input)?;
        output.extend(input.split_off(..literals)?);
        if input.is_empty() {
            return (output.len() == length).then_some(output);
        }
        let distance = u16::from_le_bytes(input.split_off(..2)?.try_into().ok()?);
        let start = output.len().checked_sub(distance.into())?;
        // Byte by byte, since a match may reach into what it produces.
        for at in start..start + 4 + long_count(token & 0xF, &mut input)? {
            output.push(*output.get(at)?);
        }
    }
    None
}

/// A count of LZ4, which goes on in further bytes for as long as each part has its highest value.
fn long_count(nibble: u8, input: &mut &[u8]) -> Option<usize> {
    let (mut count, mut goes_on) = (usize::from(nibble), nibble == 0xF);
    while goes_on {
        let byte = *input.split_off_first()?;
        count += usize::from(byte);
        goes_on = byte == 0xFF;
    }
    Some(count)
}
