//! The writes of one operation, in steps that reach the medium one after another.

use std::mem;
use std::ops::Range;

use super::Overlay;
use super::cache::{Cached, PAGE};
use crate::Result;

#[derive(Default)]
struct Step {
    writes: Overlay,
    wipes: Vec<Range<u64>>,
}

/// Steps that were set aside.
pub(crate) struct Steps(Vec<Step>);

#[derive(Default)]
pub(crate) struct Transaction {
    steps: Vec<Step>,
    /// The staged bytes that are content.
    content: Vec<Range<u64>>,
    /// An earlier one failed and could not be taken back, so the device may hold half of it.
    pub is_torn: bool,
}

impl Transaction {
    pub(super) fn is_empty(&self) -> bool {
        self.steps.is_empty()
    }

    /// Lays the staged writes over `buffer`, which was read from `offset`.
    pub(super) fn paint(&self, offset: u64, buffer: &mut [u8]) {
        self.steps.iter().for_each(|step| step.writes.paint(offset, buffer));
    }

    pub(super) fn write(&mut self, offset: u64, data: &[u8]) {
        self.present_step().writes.write(offset, data);
    }

    pub(super) fn note_content(&mut self, range: Range<u64>) {
        self.content.push(range);
    }

    pub(super) fn wipe(&mut self, range: Range<u64>) {
        self.present_step().wipes.push(range);
    }

    pub(super) fn barrier(&mut self) {
        if self.steps.last().is_some_and(|step| !step.is_empty()) {
            self.steps.push(Step::default());
        }
    }

    /// Ends the present step, and says how many there are so far.
    pub fn end_step(&mut self) -> usize {
        self.barrier();
        self.present_step();
        self.steps.len() - 1
    }

    /// Takes out the steps from the one at `first` on.
    pub fn set_aside(&mut self, first: usize) -> Steps {
        Steps(self.steps.split_off(first.min(self.steps.len())))
    }

    /// Puts steps that were set aside at the end.
    pub fn resume(&mut self, steps: Steps) {
        self.steps.extend(steps.0);
    }

    /// Its writes as one set of metadata and one of content.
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

    pub(super) fn discard(&mut self) {
        self.steps.clear();
        self.content.clear();
    }

    /// Writes the steps out. If the device fails, it writes back what was there before.
    pub(super) fn commit(&mut self, device: &mut Cached) -> Result<()> {
        let mut undo = Vec::new();
        let result = self.steps.iter().try_for_each(|step| step.write_to(device, &mut undo));
        self.discard();
        if result.is_err() {
            self.is_torn |= take_back(device, &undo).is_err();
        }
        result
    }

    fn present_step(&mut self) -> &mut Step {
        let last = self.steps.len().max(1) - 1;
        self.steps.resize_with(last + 1, Step::default);
        &mut self.steps[last]
    }
}

impl Step {
    fn is_empty(&self) -> bool {
        self.writes.bytes() == 0 && self.wipes.is_empty()
    }

    /// Adds the bytes that it replaces to `undo`.
    fn write_to(&self, device: &mut Cached, undo: &mut Vec<Overlay>) -> Result<()> {
        if self.is_empty() {
            return Ok(());
        }
        let mut before = Overlay::default();
        for (offset, data) in self.writes.segments() {
            let mut old = vec![0; data.len()];
            match old.len() {
                ..=PAGE => device.read(offset, &mut old)?,
                _ => device.read_uncached(offset, &mut old)?,
            }
            before.write(offset, &old);
        }
        undo.push(before);
        self.writes.segments().try_for_each(|(offset, data)| device.write(offset, data))?;
        for range in &self.wipes {
            // Wiped bytes are gone, so the steps that let go of them must stand.
            undo.clear();
            device.write_zeroes(range.clone())?;
        }
        device.sync()
    }
}

fn take_back(device: &mut Cached, undo: &[Overlay]) -> Result<()> {
    for before in undo.iter().rev() {
        before.segments().try_for_each(|(offset, data)| device.write(offset, data))?;
        device.sync()?;
    }
    Ok(())
}
