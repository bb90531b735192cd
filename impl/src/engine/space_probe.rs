//! An allocator on its own, for the benchmarks.

use std::sync::Arc;

use fsref_spec::{Block, Blueprint};

use crate::formats::implementation;
use crate::interface::driver::Quirks;
use crate::storage::space::{Allocator, Runs};
use crate::storage::store::Store;
use crate::{Context, Located, MemoryDevice, Result};

/// A format's allocation map, in memory, with our allocator on it.
pub struct Space {
    store: Store,
    allocator: Allocator,
}

impl Space {
    /// Formats a volume in memory. `is_used` gets each block's index and the number of blocks.
    pub fn new(blueprint: &Blueprint, is_used: impl Fn(u64, u64) -> bool) -> Result<Self> {
        let located = Located::format(
            Arc::new(MemoryDevice::new(blueprint.size)),
            blueprint,
            Context::fixed(0),
        )?;
        let mut store = Store::new(located.window);
        let (_, map) = implementation(blueprint.profile)?.space(
            &mut store,
            blueprint.profile,
            Quirks::default(),
        )?;
        let (blocks, mut allocator) = (map.blocks(), Allocator::new(map));
        let used = (0..)
            .zip(blocks.blocks())
            .filter(|&(index, _)| is_used(index, blocks.len))
            .map(|(_, block)| block);
        used.collect::<Runs>().iter().try_for_each(|run| allocator.mark(&mut store, run, true))?;
        store.commit()?;
        Ok(Self { store, allocator })
    }

    /// Finds and marks `count` blocks one at a time, and then frees them.
    pub fn cycle(&mut self, count: u64) -> Result<()> {
        let mut taken: Vec<Block> = Vec::new();
        for _ in 0..count {
            let block = self.allocator.find(&mut self.store, 1)?.and_then(|found| found.last());
            let block = *taken.push_mut(block.ok_or(fsref_spec::Refusal::NoSpace)?);
            self.allocator.mark(&mut self.store, block.into(), true)?;
        }
        taken
            .into_iter()
            .try_for_each(|block| self.allocator.mark(&mut self.store, block.into(), false))
    }
}
