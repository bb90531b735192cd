//! Positioned reads and writes of an image, with changes that can be held back.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::fs::File;
use std::os::unix::fs::FileExt;

use crate::error::{Error, NO_SPACE, Result, ensure, refuse_if};

const SECTOR: u64 = 512;

/// The part of an image from the volume's first byte on.
pub struct Disk {
    file: File,
    start: u64,
    pub length: u64,
    /// Sectors that wait for `commit`, so that a refused operation can leave no trace.
    staged: RefCell<BTreeMap<u64, Vec<u8>>>,
}

impl Disk {
    pub fn open(path: &str, start: u64) -> Result<Disk> {
        Disk::new(File::open(path)?, start)
    }

    pub fn open_to_change(path: &str) -> Result<Disk> {
        Disk::new(File::options().read(true).write(true).open(path)?, 0)
    }

    pub fn create(path: &str, length: u64) -> Result<Disk> {
        let file = File::options().read(true).write(true).create(true).truncate(true).open(path)?;
        file.set_len(length)?;
        Disk::new(file, 0)
    }

    fn new(file: File, start: u64) -> Result<Disk> {
        let length = file.metadata()?.len().saturating_sub(start);
        Ok(Disk { file, start, length, staged: RefCell::default() })
    }

    pub fn read(&self, at: u64, length: u64) -> Result<Vec<u8>> {
        let inside = at.checked_add(length).is_some_and(|end| end <= self.length);
        ensure(inside, "a read reaches beyond the image")?;
        let mut bytes = vec![0; length as usize];
        self.file.read_exact_at(&mut bytes, self.start + at)?;
        let end = at + length;
        for (number, sector) in self.staged.borrow().range(at / SECTOR..end.div_ceil(SECTOR)) {
            let first = number * SECTOR;
            let (from, to) = (at.max(first), end.min(first + SECTOR));
            bytes[(from - at) as usize..(to - at) as usize]
                .copy_from_slice(&sector[(from - first) as usize..(to - first) as usize]);
        }
        Ok(bytes)
    }

    /// Writes at once.
    pub fn write(&self, at: u64, bytes: &[u8]) -> Result<()> {
        refuse_if(at + bytes.len() as u64 > self.length, NO_SPACE)?;
        Ok(self.file.write_all_at(bytes, self.start + at)?)
    }

    /// Writes so that reads see it, and the image only after `commit`.
    pub fn stage(&self, at: u64, bytes: &[u8]) -> Result<()> {
        let end = at + bytes.len() as u64;
        let mut staged = self.staged.borrow_mut();
        for number in at / SECTOR..end.div_ceil(SECTOR) {
            let first = number * SECTOR;
            let sector = match staged.entry(number) {
                Entry::Occupied(known) => known.into_mut(),
                Entry::Vacant(new) => {
                    let mut sector = vec![0; SECTOR as usize];
                    self.file.read_exact_at(&mut sector, self.start + first)?;
                    new.insert(sector)
                }
            };
            let (from, to) = (at.max(first), end.min(first + SECTOR));
            sector[(from - first) as usize..(to - first) as usize]
                .copy_from_slice(&bytes[(from - at) as usize..(to - at) as usize]);
        }
        Ok(())
    }

    pub fn has_staged(&self) -> bool {
        !self.staged.borrow().is_empty()
    }

    pub fn commit(&self) -> Result<()> {
        self.staged.take().iter().try_for_each(|(number, bytes)| self.write(number * SECTOR, bytes))
    }

    /// Makes the image at least so long.
    pub fn extend_to(&mut self, length: u64) -> Result<()> {
        if self.length < length {
            self.file.set_len(self.start + length)?;
            self.length = length;
        }
        Ok(())
    }

    /// Formats with each block size in turn, on a blank image, until the tree fits.
    pub fn format_with_first_fit(
        &self,
        block_sizes: impl Iterator<Item = u64>,
        format: impl Fn(u64) -> Result<()>,
    ) -> Result<()> {
        for size in block_sizes {
            match format(size) {
                Err(Error::Refused(NO_SPACE)) => {
                    self.file.set_len(0)?;
                    self.file.set_len(self.length)?;
                }
                outcome => return outcome,
            }
        }
        Err(Error::Refused(NO_SPACE))
    }
}
