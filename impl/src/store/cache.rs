//! A device behind a bounded cache of what is on it.

use std::ops::Range;

use super::behind::Behind;
use super::{Overlay, Recent};
use crate::device::{Device, Window, read_padded};
use crate::{Error, Result};

pub(crate) const PAGE: usize = 4096;
/// 8 MiB.
const CACHED_PAGES: usize = 2048;

/// For each page that `len` bytes from `offset` touch: its number, where in the page, and where
/// among the bytes.
pub(crate) fn pages(
    offset: u64,
    len: usize,
) -> impl Iterator<Item = (u64, Range<usize>, Range<usize>)> {
    let mut done = 0;
    std::iter::from_fn(move || {
        let position = offset.checked_add(done as u64)?;
        let skip = (position % PAGE as u64) as usize;
        let (start, count) = (done, (len - done).min(PAGE - skip));
        done += count;
        (count > 0).then_some((position / PAGE as u64, skip..skip + count, start..done))
    })
}

/// Writes go straight through, or else behind, and then all other I/O waits for them.
/// Bytes past the device's end read as zero.
pub(super) struct Cached {
    pub window: Window,
    pages: Recent<u64, Box<[u8]>>,
    behind: Option<Behind>,
}

impl Cached {
    pub fn new(window: Window) -> Self {
        Self { window, pages: Recent::new(CACHED_PAGES), behind: None }
    }

    pub fn read(&mut self, offset: u64, buffer: &mut [u8]) -> Result<()> {
        for (number, within, part) in pages(offset, buffer.len()) {
            let page = self.pages.get_or_load(number, || {
                self.behind.take().map_or(Ok(()), Behind::finish)?;
                let mut page = vec![0; PAGE].into_boxed_slice();
                read_padded(&self.window, number * PAGE as u64, &mut page)?;
                Ok::<_, Error>(page)
            })?;
            buffer[part].copy_from_slice(&page[within]);
        }
        Ok(())
    }

    pub fn read_uncached(&mut self, offset: u64, buffer: &mut [u8]) -> Result<()> {
        self.catch_up()?;
        Ok(read_padded(&self.window, offset, buffer)?)
    }

    pub fn write(&mut self, offset: u64, data: &[u8]) -> Result<()> {
        self.catch_up()?;
        self.window.write_at(offset, data).inspect_err(|_| self.pages.clear())?;
        self.update_pages(offset, data);
        Ok(())
    }

    /// Leaves `batch` to another thread. A later call reports its failure.
    pub fn write_behind(&mut self, batch: Overlay) -> Result<()> {
        batch.segments().for_each(|(offset, data)| self.update_pages(offset, data));
        let behind = self.behind.take().map_or_else(|| Behind::start(self.window.clone()), Ok)?;
        if self.behind.insert(behind).send(batch) { Ok(()) } else { self.catch_up() }
    }

    fn catch_up(&mut self) -> Result<()> {
        Ok(self.behind.take().map_or(Ok(()), Behind::finish)?)
    }

    fn update_pages(&mut self, offset: u64, data: &[u8]) {
        for (number, within, part) in pages(offset, data.len()) {
            if let Some(page) = self.pages.peek(&number) {
                page[within].copy_from_slice(&data[part]);
            }
        }
    }

    pub fn write_zeroes(&mut self, range: Range<u64>) -> Result<()> {
        let zeroes = vec![0; (range.end - range.start).min(1 << 20) as usize];
        for offset in range.clone().step_by(zeroes.len().max(1)) {
            self.write(offset, &zeroes[..(range.end - offset).min(zeroes.len() as u64) as usize])?;
        }
        Ok(())
    }

    pub fn sync(&mut self) -> Result<()> {
        self.catch_up()?;
        self.window.sync().map_err(Error::Io)
    }
}

/// Nothing may reach the device once its store is gone.
impl Drop for Cached {
    fn drop(&mut self) {
        let _ = self.catch_up();
    }
}
