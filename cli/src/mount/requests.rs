//! The kernel's requests, each as a call on [`Files`] and a reply.

use std::collections::HashMap;
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, SystemTime};

use fsref_spec::{Kind, Name, Refusal};
use fuser::{
    AccessFlags, BsdFileFlags, Errno, FileAttr, FileHandle, FileType, Filesystem, FopenFlags,
    Generation, INodeNo, LockOwner, OpenAccMode, OpenFlags, Owner, RenameFlags, ReplyAttr,
    ReplyCreate, ReplyData, ReplyDirectory, ReplyEmpty, ReplyEntry, ReplyOpen, ReplyStatfs,
    ReplyWrite, Request, TimeOrNow, WriteFlags,
};
use rustix::fs::OFlags;

use super::Files;
use super::attributes::{Wishes, file_type, is_root_user};
use super::errno::Result;
use super::inodes::Place;

/// The answer to a request.
type Answer<T> = std::result::Result<T, Errno>;

/// No inode number is used twice.
const GENERATION: Generation = Generation(0);

/// `None` once the mount has ended.
pub type Shared = Arc<Mutex<Option<Files>>>;
type Listing = Vec<(INodeNo, FileType, OsString)>;

pub struct Requests {
    files: Shared,
    /// Each open directory as it was when its first entry was read, and how many were opened.
    listings: Mutex<(HashMap<FileHandle, Listing>, u64)>,
    /// The time for which the kernel may cache our replies.
    ttl: Duration,
    caching: FopenFlags,
}

/// Replies with the errno of a failure, or else in the given way.
macro_rules! answer {
    ($reply:ident, $result:expr, $value:pat => $success:expr) => {
        match $result {
            Ok($value) => $success,
            Err(errno) => $reply.error(errno),
        }
    };
    ($reply:ident, $result:expr) => {
        answer!($reply, $result, () => $reply.ok())
    };
}

fn place(parent: INodeNo, name: &OsStr) -> Result<Place> {
    Ok((parent, Name::new(name.as_bytes())?))
}

/// True if a write must be synced before the reply. A write from a memory mapping must be, because
/// a close may never follow it.
fn needs_sync(source: WriteFlags, flags: OpenFlags) -> bool {
    source.contains(WriteFlags::FUSE_WRITE_CACHE)
        || OFlags::from_bits_retain(flags.0.cast_unsigned()).intersects(OFlags::SYNC)
}

impl Requests {
    /// Also returns a handle, with which the caller can take the files back.
    pub fn new(files: Files) -> (Self, Shared) {
        // Such a format rounds sizes, so that the kernel cannot work them out from what it wrote.
        let has_words = files.volume.profile().format().words.is_some();
        let ttl = if has_words { Duration::ZERO } else { Duration::from_secs(1) };
        let caching = if files.conversion().is_some() {
            FopenFlags::FOPEN_DIRECT_IO
        } else {
            FopenFlags::empty()
        };
        let files = Arc::new(Mutex::new(Some(files)));
        (Self { files: files.clone(), listings: Mutex::default(), ttl, caching }, files)
    }

    fn with<T>(&self, request: impl FnOnce(&mut Files) -> Result<T>) -> Answer<T> {
        let mut files = self.files.lock().map_err(|_| Errno::EIO)?;
        files.as_mut().ok_or(Errno::ENOTCONN)?.serve(request)
    }

    /// Like [`Self::with`], for a change that must be synced before the reply.
    fn durably<T>(&self, change: impl FnOnce(&mut Files) -> Result<T>) -> Answer<T> {
        self.with(|files| files.durably(change))
    }

    fn make(&self, parent: INodeNo, name: &OsStr, kind: Kind, mode: u32) -> Answer<FileAttr> {
        self.durably(|files| {
            let inode = files.make(place(parent, name)?, kind, mode)?;
            files.describe(inode)
        })
    }

    fn listings(&self) -> MutexGuard<'_, (HashMap<FileHandle, Listing>, u64)> {
        self.listings.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn listing(&self, dir: INodeNo) -> Answer<Listing> {
        self.with(|files| {
            let dots = [(dir, "."), (files.inodes.parent(dir), "..")];
            let dots = dots.map(|(inode, name)| (inode, FileType::Directory, name.into()));
            let entries = files.list(dir)?.into_iter().map(|(inode, kind, name)| {
                (inode, file_type(kind), OsStr::from_bytes(name.as_bytes()).to_owned())
            });
            Ok(dots.into_iter().chain(entries).collect())
        })
    }
}

