//! The writes of one operation, in steps that reach the medium one after another.

use std::io::ErrorKind;
use std::mem;
use std::ops::Range;

use super::Overlay;
use super::cache::{Cached, PAGE};
use super::group::{Phase, Write};
use crate::{Error, Result};

#[derive(Default)]
struct Step {
    writes: Overlay,
    wipes: Vec<Range<u64>>,
}

/// Steps that were set aside.
pub(crate) struct Steps(Vec<Step>);

impl Steps {
    pub(super) fn writing(rounds: impl Iterator<Item = Overlay>) -> Self {
        Self(rounds.map(|writes| Step { writes, wipes: Vec::new() }).collect())
    }
}

#[derive(Default)]
pub(crate) struct Transaction {
    steps: Vec<Step>,
    /// The staged bytes that are content.
    content: Vec<Range<u64>>,
    /// The individual writes, kept while the transaction may join a group.
    for_group: Option<Vec<Write>>,
    phase: Phase,
    after: Option<u64>,
    /// True while blocks are being marked used in the allocation map.
    pub is_marking: bool,
    /// The old bytes to write back once the host has space.
    undo: Vec<Overlay>,
    /// An earlier transaction failed and could not be rolled back, so the device may hold half of
    /// it.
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
        if let Some(writes) = self.for_group.as_mut().filter(|_| !data.is_empty()) {
            let phase = (!self.is_marking).then_some(self.phase);
            let after = self.after.take_if(|_| phase == Some(Phase::Link));
            writes.push(Write {
                offset,
                bytes: data.to_vec(),
                step: self.steps.len(),
                phase,
                after,
            });
        }
    }

    /// Lets the transaction wait in a group, unless it is [kept apart](Self::keep_apart) later.
    pub fn allow_grouping(&mut self) {
        self.for_group = Some(Vec::new());
    }

    pub fn may_be_grouped(&self) -> bool {
        self.for_group.is_some()
    }

    /// Makes the transaction be written on its own, after all waiting ones.
    pub fn keep_apart(&mut self) {
        self.for_group = None;
    }

    /// Ends the present step. The rest makes the change visible, so in a group it comes after the
    /// other transactions have made room.
    pub fn begin_linking(&mut self) {
        self.barrier();
        self.phase = Phase::Link;
    }

    pub(super) fn note_content(&mut self, range: Range<u64>) {
        self.content.push(range);
    }

    pub(super) fn wipe(&mut self, range: Range<u64>) {
        self.keep_apart();
        self.present_step().wipes.push(range);
    }

    pub(super) fn barrier(&mut self) {
        if self.steps.last().is_some_and(|step| !step.is_empty()) {
            self.steps.push(Step::default());
        }
    }

    /// In a group, makes the transaction link only after the structure at `offset` is on the
    /// medium.
    pub fn link_after(&mut self, offset: u64) {
        self.after = Some(offset);
    }

    /// Ends the present step, and returns the number of steps so far.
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

    /// The transaction's writes, split into metadata and content.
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

    /// Ends the transaction. Returns its steps, and its individual writes if it may join a group.
    pub(super) fn take(&mut self) -> (Steps, Option<Vec<Write>>) {
        self.content.clear();
        (self.phase, self.after) = (Phase::default(), None);
        (Steps(mem::take(&mut self.steps)), self.for_group.take())
    }

    /// Writes `steps` out. If the device fails, it writes back what was there before.
    pub(super) fn write_out(&mut self, steps: &Steps, device: &mut Cached) -> Result<()> {
        let mut undo = Vec::new();
        let result = steps.0.iter().try_for_each(|step| step.write_to(device, &mut undo));
        if result.is_err() {
            self.undo = undo;
            self.finish_taking_back(device);
        }
        result
    }

    pub(super) fn finish_taking_back(&mut self, device: &mut Cached) {
        if self.undo.is_empty() {
            return;
        }
        let result = take_back(device, &mut self.undo);
        self.is_torn = result.is_err();
        // A full host may get room. After any other failure nobody knows what the medium holds.
        let is_full = |kind| matches!(kind, ErrorKind::StorageFull | ErrorKind::QuotaExceeded);
        if !matches!(result, Err(Error::Io(why)) if is_full(why.kind())) {
            self.undo.clear();
        }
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
            device.wipe(range.clone(), || undo.clear())?;
        }
        device.sync()
    }
}

/// A write that a full host has refused changed nothing, and would be refused again. So only what
/// differs is written back.
fn take_back(device: &mut Cached, undo: &mut Vec<Overlay>) -> Result<()> {
    while let Some(before) = undo.last() {
        before.segments().try_for_each(|(offset, data)| device.restore(offset, data))?;
        device.sync()?;
        undo.pop();
    }
    Ok(())
}
