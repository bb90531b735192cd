//! The blocks of a new AFS volume: giving them out in order, and the bitmaps that record it.

use super::bugs::*;
use super::geometry::Geometry;
use super::*;
use crate::disk::Disk;
use crate::error::{NO_SPACE, Result, refuse_if};
use crate::field::BitOrder;

/// Block 0 is the only copy of the RDB.
pub const FIRST_RBB: u64 = 1;

pub struct Space<'a> {
    pub disk: &'a Disk,
    pub geometry: Geometry,
    next_free: u64,
}

impl<'a> Space<'a> {
    pub fn new(disk: &'a Disk, geometry: Geometry) -> Space<'a> {
        let mut space = Space { disk, geometry, next_free: 0 };
        space.next_free = space.first_gbb() + 1;
        space
    }

    pub fn first_gbb(&self) -> u64 {
        FIRST_RBB + self.geometry.rbb_count()
    }

    pub fn allocate(&mut self, count: u64) -> Result<Vec<u64>> {
        let mut blocks = Vec::new();
        while (blocks.len() as u64) < count {
            refuse_if(self.next_free >= self.geometry.usable_blocks(), NO_SPACE)?;
            // The first block of each later group is its GBB.
            if !self.next_free.is_multiple_of(self.geometry.group_size()) || GBB_GIVEN_OUT.on() {
                blocks.push(self.next_free);
            }
            self.next_free += 1;
        }
        Ok(blocks)
    }

    pub fn blank(&self) -> Vec<u8> {
        vec![0; self.geometry.block_size as usize]
    }

    pub fn write_metadata(&self, number: u64, mut block: Vec<u8>) -> Result<()> {
        seal(&mut block);
        self.disk.write(self.geometry.block_at(number), &block)
    }

    /// Writes the GBBs of the groups that were reached, and the RBBs.
    pub fn write_bitmaps(&self) -> Result<()> {
        let group_size = self.geometry.group_size();
        let groups = self.next_free.div_ceil(group_size);
        let stride = GROUP_WITHOUT_CHECKSUM_ROOM.swap(group_size, self.geometry.block_size * 8);
        for group in 0..groups {
            let number = if group == 0 { self.first_gbb() } else { group * group_size };
            let taken = self.next_free.saturating_sub(group * stride);
            self.write_bitmap(
                number,
                if MARKS_WHOLE_BYTES_ONLY.on() && group > 0 { taken & !7 } else { taken },
            )?;
        }
        let groups = LAST_GROUP_LEFT_UNTOUCHED.swap(groups, (self.next_free / group_size).max(1));
        (0..self.geometry.rbb_count()).try_for_each(|index| {
            self.write_bitmap(FIRST_RBB + index, groups.saturating_sub(index * group_size))
        })
    }

    /// Writes a bitmap in which the first `taken` bits are 0.
    fn write_bitmap(&self, number: u64, taken: u64) -> Result<()> {
        let mut block = vec![0xFF; self.geometry.block_size as usize];
        for bit in 0..taken.min(self.geometry.group_size()) {
            BitOrder::LowFirst.set(&mut block, bit, false);
        }
        if LATER_GBB_LEFT_FREE.on() && number.is_multiple_of(self.geometry.group_size()) {
            BitOrder::LowFirst.set(&mut block, 0, true);
        }
        self.write_metadata(number, block)
    }
}
