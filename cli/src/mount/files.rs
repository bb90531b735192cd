//! What POSIX asks of a filesystem beyond a volume's operations: files that are open.

use std::collections::HashMap;
use std::fs::File;
use std::io::Seek;
use std::os::unix::fs::FileExt;

use fsref_impl::host::{self, Content};
use fsref_impl::{Error, Result, Volume, Waiver};
use fsref_spec::{Attributes, Kind, Name, Path, Refusal, Stat};
use fuser::INodeNo;

use super::attributes::Wishes;
use super::inodes::{Inodes, Place};
use crate::failure::{report_problems, report_warnings};

/// How much of a removed file is copied at a time.
const COPY_BYTES: usize = 1 << 20;

pub struct Files {
    pub volume: Volume,
    pub inodes: Inodes,
    content: Content,
    open: HashMap<INodeNo, Open>,
}

#[derive(Default)]
struct Open {
    handles: u64,
    /// It stands in for a file that was removed while open, or whose content is converted.
    spool: Option<Spool>,
}

/// A file's content as the host sees it, in a temporary file.
struct Spool {
    file: File,
    stat: Stat,
    is_changed: bool,
}

impl Files {
    pub fn new(volume: Volume, content: Content) -> Self {
        Self { volume, inodes: Inodes::default(), content, open: HashMap::new() }
    }

    /// Whether what is read back may differ from what was written, so that nothing may be cached.
    pub fn converts(&self) -> bool {
        self.content.conversion(self.volume.profile()).is_some()
    }

    pub fn look_up(&mut self, place: Place) -> Result<(INodeNo, Stat)> {
        self.volume.kind(&self.inodes.path_of(&place)?)?;
        let inode = self.inodes.number(place);
        Ok((inode, self.stat(inode)?))
    }

    pub fn stat(&mut self, inode: INodeNo) -> Result<Stat> {
        if let Some(spool) = self.spool(inode) {
            return Ok(Stat { size: spool.file.metadata()?.len(), ..spool.stat.clone() });
        }
        let path = self.inodes.path(inode)?;
        let (mut stat, mut text) = (self.volume.stat(&path)?, Vec::new());
        if self.converts() && stat.kind == Kind::File {
            report_warnings(&mut self.volume);
            // A damaged file must still be listed. Opening it reports the damage.
            let _ = host::cat(&mut self.volume, &path, &mut text, self.content);
            stat.size = text.len() as u64;
            // Its warnings too come when it is opened.
            self.volume.take_warnings();
        }
        Ok(stat)
    }

    pub fn set(&mut self, inode: INodeNo, wishes: &Wishes) -> Result<()> {
        let (stat, now) = (self.stat(inode)?, self.volume.context().now);
        match (
            &wishes.changes(self.volume.profile().format(), &stat, now)[..],
            self.inodes.path(inode),
        ) {
            ([], _) | (_, Err(_)) => Ok(()),
            (changes, Ok(path)) => self.volume.set(&path, changes),
        }
    }

    /// What can be read of a directory.
    pub fn list(&mut self, dir: INodeNo) -> Result<Vec<(INodeNo, Kind, Name)>> {
        let survey = self.volume.survey(&self.inodes.path(dir)?, 1)?;
        report_problems(&survey.problems);
        let entries = survey.items.into_iter().filter_map(|item| {
            let (_, name) = item.path.split()?;
            Some((self.inodes.number((dir, name.clone())), item.stat.kind, name))
        });
        Ok(entries.collect())
    }

    pub fn make(&mut self, place: Place, kind: Kind) -> Result<INodeNo> {
        let path = self.inodes.path_of(&place)?;
        if kind == Kind::Dir {
            self.volume.mkdir(&path)?
        } else {
            self.volume.create(&path)?
        }
        Ok(self.inodes.number(place))
    }

    pub fn remove(&mut self, place: &Place, kind: Kind) -> Result<()> {
        let path = self.inodes.path_of(place)?;
        self.displace(place, |volume| {
            if kind == Kind::Dir { volume.rmdir(&path) } else { volume.unlink(&path) }
        })
    }

    pub fn rename(&mut self, from: &Place, to: Place) -> Result<()> {
        let (source, target) = (self.inodes.path_of(from)?, self.inodes.path_of(&to)?);
        if source != target {
            let (text, content) = (self.text_to_convert(&source, &from.1, &to.1)?, self.content);
            self.displace(&to, |volume| match text {
                Some(text) => move_converted(volume, &source, &target, &text, content),
                None => volume.rename(&source, &target),
            })?;
            self.inodes.rename(from, to);
        }
        Ok(())
    }

