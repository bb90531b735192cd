//! The content of a file that was removed while it was open.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::os::unix::fs::FileExt;

use fsref_impl::{Error, Result, Volume};
use fsref_spec::{Path, Refusal};
use rustix::fs::MemfdFlags;

/// The number of bytes to copy at a time.
const COPY_BYTES: usize = 1 << 20;

/// A sparse file of the host that has no name.
pub struct Spool(File);

impl Spool {
    /// An empty spool in memory, which is never stored in a host filesystem.
    pub fn in_memory() -> Result<Self> {
        let file = rustix::fs::memfd_create("fsref", MemfdFlags::CLOEXEC);
        Ok(Self(file.map_err(|errno| failed(errno.into()))?.into()))
    }

    /// An empty spool in the host's temporary directory.
    pub fn on_disk() -> Result<Self> {
        tempfile::tempfile().map(Self).map_err(failed)
    }

    /// Copies a file, which may be far larger than its volume, with holes for its zeroes.
    pub fn fill(&self, volume: &mut Volume, path: &Path) -> Result<()> {
        let (mut buffer, zeroes, mut done) = (vec![0; COPY_BYTES], vec![0; COPY_BYTES], 0);
        while let count @ 1.. = volume.read(path, done, &mut buffer)? {
            if buffer[..count] != zeroes[..count] {
                self.write(done, &buffer[..count])?;
            }
            done += count as u64;
        }
        self.truncate(done)
    }

    pub fn size(&self) -> Result<u64> {
        Ok(self.0.metadata().map_err(failed)?.len())
    }

    pub fn read(&self, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        self.0.read_at(buffer, offset).map_err(failed)
    }

    pub fn write(&self, offset: u64, data: &[u8]) -> Result<()> {
        self.0.write_all_at(data, offset).map_err(failed)
    }

    pub fn truncate(&self, size: u64) -> Result<()> {
        self.0.set_len(size).map_err(failed)
    }
}

/// Converts a spool error, so that it is not reported as an error of the volume's device.
fn failed(error: io::Error) -> Error {
    match error.kind() {
        ErrorKind::FileTooLarge => Refusal::TooLarge.into(),
        _ => Error::Stream(error),
    }
}
