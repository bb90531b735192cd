//! An allocation map that is one plain array of bits on the disk, where 1 is used.

use std::ops::Range;

use fsref_spec::{Block, Run};

use super::{AllocationMap, Bits};
use crate::Result;
use crate::storage::store::Store;

/// The order in which the bits of a byte map to its eight blocks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum BitOrder {
    LeastFirst,
    MostFirst,
}

impl BitOrder {
    /// Gives the `bits` of `bytes` a value, a byte at a time.
    pub fn set(self, bytes: &mut [u8], bits: Range<u64>, value: bool) {
        for index in bits.start / 8..bits.end.div_ceil(8) {
            let (below, above) =
                (bits.start.saturating_sub(index * 8), (index * 8 + 8).saturating_sub(bits.end));
            let (byte, mask) =
                (&mut bytes[index as usize], self.arrange((0xFF << below) & (0xFF >> above)));
            *byte = if value { *byte | mask } else { *byte & !mask };
        }
    }

    /// Converts between this order and least significant bit first.
    pub fn arrange(self, byte: u8) -> u8 {
        match self {
            Self::LeastFirst => byte,
            Self::MostFirst => byte.reverse_bits(),
        }
    }
}

/// Bit `n` stands for block `n`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Bitmap {
    pub offset: u64,
    pub order: BitOrder,
    pub blocks: Run,
}

impl AllocationMap for Bitmap {
    fn blocks(&self) -> Run {
        self.blocks
    }

    fn load(&self, store: &mut Store, segment: Run) -> Result<Bits> {
        let mut bytes = store.bytes(self.offset + segment.start.0 / 8, segment.len.div_ceil(8))?;
        bytes.iter_mut().for_each(|byte| *byte = self.order.arrange(*byte));
        Ok(Bits::from_bytes(&bytes, segment.len))
    }

    fn mark(&self, store: &mut Store, run: Run, used: bool) -> Result<()> {
        let (first, end) = (run.start.0 / 8, run.end().0.div_ceil(8));
        let mut bytes = store.bytes(self.offset + first, end - first)?;
        self.order.set(&mut bytes, run.start.0 - first * 8..run.end().0 - first * 8, used);
        store.write(self.offset + first, &bytes)
    }

    fn byte_of(&self, block: Block) -> u64 {
        self.offset + block.0 / 8
    }
}