    /// The text of the file at `path`, if its `new` name stores that otherwise than the `old`.
    /// Editors and `rsync` write a program under a temporary name, which is that of data.
    fn text_to_convert(&mut self, path: &Path, old: &Name, new: &Name) -> Result<Option<Vec<u8>>> {
        let (mut text, content) = (Vec::new(), self.content);
        let Some(conversion) = content.conversion(self.volume.profile()) else { return Ok(None) };
        host::cat(&mut self.volume, path, &mut text, content)?;
        let [old, new] = [old, new].map(|name| (conversion.store)(Some(name), &text).ok());
        Ok((old != new).then_some(text))
    }

    /// Runs a `change` that does away with the file at `place`. Whoever has it open keeps its content.
    fn displace(
        &mut self,
        place: &Place,
        change: impl FnOnce(&mut Volume) -> Result<()>,
    ) -> Result<()> {
        let is_in_use =
            |inode: &INodeNo| self.open.get(inode).is_some_and(|open| open.spool.is_none());
        let (in_use, path) =
            (self.inodes.known(place).filter(is_in_use), self.inodes.path_of(place)?);
        let kept = match in_use.map(|inode| (inode, self.load(&path))) {
            Some((inode, Ok(spool))) => Some((inode, spool)),
            // Without room for the copy, the file stays.
            Some((_, Err(error @ (Error::Io(_) | Error::Stream(_))))) => return Err(error),
            // A file that cannot be read can still be removed.
            _ => None,
        };
        self.volume.waiving(Waiver::ReadOnlyName, change)?;
        kept.into_iter()
            .for_each(|(inode, spool)| self.open.entry(inode).or_default().spool = Some(spool));
        self.inodes.remove(place);
        Ok(())
    }

    /// Refuses a file that the caller may not read or may not write.
    pub fn ensure_access(&mut self, path: &Path, reads: bool, writes: bool) -> Result<()> {
        if reads {
            self.volume.read(path, 0, &mut [])?;
        }
        if writes { self.volume.write(path, 0, &[]) } else { Ok(()) }
    }

    /// Checks access once. What is open stays usable, whatever its mode becomes.
    pub fn open(&mut self, inode: INodeNo, reads: bool, writes: bool) -> Result<()> {
        if self.spool(inode).is_none() {
            let path = self.inodes.path(inode)?;
            self.ensure_access(&path, reads, writes)?;
            let spool = self.converts().then(|| self.load(&path)).transpose()?;
            self.open.entry(inode).or_default().spool = spool;
        }
        self.open.entry(inode).or_default().handles += 1;
        Ok(())
    }

    pub fn read(&mut self, inode: INodeNo, offset: u64, len: u32) -> Result<Vec<u8>> {
        let mut data = vec![0; len as usize];
        let count = match self.spool(inode) {
            Some(spool) => spool.file.read_at(&mut data, offset)?,
            None => {
                self.through_descriptor(inode, |volume, path| volume.read(path, offset, &mut data))?
            }
        };
        data.truncate(count);
        Ok(data)
    }

    pub fn write(&mut self, inode: INodeNo, offset: u64, data: &[u8]) -> Result<()> {
        match self.spool(inode) {
            Some(spool) => spool.change(|file| file.write_all_at(data, offset)),
            None => self.through_descriptor(inode, |volume, path| volume.write(path, offset, data)),
        }
    }

    /// Truncates a file by its name, which takes the right to write.
    pub fn truncate(&mut self, inode: INodeNo, size: u64) -> Result<()> {
        self.open(inode, false, true)?;
        let truncated = self.truncate_open(inode, size);
        // A shell empties a file that it has just opened, and the old content must outlast that.
        let is_last = self.open.get(&inode).is_some_and(|open| open.handles == 1);
        let stored = if is_last { self.store(inode) } else { Ok(()) };
        self.forget_handle(inode);
        truncated.and(stored)
    }

    pub fn truncate_open(&mut self, inode: INodeNo, size: u64) -> Result<()> {
        match self.spool(inode) {
            Some(spool) => spool.change(|file| file.set_len(size)),
            None => self.through_descriptor(inode, |volume, path| volume.truncate(path, size)),
        }
    }

