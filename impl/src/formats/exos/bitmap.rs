//! The bitmap of clusters, and the free count that goes with it.

use fsref_spec::exos::Superblock;
use fsref_spec::{Block, Run};

use super::count;
use crate::Result;
use crate::storage::space::{AllocationMap, Bitmap, Bits};
use crate::storage::store::Store;

/// The bitmap, which keeps the superblock's free count in step.
#[derive(Clone, Copy)]
pub(super) struct ClusterBitmap {
    pub bits: Bitmap,
    /// The cluster that bit 0 stands for. By our ruling that is cluster 0.
    pub first: Block,
}

impl ClusterBitmap {
    fn bit_of(&self, cluster: Block) -> Block {
        Block(cluster.0.saturating_sub(self.first.0))
    }
}

impl AllocationMap for ClusterBitmap {
    fn blocks(&self) -> Run {
        self.bits.blocks()
    }

    fn load(&self, store: &mut Store, segment: Run) -> Result<Bits> {
        if self.first == Block(0) {
            return self.bits.load(store, segment);
        }
        // Bits are loaded from the start of a byte.
        let start = Block(self.bit_of(segment.start).0 / 8 * 8);
        let stored = self.bits.load(store, Run::between(start, self.bit_of(segment.end())))?;
        let is_used =
            |cluster| cluster < self.first || stored.contains(self.bit_of(cluster).0 - start.0);
        Ok(segment.blocks().map(is_used).collect())
    }

    fn mark(&self, store: &mut Store, run: Run, used: bool) -> Result<()> {
        self.bits.mark(store, Run::new(self.bit_of(run.start), run.len), used)?;
        count(store, Superblock::free_clusters, run.len.cast_signed() * if used { -1 } else { 1 })
    }

    fn byte_of(&self, cluster: Block) -> u64 {
        self.bits.byte_of(self.bit_of(cluster))
    }
}
