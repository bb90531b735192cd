//! A sparse image in memory.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, BufWriter, Seek, SeekFrom, Write};
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::{Device, end_within};
use crate::storage::host_file::Replacement;
use crate::storage::store::{PAGE, pages};

/// An image in memory. Zeroes take no room, and a clone shares its pages until one side writes.
#[derive(Debug, Default)]
pub struct MemoryDevice(Mutex<Pages>);

#[derive(Clone, Debug, Default)]
struct Pages {
    size: u64,
    written: BTreeMap<u64, Arc<[u8; PAGE]>>,
    write_count: u64,
}

impl MemoryDevice {
    /// `size` bytes of zeroes.
    pub fn new(size: u64) -> Self {
        Self(Mutex::new(Pages { size, ..Pages::default() }))
    }

    /// A copy of `bytes`.
    pub fn holding(bytes: &[u8]) -> Self {
        let device = Self::default();
        device.overwrite(0, bytes);
        device
    }

    /// Stores `data` at `offset`, growing if need be.
    pub fn overwrite(&self, offset: u64, data: &[u8]) {
        let mut inner = self.lock();
        inner.write_count += 1;
        for (page, within, part) in pages(offset, data.len()) {
            if inner.written.contains_key(&page) || !is_zero(&data[part.clone()]) {
                let page = inner.written.entry(page).or_insert_with(|| Arc::new([0; PAGE]));
                Arc::make_mut(page)[within].copy_from_slice(&data[part]);
            }
        }
        inner.size = inner.size.max(offset.saturating_add(data.len() as u64));
    }

    /// The number of writes so far. It shows whether someone else has changed the image.
    pub fn write_count(&self) -> u64 {
        self.lock().write_count
    }

    /// The `len` bytes at `offset`, with zeroes for any past the end.
    pub fn bytes(&self, offset: u64, len: usize) -> Vec<u8> {
        let mut bytes = vec![0; len];
        self.lock().copy_out(offset, &mut bytes);
        bytes
    }

    /// Cuts the image to `size`, or extends it with zeroes.
    pub fn resize(&self, size: u64) {
        let mut inner = self.lock();
        inner.written.split_off(&size.div_ceil(PAGE as u64));
        if let Some(last) = inner.written.get_mut(&(size / PAGE as u64)) {
            Arc::make_mut(last)[(size % PAGE as u64) as usize..].fill(0);
        }
        inner.size = size;
    }

    /// The offset and the bytes of each page of 4 KiB that is not all zero, in order.
    pub fn pages(&self) -> impl Iterator<Item = (u64, Vec<u8>)> + use<> {
        let Pages { size, written, .. } = self.lock().clone();
        written.into_iter().filter(|(_, bytes)| !is_zero(&bytes[..])).map(move |(page, bytes)| {
            let offset = page * PAGE as u64;
            (offset, bytes[..size.saturating_sub(offset).min(PAGE as u64) as usize].to_vec())
        })
    }

    /// Writes the image to a sparse file.
    pub fn save(&self, path: impl AsRef<Path>) -> io::Result<()> {
        let new = Replacement::of(path)?;
        self.write_to(new.file())?;
        new.replace()
    }

    /// Like [`MemoryDevice::save`], for a scratch file: writes in place, and does not sync.
    pub fn save_unsynced(&self, path: impl AsRef<Path>) -> io::Result<()> {
        self.write_to(&File::create(path)?)
    }

    fn write_to(&self, file: &File) -> io::Result<()> {
        file.set_len(self.size())?;
        let (mut writer, mut position) = (BufWriter::with_capacity(64 * PAGE, file), 0);
        for (offset, bytes) in self.pages() {
            if offset != position {
                writer.seek(SeekFrom::Start(offset))?;
            }
            writer.write_all(&bytes)?;
            position = offset + bytes.len() as u64;
        }
        writer.flush()
    }

    fn lock(&self) -> MutexGuard<'_, Pages> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Pages {
    fn copy_out(&self, offset: u64, buffer: &mut [u8]) {
        for (page, within, part) in pages(offset, buffer.len()) {
            match self.written.get(&page) {
                Some(page) => buffer[part].copy_from_slice(&page[within]),
                None => buffer[part].fill(0),
            }
        }
    }
}

fn is_zero(bytes: &[u8]) -> bool {
    bytes == &[0; PAGE][..bytes.len()]
}

impl Clone for MemoryDevice {
    fn clone(&self) -> Self {
        Self(Mutex::new(self.lock().clone()))
    }
}

impl Device for MemoryDevice {
    fn size(&self) -> u64 {
        self.lock().size
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let inner = self.lock();
        end_within(offset, buffer.len(), inner.size)?;
        inner.copy_out(offset, buffer);
        Ok(())
    }

    fn write_at(&self, offset: u64, data: &[u8]) -> io::Result<()> {
        end_within(offset, data.len(), u64::MAX)?;
        self.overwrite(offset, data);
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        Ok(())
    }

    fn next_data(&self, offset: u64) -> Option<u64> {
        let pages = self.lock();
        let (page, _) = pages.written.range(offset / PAGE as u64..).next()?;
        Some(offset.max(page * PAGE as u64)).filter(|&next| next < pages.size)
    }
}
