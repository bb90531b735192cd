//! A device behind a bounded cache of what is on it.

use std::ops::Range;

use super::Recent;
use super::strides::Strides;
use crate::storage::device::{Device, Window, read_padded};
use crate::{Error, Result};

pub(crate) const PAGE: usize = 4096;
/// 8 MiB.
const CACHED_PAGES: usize = 2048;
const WIPED_AT_ONCE: u64 = 256 << 10;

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

/// Writes go straight through. Bytes past the device's end read as zero.
pub(super) struct Cached {
    pub window: Window,
    pub skips_syncs: bool,
    pages: Recent<u64, Box<[u8]>>,
    pub strides: Option<Strides>,
}

impl Cached {
    pub fn new(window: Window) -> Self {
        Self { window, skips_syncs: false, pages: Recent::new(CACHED_PAGES), strides: None }
    }

    pub fn read(&mut self, offset: u64, buffer: &mut [u8]) -> Result<()> {
        for (number, within, part) in pages(offset, buffer.len()) {
            let page = self.pages.get_or_load(number, || {
                let mut page = vec![0; PAGE].into_boxed_slice();
                read_padded(&self.window, number * PAGE as u64, &mut page)
                    .map(|()| page)
                    .map_err(Error::Io)
            })?;
            buffer[part].copy_from_slice(&page[within]);
        }
        Ok(())
    }

    pub fn read_uncached(&mut self, offset: u64, buffer: &mut [u8]) -> Result<()> {
        Ok(read_padded(&self.window, offset, buffer)?)
    }

    /// Adds nothing to the cache.
    pub fn peek(&mut self, offset: u64, buffer: &mut [u8]) -> Result<()> {
        if pages(offset, buffer.len()).all(|(number, ..)| self.pages.peek(&number).is_some()) {
            return self.read(offset, buffer);
        }
        match &mut self.strides {
            Some(strides) => Ok(strides.read(&self.window, offset, buffer)?),
            None => self.read_uncached(offset, buffer),
        }
    }

    pub fn write(&mut self, offset: u64, data: &[u8]) -> Result<()> {
        if let Err(error) = self.window.write_at(offset, data) {
            self.pages.clear();
            return Err(error.into());
        }
        for (number, within, part) in pages(offset, data.len()) {
            if let Some(page) = self.pages.peek(&number) {
                page[within].copy_from_slice(&data[part]);
            }
        }
        Ok(())
    }

    pub fn forget(&mut self) {
        self.pages.clear();
    }

    pub fn write_zeroes(&mut self, range: Range<u64>) -> Result<()> {
        let zeroes = vec![0; (range.end - range.start).min(1 << 20) as usize];
        for offset in range.clone().step_by(zeroes.len().max(1)) {
            self.write(offset, &zeroes[..(range.end - offset).min(zeroes.len() as u64) as usize])?;
        }
        Ok(())
    }

    /// Zeroes what is not zero yet, so that it fills no hole of a sparse image. `before_writing` is
    /// called before each write.
    pub fn wipe(&mut self, range: Range<u64>, mut before_writing: impl FnMut()) -> Result<()> {
        let mut from = range.start;
        while let Some(start) = self.window.next_data(from).filter(|&start| start < range.end) {
            let zeroes = vec![0; (range.end - start).min(WIPED_AT_ONCE) as usize];
            for part in self.differences(start, &zeroes)? {
                before_writing();
                self.write(start + part.start as u64, &zeroes[part])?;
            }
            from = start + zeroes.len() as u64;
        }
        Ok(())
    }

    /// Writes only those pages of `data` that the device does not hold.
    pub fn restore(&mut self, offset: u64, data: &[u8]) -> Result<()> {
        let parts = self.differences(offset, data)?;
        parts.into_iter().try_for_each(|part| self.write(offset + part.start as u64, &data[part]))
    }

    /// The parts of `data` that differ from the bytes at `offset`, page by page.
    fn differences(&mut self, offset: u64, data: &[u8]) -> Result<Vec<Range<usize>>> {
        let mut present = vec![0; data.len()];
        self.read_uncached(offset, &mut present)?;
        let mut parts: Vec<Range<usize>> = Vec::new();
        for (.., page) in pages(offset, data.len()) {
            match parts.last_mut() {
                _ if present[page.clone()] == data[page.clone()] => {}
                Some(last) if last.end == page.start => last.end = page.end,
                _ => parts.push(page),
            }
        }
        Ok(parts)
    }

    pub fn sync(&mut self) -> Result<()> {
        if self.skips_syncs { Ok(()) } else { self.window.sync().map_err(Error::Io) }
    }
}
