//! A volume's bytes, changed in transactions.
//!
//! Nothing that a volume refers to is written before [`Store::commit`]. A driver stages its
//! writes in steps, with a [`Store::barrier`] between them, and the commit syncs the device after
//! each step. So a power cut leaves every earlier step whole, and any part of one step.

mod ahead;
mod cache;
mod overlay;
mod recent;
#[cfg(test)]
mod tests;

use std::mem;
use std::ops::Range;

pub(crate) use ahead::Ahead;
use cache::Cached;
pub(crate) use cache::{PAGE, pages};
use fsref_spec::{Finding, Structure};
pub(crate) use overlay::Overlay;
pub(crate) use recent::Recent;

use crate::storage::device::{Device, Window};
use crate::{Error, Result};

/// How much may wait in memory for blocks that nothing refers to yet.
const FRESH_BYTES: usize = 512 << 10;
/// What even the smallest read is charged, so that many small reads count.
const LEAST_CHARGE: u64 = 64;

#[derive(Default)]
struct Step {
    writes: Overlay,
    wipes: Vec<Range<u64>>,
}

/// Steps that were set aside.
pub(crate) struct Steps(Vec<Step>);

pub(crate) struct Store {
    device: Cached,
    size: u64,
    fresh: Overlay,
    steps: Vec<Step>,
    /// The staged bytes that are content.
    content: Vec<Range<u64>>,
    /// A volume that is being built has nothing to protect: no steps, no syncs, no way back.
    building: bool,
    /// The device is known to hold zeroes wherever it has not been written.
    blank: bool,
    /// A failed commit could not be taken back.
    torn: bool,
    budget: Option<u64>,
}

impl Store {
    pub fn new(window: Window) -> Self {
        Self {
            size: window.size(),
            device: Cached::new(window),
            fresh: Overlay::default(),
            steps: Vec::new(),
            content: Vec::new(),
            building: false,
            blank: false,
            torn: false,
            budget: None,
        }
    }

    /// A store for a new volume. [`Store::flush`] finishes it.
    pub fn building(window: Window, blank: bool) -> Self {
        Self { building: true, blank, ..Self::new(window) }
    }

    /// The bytes that can be read.
    pub fn size(&self) -> u64 {
        self.size
    }

    /// Lets the volume be `size` bytes long, reading as zero past the end of its device.
    pub fn pad_to(&mut self, size: u64) {
        self.size = size;
    }

    /// Where the volume begins in its image.
    pub fn origin(&self) -> u64 {
        self.device.window.origin()
    }

    pub fn window(&self) -> &Window {
        &self.device.window
    }

    /// Whether the image lacks bytes before `end`, even if the volume is padded.
    pub fn ends_before(&self, end: u64) -> bool {
        self.device.window.size() < end
    }

    /// The first offset from `offset` on that may read as anything but zero.
    pub fn next_data(&self, offset: u64) -> Option<u64> {
        if self.has_staged() { Some(offset) } else { self.device.window.next_data(offset) }
    }

    /// The error for a finding whose offset counts from the start of the volume.
    pub fn corrupt(&self, mut finding: Finding) -> Error {
        finding.offset = finding.offset.saturating_add(self.origin());
        Error::Corrupt(Box::new(finding))
    }

    /// Bounds the work of a walk over the whole volume. Structures that are shared or loop can
    /// make a small image ask for work without end; a sound one needs a fraction of this.
    pub fn limit_work(&mut self, on: bool) {
        self.budget = on.then(|| self.size.saturating_mul(16).saturating_add(32 << 20));
    }

    /// Charges `bytes` of reading or of memory to the walk.
    pub fn spend(&mut self, bytes: u64) -> Result<()> {
        let Some(budget) = &mut self.budget else { return Ok(()) };
        *budget = budget.checked_sub(bytes.max(LEAST_CHARGE)).ok_or_else(|| {
            Error::Limit("walking the volume takes over 16 times its size in work".to_owned())
        })?;
        Ok(())
    }