// The signatures are the crate's, and one line each shows more of what is ours.
#[rustfmt::skip]
impl Filesystem for Requests {
    fn lookup(&self, _: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEntry) {
        let found = self.with(|files| files.look_up(place(parent, name)?));
        answer!(reply, found, attr => reply.entry(&self.ttl, &attr, GENERATION));
    }

    fn forget(&self, _: &Request, inode: INodeNo, _: u64) {
        let _ = self.with(|files| Ok(files.removed.remove(&inode)));
    }

    fn getattr(&self, _: &Request, inode: INodeNo, _: Option<FileHandle>, reply: ReplyAttr) {
        answer!(reply, self.with(|files| files.describe(inode)), attr => reply.attr(&self.ttl, &attr));
    }

    fn setattr(
        &self, _: &Request, inode: INodeNo, mode: Option<u32>, _uid: Option<u32>, _gid: Option<u32>,
        size: Option<u64>, accessed: Option<TimeOrNow>, modified: Option<TimeOrNow>, _: Option<SystemTime>,
        handle: Option<FileHandle>, _: Option<SystemTime>, _: Option<SystemTime>, _: Option<SystemTime>,
        _: Option<BsdFileFlags>, _: bool, reply: ReplyAttr,
    ) {
        let changed = self.durably(|files| {
            match size {
                // The volume stamps a truncation itself, and needs no right to set times for that.
                Some(size) => files.truncate(inode, handle, size)?,
                None => files.set(inode, &Wishes { mode, accessed, modified })?,
            }
            files.describe(inode)
        });
        answer!(reply, changed, attr => reply.attr(&self.ttl, &attr));
    }

    fn create(&self, _: &Request, parent: INodeNo, name: &OsStr, mode: u32, _: u32, _: i32, _: bool, _: Owner, reply: ReplyCreate) {
        let made = self.with(|files| {
            let inode = files.make(place(parent, name)?, Kind::File, mode)?;
            Ok((files.describe(inode)?, files.open.add(inode, true)))
        });
        answer!(reply, made, (attr, handle) => reply.created(&self.ttl, &attr, GENERATION, handle, self.caching));
    }

    fn mknod(&self, _: &Request, parent: INodeNo, name: &OsStr, mode: u32, _: u32, _: u32, _: Owner, reply: ReplyEntry) {
        let made = match rustix::fs::FileType::from_raw_mode(mode) {
            rustix::fs::FileType::RegularFile => self.make(parent, name, Kind::File, mode),
            _ => self.with(|_| Err(Refusal::Unsupported.into())),
        };
        answer!(reply, made, attr => reply.entry(&self.ttl, &attr, GENERATION));
    }

    fn mkdir(&self, _: &Request, parent: INodeNo, name: &OsStr, mode: u32, _: u32, _: Owner, reply: ReplyEntry) {
        answer!(reply, self.make(parent, name, Kind::Dir, mode), attr => reply.entry(&self.ttl, &attr, GENERATION));
    }

    fn unlink(&self, _: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        answer!(reply, self.durably(|files| files.remove(&place(parent, name)?, Kind::File)));
    }

    fn rmdir(&self, _: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        answer!(reply, self.durably(|files| files.remove(&place(parent, name)?, Kind::Dir)));
    }

    fn rename(&self, _: &Request, parent: INodeNo, name: &OsStr, new_parent: INodeNo, new_name: &OsStr, flags: RenameFlags, _: Option<Owner>, reply: ReplyEmpty) {
        // The kernel has seen to it that the name is free if the caller wants that.
        if !(flags - RenameFlags::RENAME_NOREPLACE).is_empty() {
            return reply.error(Errno::EINVAL);
        }
        answer!(reply, self.durably(|files| files.rename(&place(parent, name)?, &place(new_parent, new_name)?)));
    }

