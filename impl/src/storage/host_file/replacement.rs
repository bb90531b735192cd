//! The one way in which a host file is written: the old one stays until the new one is whole.
//!
//! Where the filesystem allows it, the new file has no name until then, so nothing is left however
//! the process ends. Elsewhere it has a temporary name, which a signal handler can remove.

use std::fs::{self, File, Metadata};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use tempfile::TempPath;

use super::temporary::temporary_names;

/// As many links as Linux follows.
const MOST_LINKS: usize = 40;

/// A new file that is to take the place of `target`. Dropping it leaves the target as it was.
#[derive(Debug)]
pub struct Replacement {
    file: File,
    target: PathBuf,
    name: Option<TempPath>,
}

impl Replacement {
    /// Begins a file for `target`. If that is a symbolic link, the file behind it is replaced.
    pub fn of(target: impl AsRef<Path>) -> io::Result<Self> {
        Self::of_name(behind_links(target.as_ref())?)
    }

    /// The same, but a symbolic link is itself replaced.
    pub(crate) fn of_name(target: PathBuf) -> io::Result<Self> {
        match unnamed::create(directory_of(&target)) {
            Some(file) => Ok(Self { file, target, name: None }),
            None => Self::with_temporary_name(target),
        }
    }

    fn with_temporary_name(target: PathBuf) -> io::Result<Self> {
        let create =
            |path: &Path| File::options().read(true).write(true).create_new(true).open(path);
        let mut names = temporary_names();
        let (file, name) = name_beside(&target, create)?;
        names.push(name.to_path_buf());
        Ok(Self { file, target, name: Some(name) })
    }

    /// Makes `content` all that `target` holds. A pipe, a terminal and the like are simply written.
    pub fn write(target: impl AsRef<Path>, content: impl AsRef<[u8]>) -> io::Result<()> {
        let target = target.as_ref();
        // These stand for a descriptor that is open, which a new file would not reach.
        let is_descriptor = ["/dev/stdout", "/dev/stderr", "/dev/fd", "/proc"]
            .iter()
            .any(|name| target.starts_with(name));
        if is_descriptor || fs::metadata(target).is_ok_and(|found| !found.is_file()) {
            return File::options().append(true).open(target)?.write_all(content.as_ref());
        }
        let new = Self::of(target)?;
        new.file().write_all(content.as_ref())?;
        new.replace()
    }

    /// The new file.
    pub fn file(&self) -> &File {
        &self.file
    }

    /// Puts it in place, with the owner and the mode of the file that is there, if one is.
    pub fn replace(mut self) -> io::Result<()> {
        let Ok(old) = fs::symlink_metadata(&self.target) else { return self.create() };
        if old.is_file() {
            self.inherit(&old)?;
            // Or a power cut could leave the new name on bytes that never reached the disk.
            self.file.sync_data()?;
        }
        let mut names = temporary_names();
        let name = match self.name.take() {
            Some(name) => name,
            None => name_beside(&self.target, |path| unnamed::link(&self.file, path))?.1,
        };
        names.retain(|other| **other != *name);
        Ok(name.persist(&self.target)?)
    }

    /// Puts it in place unless the name is taken, which is [`io::ErrorKind::AlreadyExists`].
    pub fn create(mut self) -> io::Result<()> {
        let Some(name) = self.name.take() else { return unnamed::link(&self.file, &self.target) };
        let mut names = temporary_names();
        names.retain(|other| **other != *name);
        Ok(name.persist_noclobber(&self.target)?)
    }

    /// The set-ID bits are left out, as a write to the old file would have cleared them.
    #[cfg(unix)]
    fn inherit(&self, old: &Metadata) -> io::Result<()> {
        use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
        let new = self.file.metadata()?;
        if (new.uid(), new.gid()) != (old.uid(), old.gid()) {
            fchown(&self.file, Some(old.uid()), Some(old.gid())).map_err(|why| {
                io::Error::other(format!("its owner cannot be kept ({why}); remove it first"))
            })?;
        }
        unnamed::copy_access_list(&self.target, &self.file)?;
        if new.mode() == old.mode() {
            return Ok(());
        }
        self.file.set_permissions(fs::Permissions::from_mode(old.mode() & 0o1777))
    }

