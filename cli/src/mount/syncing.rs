//! Syncing changes to the medium, and reporting a sync that fails.
//!
//! The kernel does not wait for us at an unmount, so nothing may be pending once every file is
//! closed. Only a new file and the writes to an open one wait, and a close ends their wait.

use std::collections::{HashMap, HashSet};

use fsref_impl::{Error, SkipAccessCheck};
use fsref_spec::{Kind, Refusal, Stat, Timestamp, Value};
use fuser::{Errno, INodeNo};

use super::Files;
use super::errno::{Fault, Result};
use crate::failure::report_warnings;

/// The changes that are not on the medium yet.
#[derive(Default)]
pub struct Pending {
    /// The inodes that were created or written since the last sync.
    changed: HashSet<INodeNo>,
    /// The time of the last change to each directory's entries. Storing it at once would need a
    /// sync between creating a file and writing to it.
    times: HashMap<INodeNo, Timestamp>,
}

impl Pending {
    pub fn note_change(&mut self, inode: INodeNo) {
        self.changed.insert(inode);
    }
}

impl Files {
    /// Serves one request.
    pub(super) fn serve<T>(
        &mut self,
        request: impl FnOnce(&mut Self) -> Result<T>,
    ) -> std::result::Result<T, Errno> {
        self.volume.context().now = crate::image::now().unwrap_or_default();
        let served = request(self);
        report_warnings(&mut self.volume);
        served.map_err(|fault| match fault {
            // The volume may have been storing what was pending, and have taken that back.
            Fault::New(error @ (Error::Io(_) | Error::Busy(_))) => self.give_up_pending(error),
            other => other.report(),
        })
    }

    /// Makes a change that is on the medium when this returns, even if it fails half way.
    pub(super) fn durably<T>(&mut self, change: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let changed = match change(self) {
            Err(Fault::New(error @ (Error::Io(_) | Error::Busy(_)))) => {
                Err(Fault::Known(self.give_up_pending(error)))
            }
            changed => changed,
        };
        let synced = self.sync();
        let value = changed?;
        synced.map(|()| value)
    }

    /// Syncs if anything is pending. If that fails, the handles of the affected files report the
    /// error.
    pub(super) fn sync_pending(&mut self) {
        if !self.pending.changed.is_empty() || !self.pending.times.is_empty() {
            let _ = self.sync();
        }
    }

    pub(super) fn sync(&mut self) -> Result<()> {
        self.commit()?;
        // The change itself stands, so a time that cannot be stored now waits for the next sync.
        let _ = self.store_times();
        Ok(())
    }

    /// Syncs the volume's own changes, and leaves the times of directories for later.
    pub(super) fn commit(&mut self) -> Result<()> {
        self.volume.sync().map_err(|error| Fault::Known(self.give_up_pending(error)))?;
        self.pending.changed.clear();
        Ok(())
    }

    /// Ends the mount, on which files may still be open.
    pub(super) fn close(mut self) -> fsref_impl::Result<()> {
        self.volume.sync()?;
        self.store_times()
    }

    /// Fails every handle of the files whose changes may be lost, and forgets those that are gone.
    fn give_up_pending(&mut self, cause: Error) -> Errno {
        let errno = Fault::New(cause).report();
        for inode in std::mem::take(&mut self.pending.changed) {
            self.open.fail(inode, errno);
            let Ok(path) = self.inodes.path(inode) else { continue };
            if self.volume.kind(&path).is_err_and(|why| why.refusal() == Some(Refusal::NotFound)) {
                self.inodes.remove(inode);
                let nothing = Stat { kind: Kind::File, size: 0, attributes: Default::default() };
                self.removed.insert(inode, nothing);
            }
        }
        errno
    }

    /// Takes note that an entry of `dir` was added, removed or renamed.
    pub(super) fn touch_directory(&mut self, dir: INodeNo) {
        if self.volume.profile().format().attribute("modified").is_ok() {
            self.pending.times.insert(dir, self.volume.context().now);
        }
    }

    pub(super) fn bring_time_up_to_date(&mut self, dir: INodeNo) {
        if self.pending.times.contains_key(&dir) {
            self.sync_pending();
        }
    }

    fn store_times(&mut self) -> fsref_impl::Result<()> {
        if self.pending.times.is_empty() {
            return Ok(());
        }
        for (dir, time) in self.pending.times.clone() {
            match self.store_time(dir, time) {
                // The directory has been removed, or cannot store this time.
                Err(error) if error.refusal().is_some() => {}
                stored => stored?,
            }
        }
        self.volume.sync()?;
        self.pending.times.clear();
        Ok(())
    }

    fn store_time(&mut self, dir: INodeNo, time: Timestamp) -> fsref_impl::Result<()> {
        let path = self.inodes.path(dir)?;
        // Whoever may change the entries moves the time, with or without the right to set one.
        self.volume.skipping(SkipAccessCheck::AlreadyOpen, |volume| {
            let old = volume.stat(&path)?.attributes.get("modified").and_then(Value::as_time);
            match old {
                // Where a format counts whole seconds, this saves most of the syncs.
                Some(old) if old == time || old == Timestamp::from_seconds(time.seconds()) => {
                    Ok(())
                }
                // Some roots have no time.
                None if path.is_root() => Ok(()),
                _ => volume.set(&path, &[("modified", time.into())]),
            }
        })
    }
}