    fn access(&self, _: &Request, inode: INodeNo, mask: AccessFlags, reply: ReplyEmpty) {
        let allowed = self.with(|files| {
            let mode = files.describe(inode)?;
            let is_file = mode.kind == FileType::RegularFile;
            if is_file {
                files.ensure_access(inode, mask.contains(AccessFlags::R_OK), mask.contains(AccessFlags::W_OK))?;
            }
            let rights = if is_root_user() && !is_file { 0o700 } else { mode.perm };
            let lacks = |wish, bit| mask.contains(wish) && rights & bit == 0;
            Ok(!lacks(AccessFlags::W_OK, 0o200) && !lacks(AccessFlags::X_OK, 0o100))
        });
        answer!(reply, allowed.and_then(|allowed| allowed.then_some(()).ok_or(Errno::EACCES)));
    }

    fn open(&self, _: &Request, inode: INodeNo, flags: OpenFlags, _: bool, reply: ReplyOpen) {
        let (reads, writes) = (flags.acc_mode() != OpenAccMode::O_WRONLY, flags.acc_mode() != OpenAccMode::O_RDONLY);
        answer!(reply, self.with(|files| files.open(inode, reads, writes)), handle => reply.opened(handle, self.caching));
    }

    fn read(&self, _: &Request, inode: INodeNo, _: FileHandle, offset: u64, len: u32, _: OpenFlags, _: Option<LockOwner>, reply: ReplyData) {
        answer!(reply, self.with(|files| files.read(inode, offset, len)), data => reply.data(&data));
    }

    fn write(&self, _: &Request, inode: INodeNo, handle: FileHandle, offset: u64, data: &[u8], source: WriteFlags, flags: OpenFlags, _: Option<LockOwner>, reply: ReplyWrite) {
        let write = |files: &mut Files| files.write(inode, handle, offset, data);
        let written = if needs_sync(source, flags) { self.durably(write) } else { self.with(write) };
        answer!(reply, written, () => reply.written(data.len() as u32));
    }

    fn flush(&self, _: &Request, inode: INodeNo, handle: FileHandle, _: LockOwner, reply: ReplyEmpty) {
        answer!(reply, self.with(|files| files.flush(inode, handle)));
    }

    fn fsync(&self, _: &Request, inode: INodeNo, handle: FileHandle, _: bool, reply: ReplyEmpty) {
        answer!(reply, self.with(|files| files.flush(inode, handle)));
    }

    fn fsyncdir(&self, _: &Request, _: INodeNo, _: FileHandle, _: bool, reply: ReplyEmpty) {
        answer!(reply, self.with(Files::sync));
    }

    fn release(&self, _: &Request, inode: INodeNo, handle: FileHandle, _: OpenFlags, _: Option<LockOwner>, _: bool, reply: ReplyEmpty) {
        let released = self.with(|files| {
            files.open.release(inode, handle);
            Ok(())
        });
        answer!(reply, released);
    }

    fn opendir(&self, _: &Request, _: INodeNo, _: OpenFlags, reply: ReplyOpen) {
        let (_, opened) = &mut *self.listings();
        *opened += 1;
        reply.opened(FileHandle(*opened), FopenFlags::empty());
    }

    fn readdir(&self, _: &Request, dir: INodeNo, handle: FileHandle, offset: u64, mut reply: ReplyDirectory) {
        let (listings, _) = &mut *self.listings();
        let kept = listings.remove(&handle).filter(|_| offset > 0);
        answer!(reply, kept.map_or_else(|| self.listing(dir), Ok), listing => {
            let mut rest = (1..).zip(&listing).skip(offset as usize);
            rest.any(|(next, (inode, kind, name))| reply.add(*inode, next, *kind, name));
            listings.insert(handle, listing);
            reply.ok();
        });
    }

    fn releasedir(&self, _: &Request, _: INodeNo, handle: FileHandle, _: OpenFlags, reply: ReplyEmpty) {
        self.listings().0.remove(&handle);
        reply.ok();
    }

    fn statfs(&self, _: &Request, _: INodeNo, reply: ReplyStatfs) {
        answer!(reply, self.with(|files| Ok((files.volume.usage()?, files.volume.block_count(), files.volume.longest_name()))), (usage, blocks, name) => {
            let (free, size, entries) = (usage.free_blocks, usage.block_size as u32, usage.free_entries);
            // The root is the one entry that is known to be in use without a walk.
            reply.statfs(blocks, free, free, entries.map_or(0, |free| free + 1), entries.unwrap_or(0), size, name as u32, size);
        });
    }
}
