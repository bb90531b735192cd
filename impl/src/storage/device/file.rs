//! An image in a host file or on a block device.

use std::fs::{self, File, Metadata};
use std::io::{self, Seek, SeekFrom};
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Mutex, PoisonError};

use fsref_spec::partition::SECTOR_SIZE;

use super::Device;
use super::lock::{Lock, Wait, claim};
use crate::storage::host_file::{FileId, behind_loop};
use crate::{Error, Result};

/// An image in a host file or on a block device.
#[derive(Debug)]
pub struct FileDevice {
    file: File,
    /// The file behind a loop device. Locks are taken on it, so that its direct users see them.
    backing: Option<File>,
    /// A writer's exclusive hold on a block device.
    claim: Option<File>,
    size: AtomicU64,
    id: Option<FileId>,
    wait: Wait,
    /// The changes that have begun and not ended. One may lie inside another.
    changes: Mutex<u32>,
}

impl FileDevice {
    /// Opens an image for reading, with no regard for writers. See [`FileDevice::read_in_turn`].
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Self::open_with(path.as_ref(), None, Wait::default())
    }

    /// Opens an image for reading once no change is running. Writers wait until it is dropped.
    pub fn read_in_turn(path: impl AsRef<Path>, wait: Wait) -> Result<Self> {
        Self::open_with(path.as_ref(), Some(Lock::Reading), wait)
    }

    /// Opens an image for writing once no other writer has it, and holds an advisory lock on it
    /// until it is dropped. Each change waits for the readers.
    pub fn write_in_turn(path: impl AsRef<Path>, wait: Wait) -> Result<Self> {
        Self::open_with(path.as_ref(), Some(Lock::Turn), wait)
    }

    fn open_with(path: &Path, lock: Option<Lock>, wait: Wait) -> Result<Self> {
        let open = || loop {
            // Opening a pipe would wait for a writer.
            let (found, mut options) = (fs::metadata(path)?, File::options());
            options.read(true).write(lock == Some(Lock::Turn));
            let mut device = Self::new(match found.file_type() {
                kind if kind.is_dir() => Err(io::Error::other("is a directory, not an image")),
                kind if is_stream(kind) => Err(io::Error::other("is a stream, not an image")),
                _ => options.open(path),
            }?)?;
            device.backing = behind_loop(&found).and_then(|name| options.open(name).ok());
            device.wait = wait;
            lock.map_or(Ok(()), |lock| lock.take(device.locked(), wait))?;
            // Only after our turn has come, so that we wait for our own kind.
            if lock == Some(Lock::Turn) {
                device.claim = claim(path, &found)?;
            }
            device.catch_up()?;
            // While we waited, `mkfs` may have put a new image in the place of this one.
            if device.id == FileId::of(&fs::metadata(path)?) {
                return Ok(device);
            }
        };
        open().map_err(|error: io::Error| match error.kind() {
            io::ErrorKind::ResourceBusy => Error::Busy(error.to_string()),
            _ => Error::Host(path.to_owned(), error),
        })
    }

    pub(crate) fn new(mut file: File) -> io::Result<Self> {
        // Unlike its metadata, this gives the size of a block device too.
        let size = file.seek(SeekFrom::End(0))?.into();
        let id = FileId::of(&file.metadata()?);
        Ok(Self {
            file,
            backing: None,
            claim: None,
            size,
            id,
            wait: Wait::default(),
            changes: Mutex::new(0),
        })
    }

    fn locked(&self) -> &File {
        self.backing.as_ref().unwrap_or(&self.file)
    }

    /// Picks up what others wrote while we waited. A loop device has a cache apart from its file's.
    fn catch_up(&mut self) -> io::Result<()> {
        #[cfg(target_os = "linux")]
        if self.backing.is_some() {
            rustix::fs::fadvise(&self.file, 0, None, rustix::fs::Advice::DontNeed)?;
        }
        self.size = self.file.seek(SeekFrom::End(0))?.into();
        Ok(())
    }
}

/// Closing is not enough: a child that another thread is starting holds the file until it execs.
impl Drop for FileDevice {
    fn drop(&mut self) {
        self.claim = None;
        Lock::Reading.release(self.locked());
        Lock::Turn.release(self.locked());
    }
}

impl Device for FileDevice {
    fn size(&self) -> u64 {
        self.size.load(Ordering::Relaxed)
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.file.read_exact_at(buffer, offset)
    }

    fn write_at(&self, offset: u64, data: &[u8]) -> io::Result<()> {
        self.file.write_all_at(data, offset)?;
        self.size.fetch_max(offset.saturating_add(data.len() as u64), Ordering::Relaxed);
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        self.file.sync_data()
    }

    fn begin_change(&self) -> io::Result<()> {
        let mut changes = self.changes.lock().unwrap_or_else(PoisonError::into_inner);
        if *changes == 0 {
            Lock::Changing.take(self.locked(), self.wait)?;
        }
        *changes += 1;
        Ok(())
    }

    fn end_change(&self) {
        let mut changes = self.changes.lock().unwrap_or_else(PoisonError::into_inner);
        *changes = changes.saturating_sub(1);
        if *changes == 0 {
            Lock::Changing.release(self.locked());
        }
    }

    fn is_host_file(&self, file: &Metadata) -> bool {
        self.id.is_some() && self.id == FileId::of(file)
    }

    fn sector_size(&self) -> u64 {
        block_device_sector_size(&self.file).unwrap_or(SECTOR_SIZE)
    }

    #[cfg(target_os = "linux")]
    fn next_data(&self, offset: u64) -> Option<u64> {
        match rustix::fs::seek(&self.file, rustix::fs::SeekFrom::Data(offset)) {
            Err(rustix::io::Errno::NXIO) => None,
            found => Some(found.unwrap_or(offset).max(offset)).filter(|&next| next < self.size()),
        }
    }
}

#[cfg(target_os = "linux")]
fn block_device_sector_size(file: &File) -> Option<u64> {
    use std::os::unix::fs::FileTypeExt;
    let is_device = file.metadata().ok()?.file_type().is_block_device();
    is_device.then(|| rustix::fs::ioctl_blksszget(file).ok()).flatten().map(u64::from)
}

#[cfg(not(target_os = "linux"))]
fn block_device_sector_size(_: &File) -> Option<u64> {
    None
}

#[cfg(unix)]
use std::os::unix::fs::FileExt;

#[cfg(unix)]
fn is_stream(kind: std::fs::FileType) -> bool {
    use std::os::unix::fs::FileTypeExt;
    kind.is_fifo() || kind.is_socket()
}

#[cfg(not(unix))]
fn is_stream(_: std::fs::FileType) -> bool {
    false
}

/// Positioned I/O where the platform has only a shared cursor.
#[cfg(not(unix))]
trait FileExt {
    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()>;
    fn write_all_at(&self, data: &[u8], offset: u64) -> io::Result<()>;
}

#[cfg(not(unix))]
static CURSOR: std::sync::Mutex<()> = std::sync::Mutex::new(());

#[cfg(not(unix))]
impl FileExt for File {
    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        let (_held, mut file) = (CURSOR.lock(), self);
        file.seek(SeekFrom::Start(offset))?;
        io::Read::read_exact(&mut file, buffer)
    }

    fn write_all_at(&self, data: &[u8], offset: u64) -> io::Result<()> {
        let (_held, mut file) = (CURSOR.lock(), self);
        file.seek(SeekFrom::Start(offset))?;
        io::Write::write_all(&mut file, data)
    }
}
