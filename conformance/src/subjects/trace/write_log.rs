//! Parses the log of QEMU's `blklogwrites` driver, which has the layout of Linux's `dm-log-writes`.
//!
//! The first sector is a superblock. Then each request has one header sector, followed by its data.
//! The superblock's count lags behind, so we follow the headers to the end of the file.

use std::io::{self, Read, Seek, SeekFrom};
use std::path::Path;

use tempfile::NamedTempFile;

use super::Access;

/// The log's sector size, unless QEMU is given another.
const SECTOR: u64 = 512;
/// The flag of a request that has no data.
const DISCARD: u64 = 4;

pub(crate) struct WriteLog {
    file: NamedTempFile,
    /// The offset of the first unread header.
    next: u64,
}

impl WriteLog {
    pub fn new() -> io::Result<Self> {
        Ok(Self { file: NamedTempFile::new()?, next: SECTOR })
    }

    pub fn path(&self) -> &Path {
        self.file.path()
    }

    /// The complete writes that were logged since the last call.
    pub fn new_writes(&mut self) -> Vec<Access> {
        let mut bytes = Vec::new();
        // A read error shows up later, as a trace that does not reproduce the image.
        let _ = self.file.seek(SeekFrom::Start(self.next));
        let _ = self.file.read_to_end(&mut bytes);
        let (mut rest, mut writes) = (&bytes[..], Vec::new());
        while let Some((offset, data, behind)) = entry(rest) {
            writes.extend((!data.is_empty()).then(|| Access::write(offset, data)));
            rest = behind;
        }
        self.next += (bytes.len() - rest.len()) as u64;
        writes
    }
}

/// The offset and the data of the first request in `log`, and what follows it. A flush has no data.
fn entry(log: &[u8]) -> Option<(u64, &[u8], &[u8])> {
    let (header, rest) = log.split_at_checked(SECTOR as usize)?;
    let [sector, sectors, flags] = header.as_chunks().0.first_chunk::<3>()?.map(u64::from_le_bytes);
    let len = if flags & DISCARD == 0 { sectors.checked_mul(SECTOR)? } else { 0 };
    let (data, behind) = rest.split_at_checked(usize::try_from(len).ok()?)?;
    Some((sector.checked_mul(SECTOR)?, data, behind))
}
