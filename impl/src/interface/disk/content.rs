//! Moving content to and from runs of blocks.

use fsref_spec::{Refusal, Run};

use super::Disk;
use crate::interface::source::Source;
use crate::storage::space::Runs;
use crate::{Error, Result};

/// The most content that moves in one step.
pub(crate) const CHUNK: u64 = 256 << 10;

impl Disk {
    /// Fills newly allocated blocks from `source`, and pads with zeroes.
    pub fn fill(&mut self, runs: &Runs, source: &mut Source) -> Result<()> {
        let mut spans = runs.spans(self.grid, 0, u64::MAX);
        spans.try_for_each(|(offset, len)| {
            self.store.fill_fresh(offset, len, |room| source.fill(room))
        })
    }

    /// Like [`Disk::fill`], for content that must be wiped later. It is written only after its
    /// blocks are marked used, so that no power cut or failure leaves it in free space.
    pub fn fill_with_secret(&mut self, runs: &Runs, source: &mut Source) -> Result<()> {
        self.store.barrier();
        let mut spans = runs.spans(self.grid, 0, u64::MAX);
        spans.try_for_each(|span| self.overwrite_span(span, source))
    }

    /// Writes as much of `source` as fits into `runs` from `offset` on.
    pub fn overwrite(&mut self, runs: &Runs, offset: u64, source: &mut Source) -> Result<()> {
        self.overwrite_some(runs, offset, u64::MAX, source)
    }

    /// Like [`Disk::overwrite`], for at most `most` bytes.
    pub fn overwrite_some(
        &mut self,
        runs: &Runs,
        offset: u64,
        most: u64,
        source: &mut Source,
    ) -> Result<()> {
        let mut spans = runs.spans(self.grid, offset, source.len().min(most));
        spans.try_for_each(|span| self.overwrite_span(span, source))
    }

    /// Fills a fixed area with `data`, and pads with zeroes.
    pub fn overwrite_all(&mut self, area: &Runs, data: &[u8]) -> Result<()> {
        let room = self.grid.bytes(area.len());
        self.overwrite(area, 0, &mut Source::new(room, &mut &padded(data, room)?[..]))
    }

    /// The bytes of a fixed area.
    pub fn read_all(&mut self, area: &Runs) -> Result<Vec<u8>> {
        let mut bytes = vec![0; self.grid.bytes(area.len()) as usize];
        self.read(area, 0, &mut bytes).map(|_| bytes)
    }

    fn overwrite_span(&mut self, (offset, len): (u64, u64), source: &mut Source) -> Result<()> {
        self.buffer.resize(self.buffer.len().max(len.min(CHUNK) as usize), 0);
        for done in (0..len).step_by(CHUNK as usize) {
            let chunk = &mut self.buffer[..(len - done).min(CHUNK) as usize];
            source.fill(chunk)?;
            self.store.write_content(offset + done, chunk)?;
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

    /// Reads from `offset` of `runs`, up to the end of the runs, the buffer or the image.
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

/// Pads `data` with zeroes to fill a slot of `room` bytes.
pub(crate) fn padded(data: &[u8], room: u64) -> Result<Vec<u8>> {
    let Some(spare) = room.checked_sub(data.len() as u64) else {
        return Err(Error::refused(
            Refusal::TooLarge,
            format!("the slot holds {room} bytes, not {}", data.len()),
        ));
    };
    Ok([data, &vec![0; spare as usize]].concat())
}