    /// A descriptor was closed. A shell closes one between emptying a file and writing to it, so an
    /// empty file waits for its release, and keeps its old content if the new is refused.
    pub fn flush(&mut self, inode: INodeNo) -> Result<()> {
        match self.spool(inode) {
            Some(spool) if spool.file.metadata()?.len() > 0 => self.store(inode),
            _ => Ok(()),
        }
    }

    /// Stores converted content, which can be converted only as a whole.
    pub fn store(&mut self, inode: INodeNo) -> Result<()> {
        let spool = self.open.get_mut(&inode).and_then(|open| open.spool.as_mut());
        let (Some(spool), Ok(path)) =
            (spool.filter(|spool| spool.is_changed), self.inodes.path(inode))
        else {
            return Ok(());
        };
        // A refusal is reported once. Another write makes it worth another try.
        spool.is_changed = false;
        let (len, ()) = (spool.file.metadata()?.len(), spool.file.rewind()?);
        host::put_stream(&mut self.volume, &mut spool.file, len, &path, self.content)
    }

    pub fn release(&mut self, inode: INodeNo) -> Result<()> {
        let stored = self.store(inode);
        self.forget_handle(inode);
        stored
    }

    fn forget_handle(&mut self, inode: INodeNo) {
        let open = self.open.entry(inode).or_default();
        open.handles = open.handles.saturating_sub(1);
        if open.handles == 0 {
            self.open.remove(&inode);
        }
    }

    /// Stores what files that are still open hold, and syncs.
    pub fn close(mut self) -> Result<()> {
        let open: Vec<INodeNo> = self.open.keys().copied().collect();
        let flushed: Vec<Result<()>> = open.into_iter().map(|inode| self.store(inode)).collect();
        self.volume.sync().and(flushed.into_iter().collect())
    }

    fn spool(&mut self, inode: INodeNo) -> Option<&mut Spool> {
        self.open.get_mut(&inode)?.spool.as_mut()
    }

    fn through_descriptor<T>(
        &mut self,
        inode: INodeNo,
        operation: impl FnOnce(&mut Volume, &Path) -> Result<T>,
    ) -> Result<T> {
        let path = self.inodes.path(inode)?;
        self.volume.waiving(Waiver::AlreadyOpen, |volume| operation(volume, &path))
    }

    fn load(&mut self, path: &Path) -> Result<Spool> {
        let (mut file, converts, content) = (tempfile::tempfile()?, self.converts(), self.content);
        self.volume.waiving(Waiver::AlreadyOpen, |volume| {
            match converts {
                true => host::cat(volume, path, &mut file, content)?,
                false => copy_with_holes(volume, path, &file)?,
            }
            Ok(Spool { file, stat: volume.stat(path)?, is_changed: false })
        })
    }
}

/// Stores `text` at `to` with the attributes of `from`, which goes last.
fn move_converted(
    volume: &mut Volume,
    from: &Path,
    to: &Path,
    text: &[u8],
    content: Content,
) -> Result<()> {
    let attributes = volume.stat(from)?.attributes;
    host::put_stream(volume, &mut &text[..], text.len() as u64, to, content)?;
    // A file that becomes another type gets the owner and the permission of that type.
    let is_executable = |attributes: &Attributes| attributes.contains_key("executable");
    if is_executable(&attributes) == is_executable(&volume.stat(to)?.attributes) {
        for (key, value) in attributes {
            volume.set(to, &[(&key, value)])?;
        }
    }
    volume.unlink(from)
}

/// A file may be far larger than its volume, and than the room for temporary files.
fn copy_with_holes(volume: &mut Volume, path: &Path, copy: &File) -> Result<()> {
    let (mut buffer, zeroes, mut done) = (vec![0; COPY_BYTES], vec![0; COPY_BYTES], 0);
    while let count @ 1.. = volume.read(path, done, &mut buffer)? {
        if buffer[..count] != zeroes[..count] {
            copy.write_all_at(&buffer[..count], done)?;
        }
        done += count as u64;
    }
    Ok(copy.set_len(done)?)
}

impl Spool {
    fn change(&mut self, change: impl FnOnce(&File) -> std::io::Result<()>) -> Result<()> {
        self.is_changed = true;
        change(&self.file).map_err(|error| match error.kind() {
            std::io::ErrorKind::FileTooLarge => Refusal::TooLarge.into(),
            _ => Error::Io(error),
        })
    }
}
