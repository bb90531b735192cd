//! Allocates metadata blocks of one kind next to each other in a new volume, so that a check can
//! merge its reads.

use std::mem;

use fsref_spec::{Block, Run};

use super::Disk;
use crate::Result;

/// The number of blocks of each kind to allocate without a pool. A small volume gains nothing.
const BEFORE_POOLS: u64 = 512;
/// The number of blocks that a pool reserves at a time.
const ROW: u64 = 256;

/// A kind of block that a walk reads for one file after another.
#[derive(Clone, Copy)]
pub(crate) enum Pool {
    /// The block that describes a file.
    Nodes,
    /// The first block that lists a file's data.
    Lists,
}

#[derive(Default)]
pub(crate) struct MetadataPools {
    nodes: Row,
    lists: Row,
    /// True if space has run short, or the volume is finished.
    are_closed: bool,
}

#[derive(Default)]
struct Row {
    /// Blocks that are marked used, and are yet to be given out.
    spare: Option<Run>,
    /// The number of requests for a block of this kind.
    asked: u64,
}

impl MetadataPools {
    fn row(&mut self, pool: Pool) -> &mut Row {
        match pool {
            Pool::Nodes => &mut self.nodes,
            Pool::Lists => &mut self.lists,
        }
    }
}

impl Disk {
    /// Allocates a block next to others of its kind. `None` if any block will do.
    pub fn allocate_on(&mut self, pool: Pool) -> Result<Option<Block>> {
        if !self.store.is_building() || self.pools.are_closed {
            return Ok(None);
        }
        let row = self.pools.row(pool);
        row.asked += 1;
        if row.asked <= BEFORE_POOLS {
            return Ok(None);
        }
        let spare = match row.spare.take() {
            Some(spare) => Some(spare),
            None => self.allocate_run(ROW)?,
        };
        let Some(spare) = spare else { return self.close_pools().map(|_| None) };
        let rest = Run::between(spare.start.plus(1), spare.end());
        self.pools.row(pool).spare = (rest.len > 0).then_some(rest);
        Ok(Some(spare.start))
    }

    /// Frees the reserved blocks, so that the pools never take space that files need. True if there
    /// were any.
    pub fn close_pools(&mut self) -> Result<bool> {
        let closed = MetadataPools { are_closed: true, ..MetadataPools::default() };
        let MetadataPools { nodes, lists, .. } = mem::replace(&mut self.pools, closed);
        for spare in [nodes.spare, lists.spare].into_iter().flatten() {
            self.allocator.mark(&mut self.store, spare, false)?;
        }
        Ok(nodes.spare.or(lists.spare).is_some())
    }
}
