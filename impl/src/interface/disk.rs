//! What a driver works on: the store, the allocator and the context, with the moves that all
//! formats make on runs of blocks.

use std::mem;

use fsref_spec::{Block, Format, Grid, Refusal, Run, Timestamp};

use crate::interface::source::Source;
use crate::interface::stance::Readings;
use crate::storage::space::{Allocator, Placement, Runs};
use crate::storage::store::Store;
use crate::{Context, Error, Result};

/// The most content that moves in one step.
pub(crate) const CHUNK: u64 = 256 << 10;

/// So that a caller who never asks for them does not run out of memory.
const MOST_WARNINGS: usize = 1000;

/// What becomes of the bytes in a block that is given back.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Remains {
    Kept,
    Wiped,
}

pub(crate) struct Disk {
    pub store: Store,
    pub grid: Grid,
    pub allocator: Allocator,
    pub context: Context,
    pub format: &'static Format,
    /// The other readings that the volume is read by.
    pub readings: Readings,
    /// The driver has met a sign of a further one, which only a check can confirm.
    pub hints_at_other_reading: bool,
    /// Blocks to free once nothing refers to them. Until then they cannot be given out again.
    pub released: Vec<(Run, Remains)>,
    /// Reused for content on its way to the store.
    pub buffer: Vec<u8>,
    /// Whether this mount has changed the volume yet.
    pub has_written: bool,
    /// A repair is moving content, which keeps its times and frees nothing.
    pub mending: bool,
    /// What the user should hear of the operations that succeeded.
    pub warnings: Vec<String>,
}

impl Disk {
    /// `count` blocks, right behind `last` if they are free there.
    pub fn allocate(&mut self, count: u64, last: Option<Block>) -> Result<Runs> {
        if let Some(run) = self.allocate_behind(count, last)? {
            return Ok(Runs::from_iter([run]));
        }
        let fits = count <= self.allocator.map.blocks().len;
        let found = if fits { self.allocator.find(&mut self.store, count)? } else { None };
        let Some(runs) = found else { return Err(self.no_space(count, "")?) };
        runs.iter().try_for_each(|run| self.allocator.mark(&mut self.store, run, true))?;
        Ok(runs)
    }

    pub fn allocate_one(&mut self) -> Result<Block> {
        self.allocate(1, None)?.last().ok_or(Refusal::NoSpace.into())
    }

    /// The `count` blocks behind `last`, if they are free.
    pub fn allocate_behind(&mut self, count: u64, last: Option<Block>) -> Result<Option<Run>> {
        let wanted = last.map(|last| Run::new(last.plus(1), count));
        match wanted.filter(|_| self.allocator.placement == Placement::Compact) {
            Some(run) if self.allocator.is_free(&mut self.store, run)? => self.claim(run),
            _ => Ok(None),
        }
    }

    /// `count` blocks in a row, if there are such.
    pub fn allocate_run(&mut self, count: u64) -> Result<Option<Run>> {
        let found = self.allocator.find_run(&mut self.store, count)?;
        found.map_or(Ok(None), |run| self.claim(run))
    }

    fn claim(&mut self, run: Run) -> Result<Option<Run>> {
        self.allocator.mark(&mut self.store, run, true).map(|()| Some(run))
    }

    /// The refusal for want of `count` blocks.
    pub fn no_space(&mut self, count: u64, how: &str) -> Result<Error> {
        let (free, unit) = (self.allocator.free_blocks(&mut self.store)?, self.format.unit);
        let size = self.grid.block_size;
        let detail = format!("it needs {count} more {size}-byte {unit}(s){how}, with {free} free");
        Ok(Error::refused(Refusal::NoSpace, detail))
    }

    pub fn release(&mut self, runs: impl IntoIterator<Item = impl Into<Run>>, remains: Remains) {
        self.released.extend(runs.into_iter().map(|run| (run.into(), remains)));
    }

    pub fn warn(&mut self, warning: String) {
        if self.warnings.len() < MOST_WARNINGS {
            self.warnings.push(warning);
        }
    }

    /// The time to record for a change of content, if it is one.
    pub fn stamp(&self) -> Option<Timestamp> {
        (!self.mending).then_some(self.context.now)
    }

    /// Frees what was released, and writes the operation out.
    pub fn commit(&mut self) -> Result<()> {
        self.free_released()?;
        self.store.commit()?;
        self.has_written = true;
        Ok(())
    }

