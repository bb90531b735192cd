//! A device that keeps its writes in memory.

use std::io;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::{Device, end_within};
use crate::storage::store::Overlay;

/// A view of another device that keeps writes in memory and leaves that device unchanged.
pub struct Scratch {
    base: Arc<dyn Device>,
    written: Mutex<Overlay>,
}

impl Scratch {
    /// A view of `base`, which is only ever read.
    pub fn new(base: Arc<dyn Device>) -> Self {
        Self { base, written: Mutex::default() }
    }

    fn written(&self) -> MutexGuard<'_, Overlay> {
        self.written.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Device for Scratch {
    fn size(&self) -> u64 {
        self.base.size().max(self.written().end())
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        end_within(offset, buffer.len(), self.size())?;
        let present = self.base.size().saturating_sub(offset).min(buffer.len() as u64);
        let (in_base, past_base) = buffer.split_at_mut(present as usize);
        if !in_base.is_empty() {
            self.base.read_at(offset, in_base)?;
        }
        past_base.fill(0);
        self.written().paint(offset, buffer);
        Ok(())
    }

    fn write_at(&self, offset: u64, data: &[u8]) -> io::Result<()> {
        end_within(offset, data.len(), u64::MAX)?;
        self.written().write(offset, data);
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        Ok(())
    }

    fn next_data(&self, offset: u64) -> Option<u64> {
        self.base.next_data(offset).into_iter().chain(self.written().next_written(offset)).min()
    }

    fn sector_size(&self) -> u64 {
        self.base.sector_size()
    }
}
