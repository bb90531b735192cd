//! The sizes that follow from an RDB, and the search for one.

use super::bugs::*;
use super::*;
use crate::disk::Disk;
use crate::error::{Result, ensure, failed};

const LARGEST_BLOCK: u64 = 64 * 1024;
/// The highest block at which a copy of the RDB is looked for.
const LAST_COPY_TRIED: u64 = 15;

#[derive(Clone, Copy)]
pub struct Geometry {
    /// The byte at which block 0 begins.
    pub start: u64,
    pub block_size: u64,
    pub block_count: u64,
}

impl Geometry {
    /// Gives a volume's geometry and its first sound RDB.
    pub fn find(disk: &Disk) -> Result<(Geometry, Vec<u8>)> {
        let sector = disk.read(0, 512)?;
        let signature = first_sector::SIGNATURE.bytes(&sector);
        ensure(signature == b"AFS\0" || signature == b"FOLI", "the signature is missing")?;
        let mut reserved =
            SIXTEEN_RESERVED_SECTORS.swap(first_sector::RESERVED_SECTORS.get(&sector), 16);
        reserved = RESERVED_SECTORS_8_BITS.narrow(reserved, 8);
        ensure(reserved > 0, "no sector is reserved")?;
        if VOLUME_OFFSET_ADDED.on() {
            reserved += first_sector::VOLUME_OFFSET.get(&sector) & u64::from(u32::MAX);
        }
        let sector_sizes = SECTORS_OF_512.swap(&[512, 1024, 2048, 4096][..], &[512]);
        for copy in 0..=LAST_COPY_TRIED {
            for &sector_size in sector_sizes {
                for sectors in
                    1..=(LARGEST_BLOCK / sector_size).min(SECTORS_PER_BLOCK_SIGNED.swap(255, 127))
                {
                    let start = reserved * RESERVED_SECTORS_OF_512.swap(sector_size, 512);
                    let block_size = sectors * sector_size;
                    if let Some(found) =
                        rdb_at(disk, start + copy * block_size, sector_size, sectors)
                        && rdb::COPIES.get(&found) > copy
                    {
                        let block_count = rdb::BLOCK_COUNT.get(&found);
                        return Ok((Geometry { start, block_size, block_count }, found));
                    }
                }
            }
        }
        Err(failed("there is no sound RDB"))
    }

    pub fn block_at(self, block: u64) -> u64 {
        self.start
            + block * BLOCK_OFFSET_BY_SHIFT.swap(self.block_size, 1 << self.block_size.ilog2())
    }

    /// The blocks in a group, which are the bits in a bitmap block.
    pub fn group_size(self) -> u64 {
        8 * (self.block_size - CHECKSUM_SIZE)
    }

    pub fn group_count(self) -> u64 {
        self.block_count / self.group_size()
    }

    /// The blocks of the whole groups.
    pub fn usable_blocks(self) -> u64 {
        self.group_count() * self.group_size()
    }

    pub fn rbb_count(self) -> u64 {
        self.group_count().div_ceil(self.group_size())
    }

    pub fn slots_per_ddb(self) -> u64 {
        self.block_size / 8 - if RESERVED_SLOT_READ.on() || RESERVED_SLOT_USED.on() { 3 } else { 4 }
    }

    pub fn entries_per_dhb(self) -> u64 {
        (self.block_size - dhb::ENTRIES_AT - CHECKSUM_SIZE) / dhb::ENTRY_SIZE
    }
}

/// The block at a byte, if it is a sound RDB that gives these sizes.
fn rdb_at(disk: &Disk, at: u64, sector_size: u64, sectors: u64) -> Option<Vec<u8>> {
    let head = disk.read(at, 32).ok()?;
    if (rdb::SECTOR_SIZE.get(&head), rdb::SECTORS_PER_BLOCK.get(&head)) != (sector_size, sectors) {
        return None;
    }
    disk.read(at, sector_size * sectors).ok().filter(|block| is_sealed(block))
}