    /// Reads metadata, through the cache unless it fills a page.
    pub fn read(&mut self, offset: u64, buffer: &mut [u8]) -> Result<()> {
        self.spend(buffer.len() as u64)?;
        self.read_from(offset, buffer, buffer.len() < PAGE)
    }

    /// Reads a little metadata whose neighbours are not wanted.
    pub fn peek(&mut self, offset: u64, buffer: &mut [u8]) -> Result<()> {
        self.spend(buffer.len() as u64)?;
        self.read_once(offset, buffer)
    }

    /// Reads bytes that are not wanted again soon.
    pub fn read_once(&mut self, offset: u64, buffer: &mut [u8]) -> Result<()> {
        self.read_from(offset, buffer, false)
    }

    fn read_from(&mut self, offset: u64, buffer: &mut [u8], cached: bool) -> Result<()> {
        self.ensure_inside(offset, buffer.len() as u64)?;
        match cached {
            _ if self.fresh.holds(offset, buffer.len()) => {}
            true => self.device.read(offset, buffer)?,
            false => self.device.read_uncached(offset, buffer)?,
        }
        self.fresh.paint(offset, buffer);
        self.steps.iter().for_each(|step| step.writes.paint(offset, buffer));
        Ok(())
    }

    pub fn bytes(&mut self, offset: u64, len: u64) -> Result<Vec<u8>> {
        self.ensure_inside(offset, len)?;
        let mut bytes = vec![0; len as usize];
        self.read(offset, &mut bytes)?;
        Ok(bytes)
    }

    pub fn load<S: Structure>(&mut self, offset: u64) -> Result<S> {
        Ok(S::decode(&self.bytes(offset, S::SIZE)?)?)
    }

    /// `count` structures that lie end to end.
    pub fn load_all<S: Structure>(&mut self, offset: u64, count: u64) -> Result<Vec<S>> {
        let bytes = self.bytes(offset, count.saturating_mul(S::SIZE))?;
        bytes.chunks(S::LAYOUT.size).map(|bytes| Ok(S::decode(bytes)?)).collect()
    }

    /// Stages a write in the present step.
    pub fn write(&mut self, offset: u64, data: &[u8]) -> Result<()> {
        if self.building {
            return self.write_fresh(offset, data);
        }
        self.ensure_inside(offset, data.len() as u64)?;
        self.step().writes.write(offset, data);
        Ok(())
    }

    pub fn save(&mut self, offset: u64, structure: &impl Structure) -> Result<()> {
        self.write(offset, &structure.encode())
    }

    /// Stages a write to a file's bytes, which no journal needs to hold.
    pub fn write_content(&mut self, offset: u64, data: &[u8]) -> Result<()> {
        self.write(offset, data)?;
        if !self.building {
            self.content.push(offset..offset + data.len() as u64);
        }
        Ok(())
    }

    /// The transaction's writes as one set of metadata and one of content.
    pub fn metadata_and_content(&self) -> (Overlay, Overlay) {
        let (mut metadata, mut content) = (Overlay::default(), Overlay::default());
        for (offset, data) in self.steps.iter().flat_map(|step| step.writes.segments()) {
            metadata.write(offset, data);
        }
        for (offset, data) in self.content.iter().flat_map(|range| metadata.take(range.clone())) {
            content.write(offset, &data);
        }
        (metadata, content)
    }

    /// Drops the steps, for the caller to stage in another order, and returns their wipes.
    pub fn take_wipes(&mut self) -> Vec<Range<u64>> {
        mem::take(&mut self.steps).into_iter().flat_map(|step| step.wipes).collect()
    }

    /// Writes to blocks that were free when the transaction began. Such writes come before every
    /// step, and large ones do not wait in memory.
    pub fn write_fresh(&mut self, offset: u64, data: &[u8]) -> Result<()> {
        self.ensure_inside(offset, data.len() as u64)?;
        self.fresh.write(offset, data);
        if self.fresh.bytes() > FRESH_BYTES { self.write_out_fresh() } else { Ok(()) }
    }

    /// Zeroes a part of a new volume that has not been written yet.
    pub fn clear(&mut self, range: Range<u64>) -> Result<()> {
        if self.blank { Ok(()) } else { self.wipe(range) }
    }

