//! Open files, which POSIX requires and a volume's operations do not provide.

use std::collections::HashMap;

use fsref_impl::{Error, SkipAccessCheck, Volume};
use fsref_spec::{Path, Refusal};
use fuser::{Errno, FileHandle, INodeNo};

use super::Files;
use super::errno::{Fault, Result};
use super::spool::Spool;
use super::text::Text;

#[derive(Default)]
pub struct OpenFiles {
    files: HashMap<INodeNo, Open>,
    handles_given: u64,
}

#[derive(Default)]
struct Open {
    handles: HashMap<FileHandle, Handle>,
    /// The file's text, once it has been read, if the format stores words.
    text: Option<Text>,
    /// The file's content, once the file has been removed.
    spool: Option<Spool>,
}

struct Handle {
    writes: bool,
    /// Writes that had been accepted were lost. Each later write, sync and close says so.
    failure: Option<Errno>,
}

impl OpenFiles {
    pub fn contains(&self, inode: INodeNo) -> bool {
        self.files.contains_key(&inode)
    }

    /// The size of an open file, where the volume does not know it.
    pub fn size(&self, inode: INodeNo) -> Result<Option<u64>> {
        Ok(match self.files.get(&inode) {
            Some(Open { spool: Some(spool), .. }) => Some(spool.size()?),
            Some(Open { text: Some(text), .. }) => Some(text.bytes().len() as u64),
            _ => None,
        })
    }

    /// Tells all who have the file open that it is not what they wrote.
    pub fn fail(&mut self, inode: INodeNo, errno: Errno) {
        if let Some(open) = self.files.get_mut(&inode) {
            open.handles.values_mut().for_each(|handle| handle.failure = Some(errno));
            open.text = None;
        }
    }

    /// Drops the file's cached text, so that it is read from the volume again when needed.
    pub fn forget_text(&mut self, inode: INodeNo) {
        self.files.entry(inode).and_modify(|open| open.text = None);
    }

    /// From now on `spool` holds the file's content.
    pub fn keep(&mut self, inode: INodeNo, spool: Spool) {
        self.files.entry(inode).and_modify(|open| (open.spool, open.text) = (Some(spool), None));
    }

    fn spool(&self, inode: INodeNo) -> Option<&Spool> {
        self.files.get(&inode)?.spool.as_ref()
    }

    fn handle(&self, inode: INodeNo, handle: FileHandle) -> Option<&Handle> {
        self.files.get(&inode)?.handles.get(&handle)
    }

    fn ensure_sound(&self, inode: INodeNo, handle: FileHandle) -> Result<()> {
        let failure = self.handle(inode, handle).and_then(|handle| handle.failure);
        failure.map_or(Ok(()), |errno| Err(Fault::Known(errno)))
    }

    pub fn add(&mut self, inode: INodeNo, writes: bool) -> FileHandle {
        self.handles_given += 1;
        let handle = FileHandle(self.handles_given);
        self.files
            .entry(inode)
            .or_default()
            .handles
            .insert(handle, Handle { writes, failure: None });
        handle
    }

    /// Nothing is stored here, because the kernel does not wait for a release.
    pub fn release(&mut self, inode: INodeNo, handle: FileHandle) {
        let Some(open) = self.files.get_mut(&inode) else { return };
        let wrote = open.handles.remove(&handle).is_some_and(|handle| handle.writes);
        if open.handles.is_empty() {
            self.files.remove(&inode);
        } else if wrote && !open.handles.values().any(|other| other.writes) {
            open.text = None;
        }
    }
}

impl Files {
    /// Refuses a file that the caller may not read or may not write.
    pub(super) fn ensure_access(
        &mut self,
        inode: INodeNo,
        reads: bool,
        writes: bool,
    ) -> Result<()> {
        if self.open.spool(inode).is_some() {
            return Ok(());
        }
        // This makes the kernel look the name up again.
        let path = self.inodes.path(inode).map_err(|_| Fault::Known(Errno::ESTALE))?;
        if reads {
            self.volume.read(&path, 0, &mut [])?;
        }
        if writes {
            self.volume.write(&path, 0, &[])?;
        }
        Ok(())
    }

    /// Checks access once. What is open stays usable, whatever its mode becomes.
    pub(super) fn open(&mut self, inode: INodeNo, reads: bool, writes: bool) -> Result<FileHandle> {
        self.ensure_access(inode, reads, writes)?;
        let handle = self.open.add(inode, writes);
        // Text that cannot be read fails the open.
        let loaded = self.with_text(inode, |_, _, _| Ok(()));
        loaded.map(|_| handle).inspect_err(|_| self.open.release(inode, handle))
    }

    pub(super) fn read(&mut self, inode: INodeNo, offset: u64, len: u32) -> Result<Vec<u8>> {
        let part = |text: &mut Text, _: &mut Volume, _: &Path| {
            let rest = usize::try_from(offset).ok().and_then(|start| text.bytes().get(start..));
            let rest = rest.unwrap_or_default();
            Ok(rest[..rest.len().min(len as usize)].to_vec())
        };
        if let Some(data) = self.with_text(inode, part)? {
            return Ok(data);
        }
        let mut data = vec![0; len as usize];
        let count = match self.open.spool(inode) {
            Some(spool) => spool.read(offset, &mut data)?,
            None => {
                self.through_descriptor(inode, |volume, path| volume.read(path, offset, &mut data))?
            }
        };
        data.truncate(count);
        Ok(data)
    }

