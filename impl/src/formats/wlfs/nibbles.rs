//! The cluster table: a chain with one nibble for each cluster.

use fsref_spec::wlfs::{ClusterFlags, Geometry};
use fsref_spec::{Block, Dialect, Run};

use crate::Result;
use crate::storage::space::{AllocationMap, Bits, Runs};
use crate::storage::store::Store;

/// The flag that marks the volume's own clusters, in addition to the allocated flag.
pub(super) fn system_flag(geometry: Geometry) -> ClusterFlags {
    if geometry.dialect == Dialect::Document { ClusterFlags::SYSTEM } else { ClusterFlags::empty() }
}

#[derive(Clone)]
pub(super) struct ClusterTable {
    pub geometry: Geometry,
    pub clusters: Runs,
    /// The clusters that have a nibble and are in the image.
    pub present: u64,
    /// The bits by which a byte is turned before it is read: 4 for the wrong order of nibbles.
    turn: u32,
}

impl ClusterTable {
    pub fn new(store: &Store, geometry: Geometry, clusters: Runs) -> Self {
        let nibbles = clusters.len() * geometry.nibbles_per_cluster();
        let present = nibbles.min(geometry.grid().within(store.size()).blocks.len);
        Self { geometry, clusters, present, turn: 0 }
    }

    /// For reading a table in which an even cluster takes the high nibble.
    pub fn with_nibbles_swapped(&self) -> Self {
        Self { turn: 4, ..self.clone() }
    }

    /// The flags of each cluster of `run`, which lies in one segment.
    pub fn flags(
        &self,
        store: &mut Store,
        run: Run,
    ) -> Result<impl Iterator<Item = ClusterFlags> + use<>> {
        let bytes =
            store.bytes(self.byte_of(run.start), run.end().0.div_ceil(2) - run.start.0 / 2)?;
        let turn = self.turn;
        let bytes = bytes.into_iter().map(move |byte| byte.rotate_left(turn));
        let nibbles = bytes.flat_map(|byte| [byte & 0xF, byte >> 4]);
        Ok(nibbles.skip((run.start.0 % 2) as usize).take(run.len as usize).map(ClusterFlags))
    }

    /// Changes the flags of each cluster of `run`, and of no neighbour.
    pub fn change(
        &self,
        store: &mut Store,
        mut run: Run,
        change: impl Fn(ClusterFlags) -> ClusterFlags,
    ) -> Result<()> {
        while let Some(part) = run.overlap(self.segment_of(run.start)) {
            let (offset, first) = (self.byte_of(part.start), part.start.0 / 2);
            let mut bytes = store.bytes(offset, part.end().0.div_ceil(2) - first)?;
            for cluster in part.blocks() {
                let (byte, shift) =
                    (&mut bytes[(cluster.0 / 2 - first) as usize], cluster.0 % 2 * 4);
                *byte =
                    *byte & !(0xF << shift) | change(ClusterFlags(*byte >> shift & 0xF)).0 << shift;
            }
            store.write(offset, &bytes)?;
            run = Run::between(part.end(), run.end());
        }
        Ok(())
    }
}

impl AllocationMap for ClusterTable {
    fn blocks(&self) -> Run {
        Run::new(Block(0), self.present)
    }

    fn segment_len(&self) -> u64 {
        self.geometry.nibbles_per_cluster()
    }

    fn load(&self, store: &mut Store, segment: Run) -> Result<Bits> {
        Ok(self.flags(store, segment)?.map(|flags| flags.intersects(ClusterFlags::all())).collect())
    }

    fn mark(&self, store: &mut Store, run: Run, used: bool) -> Result<()> {
        let taken = ClusterFlags::ALLOCATED | ClusterFlags::SYSTEM;
        self.change(
            store,
            run,
            |flags| if used { flags | ClusterFlags::ALLOCATED } else { flags - taken },
        )
    }

    fn byte_of(&self, block: Block) -> u64 {
        let (index, within) = (block.0 / self.segment_len(), block.0 % self.segment_len());
        let offset = |cluster| {
            self.geometry.grid().offset(cluster) + self.geometry.header_size() + within / 2
        };
        self.clusters.get(index).map_or(u64::MAX, offset)
    }
}
