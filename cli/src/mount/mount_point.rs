//! The directory of a mount. An unmount goes by its name, so it must be sure to hit our own.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::mount_table::{self, Mounted};

pub struct MountPoint {
    dir: PathBuf,
    /// Held until we have mounted, so that of two that start together the second sees the first.
    turn: Option<File>,
    own: Option<Mounted>,
}

pub enum Standing {
    /// An unmount of the directory ends our mount and no other.
    Alone,
    /// Our mount has been detached, and the directory may belong to another by now.
    Detached,
    /// Another mount covers ours, or lies inside it, at this directory.
    Under(PathBuf),
}

impl MountPoint {
    /// Refuses a directory on which we cannot or must not mount.
    pub fn reserve(dir: &Path) -> io::Result<Self> {
        let refuse = |why| Err(io::Error::other(why));
        if !std::fs::metadata(dir)?.is_dir() {
            return refuse("it is not a directory");
        }
        let dir = dir.canonicalize()?;
        if std::env::temp_dir().starts_with(&dir) {
            return refuse(
                "it contains the directory for temporary files, which the mount itself needs",
            );
        }
        if !Path::new("/dev/fuse").exists() {
            return refuse("there is no /dev/fuse");
        }
        let point = Self { turn: take_turn(&dir), dir, own: None };
        if point.our_kind().is_some() {
            return refuse("an image is already mounted there; unmount it first");
        }
        Ok(point)
    }

    pub fn note_mounted(&mut self) {
        (self.own, self.turn) = (self.our_kind(), None);
    }

    pub fn standing(&self) -> Standing {
        // Without a table there is nothing to go by.
        let Some(own) = &self.own else { return Standing::Alone };
        let table = mount_table::all();
        if !table.contains(own) {
            return Standing::Detached;
        }
        let above = table.into_iter().find(|other| other.parent == own.id);
        above.map_or(Standing::Alone, |other| Standing::Under(other.dir))
    }

    fn our_kind(&self) -> Option<Mounted> {
        mount_table::all().into_iter().rfind(|mount| mount.is_ours && mount.dir == self.dir)
    }
}

/// Another program may lock the directory for ends of its own, so the wait is short.
fn take_turn(dir: &Path) -> Option<File> {
    const ATTEMPTS: u32 = 100;
    let turn = File::open(dir).ok()?;
    for _ in 0..ATTEMPTS {
        match turn.try_lock() {
            Err(std::fs::TryLockError::WouldBlock) => std::thread::sleep(Duration::from_millis(20)),
            _ => break,
        }
    }
    Some(turn)
}