    /// The last steps of every operation: wipes what was released, and then frees it.
    pub fn free_released(&mut self) -> Result<()> {
        let mut released = mem::take(&mut self.released);
        // Others may share those blocks. If not, a later stage of the repair frees them.
        released.retain(|_| !self.mending);
        self.store.barrier();
        for (run, _) in released.iter().filter(|(_, remains)| *remains == Remains::Wiped) {
            self.store.wipe(self.grid.offset(run.start)..self.grid.offset(run.end()))?;
        }
        self.store.barrier();
        released.iter().try_for_each(|&(run, _)| self.allocator.mark(&mut self.store, run, false))
    }

    /// Fills blocks that were just allocated from `source`, and with zeroes behind it.
    pub fn fill(&mut self, runs: &Runs, source: &mut Source) -> Result<()> {
        let mut spans = runs.spans(self.grid, 0, u64::MAX);
        spans.try_for_each(|span| self.pour(span, source, Store::write_fresh))
    }

    /// Writes as much of `source` as fits into `runs` from `offset` on.
    pub fn overwrite(&mut self, runs: &Runs, offset: u64, source: &mut Source) -> Result<()> {
        self.overwrite_some(runs, offset, u64::MAX, source)
    }

    /// The same, for at most `most` bytes.
    pub fn overwrite_some(
        &mut self,
        runs: &Runs,
        offset: u64,
        most: u64,
        source: &mut Source,
    ) -> Result<()> {
        let mut spans = runs.spans(self.grid, offset, source.len().min(most));
        spans.try_for_each(|span| self.pour(span, source, Store::write_content))
    }

    /// Fills a fixed area with `data`, and with zeroes behind it.
    pub fn overwrite_all(&mut self, area: &Runs, data: &[u8]) -> Result<()> {
        let room = self.grid.bytes(area.len());
        self.overwrite(area, 0, &mut Source::new(room, &mut &padded(data, room)?[..]))
    }

    /// The bytes of a fixed area.
    pub fn read_all(&mut self, area: &Runs) -> Result<Vec<u8>> {
        let mut bytes = vec![0; self.grid.bytes(area.len()) as usize];
        self.read(area, 0, &mut bytes).map(|_| bytes)
    }

    fn pour(
        &mut self,
        (offset, len): (u64, u64),
        source: &mut Source,
        write: fn(&mut Store, u64, &[u8]) -> Result<()>,
    ) -> Result<()> {
        self.buffer.resize(self.buffer.len().max(len.min(CHUNK) as usize), 0);
        for done in (0..len).step_by(CHUNK as usize) {
            let chunk = &mut self.buffer[..(len - done).min(CHUNK) as usize];
            source.fill(chunk)?;
            write(&mut self.store, offset + done, chunk)?;
        }
        Ok(())
    }

    /// Copies the blocks of `from` to the start of `to`, which was just allocated.
    pub fn copy(&mut self, from: &Runs, to: Run) -> Result<()> {
        let mut chunk = vec![0; self.grid.bytes(from.len()).min(CHUNK) as usize];
        for done in (0..self.grid.bytes(from.len())).step_by(CHUNK as usize) {
            let count = self.read(from, done, &mut chunk)?;
            self.store.write_fresh(self.grid.offset(to.start) + done, &chunk[..count])?;
        }
        Ok(())
    }

    /// Reads from `offset` of `runs` for as far as they, the buffer and the image go.
    pub fn read(&mut self, runs: &Runs, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        let mut done = 0;
        for (start, len) in runs.spans(self.grid, offset, buffer.len() as u64) {
            let present = len.min(self.store.size().saturating_sub(start));
            // With nothing read yet, ask for all of it, so that the store names the missing byte.
            let count = if done == 0 && present == 0 { len } else { present } as usize;
            if count > 0 {
                self.store.read_once(start, &mut buffer[done..done + count])?;
            }
            done += count;
            if present < len {
                break;
            }
        }
        Ok(done)
    }
}

/// `data` with zeroes behind it, to fill a slot of `room` bytes.
pub(crate) fn padded(data: &[u8], room: u64) -> Result<Vec<u8>> {
    let Some(spare) = room.checked_sub(data.len() as u64) else {
        return Err(Error::refused(
            Refusal::TooLarge,
            format!("the slot holds {room} bytes, not {}", data.len()),
        ));
    };
    Ok([data, &vec![0; spare as usize]].concat())
}