    /// Zeroes bytes that nothing refers to any more, in the present step.
    pub fn wipe(&mut self, range: Range<u64>) -> Result<()> {
        self.ensure_inside(range.start, range.end - range.start)?;
        if self.building {
            self.write_out_fresh()?;
            return self.device.write_zeroes(range);
        }
        self.step().wipes.push(range);
        Ok(())
    }

    /// Ends the present step: what was staged so far reaches the medium before what follows.
    pub fn barrier(&mut self) {
        if self.steps.last().is_some_and(|step| step.writes.bytes() + step.wipes.len() > 0) {
            self.steps.push(Step::default());
        }
    }

    /// Ends the present step, and says how many there are so far.
    pub fn end_step(&mut self) -> usize {
        self.barrier();
        self.step();
        self.steps.len() - 1
    }

    /// Takes the steps from the one at `first` on out of the transaction.
    pub fn set_aside(&mut self, first: usize) -> Steps {
        Steps(self.steps.split_off(first.min(self.steps.len())))
    }

    /// Puts steps that were set aside at the end of the transaction.
    pub fn resume(&mut self, steps: Steps) {
        self.steps.extend(steps.0);
    }

    /// Whether it shows anything that is not on the device.
    pub fn has_staged(&self) -> bool {
        self.fresh.bytes() + self.steps.len() > 0
    }

    pub fn is_building(&self) -> bool {
        self.building
    }

    /// Writes the transaction out. If the device fails, it writes back what was there before.
    pub fn commit(&mut self) -> Result<()> {
        if self.building {
            return Ok(());
        }
        let steps = mem::take(&mut self.steps);
        self.content.clear();
        self.write_out_fresh()?;
        let mut undo = Vec::new();
        let result = steps.iter().try_for_each(|step| self.write_step(step, &mut undo));
        if result.is_err() {
            self.torn |= self.take_back(undo).is_err();
        }
        result
    }

    fn write_step(&mut self, step: &Step, undo: &mut Vec<Overlay>) -> Result<()> {
        if step.writes.bytes() + step.wipes.len() == 0 {
            return Ok(());
        }
        let mut before = Overlay::default();
        for (offset, data) in step.writes.segments() {
            let mut old = vec![0; data.len()];
            self.device.read_uncached(offset, &mut old)?;
            before.write(offset, &old);
        }
        undo.push(before);
        step.writes.segments().try_for_each(|(offset, data)| self.device.write(offset, data))?;
        for range in &step.wipes {
            // Wiped bytes are gone, so the steps that let go of them must stand.
            undo.clear();
            self.device.write_zeroes(range.clone())?;
        }
        self.device.sync()
    }

    fn take_back(&mut self, undo: Vec<Overlay>) -> Result<()> {
        for before in undo.iter().rev() {
            before.segments().try_for_each(|(offset, data)| self.device.write(offset, data))?;
            self.device.sync()?;
        }
        Ok(())
    }

    /// Drops the transaction.
    pub fn rollback(&mut self) {
        self.steps.clear();
        self.content.clear();
        self.torn |= self.building;
        self.fresh = Overlay::default();
    }

    /// Whether the device may hold half an operation.
    pub fn is_torn(&self) -> bool {
        self.torn
    }

    /// Finishes a volume that was being built.
    pub fn flush(&mut self) -> Result<()> {
        self.write_out_fresh()?;
        (self.building, self.blank) = (false, false);
        self.device.sync()
    }

    fn write_out_fresh(&mut self) -> Result<()> {
        let fresh = mem::take(&mut self.fresh);
        fresh.drain(|offset, data| self.device.write(offset, data))
    }

    fn step(&mut self) -> &mut Step {
        let last = self.steps.len().max(1) - 1;
        self.steps.resize_with(last + 1, Step::default);
        &mut self.steps[last]
    }

    pub fn ensure_inside(&self, offset: u64, len: u64) -> Result<()> {
        match offset.checked_add(len) {
            Some(end) if end <= self.size => Ok(()),
            _ => Err(Error::CutShort(offset.max(self.size).saturating_add(self.origin()))),
        }
    }
}