    pub(super) fn write(
        &mut self,
        inode: INodeNo,
        handle: FileHandle,
        offset: u64,
        data: &[u8],
    ) -> Result<()> {
        self.open.ensure_sound(inode, handle)?;
        if let Some(spool) = self.open.spool(inode) {
            return Ok(spool.write(offset, data)?);
        }
        if self.conversion().is_some() {
            self.change_text(inode, |text, volume, path| text.write(volume, path, offset, data))?;
        } else {
            self.through_descriptor(inode, |volume, path| volume.write(path, offset, data))?;
        }
        self.pending.note_change(inode);
        Ok(())
    }

    /// Without a handle, the file is accessed by name, which needs write permission.
    pub(super) fn truncate(
        &mut self,
        inode: INodeNo,
        handle: Option<FileHandle>,
        size: u64,
    ) -> Result<()> {
        let Some(handle) = handle else {
            let handle = self.open(inode, false, true)?;
            let truncated = self.truncate(inode, Some(handle), size);
            self.open.release(inode, handle);
            return truncated;
        };
        self.open.ensure_sound(inode, handle)?;
        if let Some(spool) = self.open.spool(inode) {
            return Ok(spool.truncate(size)?);
        }
        self.wipe_if_draft(inode)?;
        if self.conversion().is_some() {
            self.change_text(inode, |text, volume, path| text.truncate(volume, path, size))?;
        } else {
            self.through_descriptor(inode, |volume, path| volume.truncate(path, size))?;
        }
        self.pending.note_change(inode);
        Ok(())
    }

    /// A descriptor is closed or synced. All that was written through it is then on the medium.
    pub(super) fn flush(&mut self, inode: INodeNo, handle: FileHandle) -> Result<()> {
        let writes = |handle: &Handle| handle.writes && handle.failure.is_none();
        let finished = match self.open.handle(inode, handle).is_some_and(writes) {
            true => self.change_text(inode, |text, _, _| text.finish()),
            false => Ok(()),
        };
        self.sync_pending();
        finished.and(self.open.ensure_sound(inode, handle))
    }

    /// A copy of an open file that is about to be removed. `None` if it cannot be read.
    pub(super) fn copy_of_open(
        &mut self,
        inode: INodeNo,
        is_secret: bool,
    ) -> Result<Option<Spool>> {
        let spool = if is_secret { Spool::in_memory()? } else { Spool::on_disk()? };
        let copied = match self.with_text(inode, |text, _, _| Ok(spool.write(0, text.bytes())?)) {
            Ok(None) => self.through_descriptor(inode, |volume, path| spool.fill(volume, path)),
            copied => copied.map(drop),
        };
        match copied {
            // Without room for the copy, the file stays.
            Err(fault @ Fault::New(Error::Io(_) | Error::Stream(_))) => Err(fault),
            copied => Ok(copied.ok().map(|()| spool)),
        }
    }

    /// If new text is refused after the file was emptied for it, the old content comes back.
    fn change_text(
        &mut self,
        inode: INodeNo,
        change: impl FnOnce(&mut Text, &mut Volume, &Path) -> Result<()>,
    ) -> Result<()> {
        let errno = match self.with_text(inode, change) {
            Err(fault @ Fault::New(Error::Refused { .. } | Error::Invalid(_))) => fault.report(),
            changed => return changed.map(drop),
        };
        let restored = self.with_text(inode, Text::restore);
        if !matches!(restored, Ok(Some(false))) {
            self.open.fail(inode, errno);
            self.pending.note_change(inode);
        }
        restored.and(Err(Fault::Known(errno)))
    }

    /// Runs `operation` if the file is open as text.
    fn with_text<T>(
        &mut self,
        inode: INodeNo,
        operation: impl FnOnce(&mut Text, &mut Volume, &Path) -> Result<T>,
    ) -> Result<Option<T>> {
        let Some(conversion) = self.conversion() else { return Ok(None) };
        let open = self.open.files.get_mut(&inode).ok_or(Refusal::NotFound)?;
        if open.spool.is_some() {
            return Ok(None);
        }
        let path = self.inodes.path(inode)?;
        self.volume.skipping(SkipAccessCheck::AlreadyOpen, |volume| {
            let text = match &mut open.text {
                Some(text) => text,
                unread => unread.insert(Text::load(volume, &path, conversion)?),
            };
            operation(text, volume, &path).map(Some)
        })
    }

    fn through_descriptor<T>(
        &mut self,
        inode: INodeNo,
        operation: impl FnOnce(&mut Volume, &Path) -> fsref_impl::Result<T>,
    ) -> Result<T> {
        let path = self.inodes.path(inode)?;
        Ok(self.volume.skipping(SkipAccessCheck::AlreadyOpen, |volume| operation(volume, &path))?)
    }
}
