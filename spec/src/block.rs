//! Block numbers, runs of blocks, and where they lie.

use core::fmt;

number_field! {
    /// The number of a format's allocation unit: a sector, block or cluster.
    pub struct Block(u64): Pointer
}

number_field! {
    /// A [`Block`] stored in 32 bits.
    pub struct Block32(u32): Pointer
}

impl Block {
    /// The block `count` blocks after this one. On overflow, a number too large for any volume.
    pub const fn plus(self, count: u64) -> Self {
        Self(self.0.saturating_add(count))
    }

    /// Converts to 32 bits. On overflow, a number too large for any volume with 32-bit pointers.
    pub fn narrow(self) -> Block32 {
        Block32(u32::try_from(self.0).unwrap_or(u32::MAX))
    }
}

impl Block32 {
    /// The block that this field names.
    pub const fn wide(self) -> Block {
        Block(self.0 as u64)
    }
}

/// Consecutive blocks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Run {
    /// The first block of the run.
    pub start: Block,
    /// The number of blocks in the run.
    pub len: u64,
}

impl Run {
    /// `len` blocks from `start`.
    pub const fn new(start: Block, len: u64) -> Self {
        Self { start, len }
    }

    /// The blocks from `start` up to, but without, `end`.
    pub const fn between(start: Block, end: Block) -> Self {
        Self { start, len: end.0.saturating_sub(start.0) }
    }

    /// The block after the last.
    pub const fn end(self) -> Block {
        self.start.plus(self.len)
    }

    /// True if this run contains every block of `other`.
    pub fn covers(self, other: impl Into<Run>) -> bool {
        let other = other.into();
        let ends_inside = other.start.0.checked_add(other.len).is_some_and(|e| e <= self.end().0);
        self.start <= other.start && ends_inside
    }

    /// The blocks that are in both runs.
    pub fn overlap(self, other: Run) -> Option<Run> {
        let both = Run::between(self.start.max(other.start), self.end().min(other.end()));
        (both.len > 0).then_some(both)
    }

    /// Each block in turn.
    pub fn blocks(self) -> impl DoubleEndedIterator<Item = Block> {
        (self.start.0..self.end().0).map(Block)
    }
}

impl From<Block> for Run {
    fn from(start: Block) -> Self {
        Self { start, len: 1 }
    }
}

impl fmt::Display for Run {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.len {
            0 | 1 => write!(f, "{}", self.start),
            len => write!(f, "{} to {}", self.start, self.start.plus(len - 1)),
        }
    }
}

/// The position and size of a volume's blocks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Grid {
    /// The blocks that exist.
    pub blocks: Run,
    /// The byte offset of the first block in the volume.
    pub origin: u64,
    /// The block size in bytes. Never zero.
    pub block_size: u64,
}

impl Grid {
    /// The byte offset of `block` in the volume. It saturates, to an offset past any device.
    pub const fn offset(&self, block: Block) -> u64 {
        let index = block.0.saturating_sub(self.blocks.start.0);
        self.origin.saturating_add(self.bytes(index))
    }

    /// The block that holds the byte at `offset` of the volume.
    pub fn block_at(&self, offset: u64) -> Option<Block> {
        let block = self.blocks.start.plus(offset.checked_sub(self.origin)? / self.block_size);
        self.blocks.covers(block).then_some(block)
    }

    /// The bytes in `count` blocks.
    pub const fn bytes(&self, count: u64) -> u64 {
        count.saturating_mul(self.block_size)
    }

    /// The blocks that `bytes` need.
    pub const fn blocks_for(&self, bytes: u64) -> u64 {
        bytes.div_ceil(self.block_size)
    }

    /// This grid without the blocks that end past `volume_len` bytes.
    pub fn within(mut self, volume_len: u64) -> Self {
        let present = volume_len.saturating_sub(self.origin) / self.block_size;
        self.blocks.len = self.blocks.len.min(present);
        self
    }
}