    #[cfg(not(unix))]
    fn inherit(&self, old: &Metadata) -> io::Result<()> {
        self.file.set_permissions(old.permissions())
    }
}

impl Drop for Replacement {
    fn drop(&mut self) {
        if let Some(name) = self.name.take() {
            let mut names = temporary_names();
            names.retain(|other| **other != *name);
            drop(name);
        }
    }
}

fn directory_of(file: &Path) -> &Path {
    file.parent().filter(|dir| !dir.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

fn name_beside<T>(
    target: &Path,
    make: impl FnMut(&Path) -> io::Result<T>,
) -> io::Result<(T, TempPath)> {
    Ok(tempfile::Builder::new().prefix(".fsref-").make_in(directory_of(target), make)?.into_parts())
}

/// Where the symbolic links from `path` lead, whether or not a file is there.
fn behind_links(path: &Path) -> io::Result<PathBuf> {
    let mut path = path.to_owned();
    for _ in 0..MOST_LINKS {
        let Ok(next) = fs::read_link(&path) else { return Ok(path) };
        path = directory_of(&path).join(next);
    }
    Err(io::Error::other("its symbolic links form a loop"))
}

#[cfg(target_os = "linux")]
mod unnamed {
    use std::fs::File;
    use std::io;
    use std::os::fd::AsRawFd;
    use std::path::Path;
    use std::sync::LazyLock;

    use rustix::fs::{AtFlags, CWD, Mode, OFlags, XattrFlags};

    /// Only through here can anyone but root give such a file a name.
    const DESCRIPTORS: &str = "/proc/self/fd";

    pub fn create(dir: &Path) -> Option<File> {
        static CAN_LINK: LazyLock<bool> = LazyLock::new(|| Path::new(DESCRIPTORS).is_dir());
        let flags = OFlags::TMPFILE | OFlags::RDWR | OFlags::CLOEXEC;
        let create = || rustix::fs::open(dir, flags, Mode::from_raw_mode(0o666)).ok();
        CAN_LINK.then(create).flatten().map(File::from)
    }

    pub fn link(file: &File, name: &Path) -> io::Result<()> {
        let own = format!("{DESCRIPTORS}/{}", file.as_raw_fd());
        Ok(rustix::fs::linkat(CWD, own, CWD, name, AtFlags::SYMLINK_FOLLOW)?)
    }

    /// With a POSIX access list, the mode alone would give the group more than it had.
    pub fn copy_access_list(old: &Path, new: &File) -> io::Result<()> {
        const KEY: &str = "system.posix_acl_access";
        let mut list = vec![0; 64 << 10];
        let Ok(len) = rustix::fs::lgetxattr(old, KEY, &mut list[..]) else { return Ok(()) };
        Ok(rustix::fs::fsetxattr(new, KEY, &list[..len], XattrFlags::empty())?)
    }
}

#[cfg(not(target_os = "linux"))]
mod unnamed {
    use std::fs::File;
    use std::io;
    use std::path::Path;

    pub fn create(_: &Path) -> Option<File> {
        None
    }

    pub fn link(_: &File, _: &Path) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    #[cfg(unix)]
    pub fn copy_access_list(_: &Path, _: &File) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use crate::storage::host_file::{Replacement, TemporaryDirectory, remove_temporary_files};

    #[test]
    fn a_temporary_name_goes_with_a_drop_a_signal_or_the_replacement() {
        let dir = tempfile::tempdir().unwrap();
        let target = dir.path().join("a");
        let count = || std::fs::read_dir(dir.path()).unwrap().count();
        let begin = || Replacement::with_temporary_name(target.clone()).unwrap();
        std::fs::write(&target, "old").unwrap();

        let (interrupted, scratch) = (begin(), TemporaryDirectory::new().unwrap());
        std::fs::write(scratch.path().join("b"), "").unwrap();
        assert_eq!(count(), 2);
        drop(remove_temporary_files());
        assert_eq!((count(), scratch.path().exists()), (1, false));
        drop((interrupted, begin()));
        assert!(begin().create().is_err());
        assert_eq!((count(), std::fs::read(&target).unwrap()), (1, b"old".into()));

        let new = begin();
        new.file().write_all(b"new").unwrap();
        new.replace().unwrap();
        assert_eq!((count(), std::fs::read(&target).unwrap()), (1, b"new".into()));
    }
}
