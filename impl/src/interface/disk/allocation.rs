//! Allocating blocks, and freeing them once nothing refers to them.

use std::mem;

use fsref_spec::{Block, Refusal, Run};

use super::Disk;
use crate::storage::space::{Placement, Runs};
use crate::{Error, Result};

/// The treatment of the bytes in a freed block.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Remains {
    Kept,
    Wiped,
}

impl Disk {
    /// Allocates `count` blocks, directly after `last` if those are free.
    pub fn allocate(&mut self, count: u64, last: Option<Block>) -> Result<Runs> {
        if let Some(run) = self.allocate_behind(count, last)? {
            return Ok(Runs::from_iter([run]));
        }
        let fits = count <= self.allocator.map.blocks().len;
        let found = if fits { self.allocator.find(&mut self.store, count)? } else { None };
        let runs = match found {
            Some(runs) => runs,
            None if self.close_pools()? => return self.allocate(count, last),
            None => return Err(self.no_space(count, "")?),
        };
        runs.iter().try_for_each(|run| self.allocator.mark(&mut self.store, run, true))?;
        Ok(runs)
    }

    pub fn allocate_one(&mut self) -> Result<Block> {
        self.allocate(1, None)?.last().ok_or(Refusal::NoSpace.into())
    }

    /// Allocates the `count` blocks after `last`, if they are free.
    pub fn allocate_behind(&mut self, count: u64, last: Option<Block>) -> Result<Option<Run>> {
        let wanted = last.map(|last| Run::new(last.plus(1), count));
        match wanted.filter(|_| self.allocator.placement == Placement::Compact) {
            Some(run) if self.allocator.is_free(&mut self.store, run)? => self.claim(run),
            _ => Ok(None),
        }
    }

    /// Allocates `count` consecutive blocks, if possible.
    pub fn allocate_run(&mut self, count: u64) -> Result<Option<Run>> {
        let found = self.allocator.find_run(&mut self.store, count)?;
        found.map_or(Ok(None), |run| self.claim(run))
    }

    fn claim(&mut self, run: Run) -> Result<Option<Run>> {
        self.allocator.mark(&mut self.store, run, true).map(|()| Some(run))
    }

    /// The refusal to return when `count` blocks cannot be allocated.
    pub fn no_space(&mut self, count: u64, how: &str) -> Result<Error> {
        let (free, unit) = (self.allocator.free_blocks(&mut self.store)?, self.format.unit);
        let size = self.grid.block_size;
        let detail = format!("it needs {count} more {size}-byte {unit}(s){how}, with {free} free");
        Ok(Error::refused(Refusal::NoSpace, detail))
    }

    pub fn release(&mut self, runs: impl IntoIterator<Item = impl Into<Run>>, remains: Remains) {
        self.pending.released.extend(runs.into_iter().map(|run| (run.into(), remains)));
    }

    /// Zeroes all free blocks, for a file that becomes secret. Any of them may hold its earlier
    /// content, or a copy from an interrupted write.
    pub fn wipe_free_space(&mut self) -> Result<()> {
        if !self.mount.free_space_is_wiped {
            self.allocator.record(&mut self.store)?;
            let (free, grid) = (self.allocator.map.free_runs(&mut self.store)?, self.grid);
            self.store.wipe_unused(
                free.iter().map(|run| grid.offset(run.start)..grid.offset(run.end())),
            )?;
        }
        self.mount.free_space_is_wiped = true;
        Ok(())
    }

    /// The last steps of every operation: wipes what was released, and then frees it.
    pub fn free_released(&mut self) -> Result<()> {
        let mut released = mem::take(&mut self.pending.released);
        // Others may share those blocks. If not, a later stage of the repair frees them.
        released.retain(|_| !self.mount.is_repair);
        // A block that is freed can be given out again, so it must be free on the medium first.
        if !released.is_empty() {
            self.store.transaction.keep_apart();
        }
        self.store.barrier();
        let is_wiped = |remains| remains == Remains::Wiped || self.mount.free_space_is_wiped;
        for (run, _) in released.iter().filter(|(_, remains)| is_wiped(*remains)) {
            self.store.wipe(self.grid.offset(run.start)..self.grid.offset(run.end()))?;
        }
        self.store.barrier();
        released.iter().try_for_each(|&(run, _)| self.allocator.mark(&mut self.store, run, false))
    }
}
