//! The temporary names that exist, so that a signal leaves none behind.

use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::{fs, io};

static TEMPORARY: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

/// Each name is made and given up under this lock.
pub(super) fn temporary_names() -> MutexGuard<'static, Vec<PathBuf>> {
    TEMPORARY.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Removes every temporary file, for a process that a signal is about to end. No other is made for
/// as long as the result is kept.
pub fn remove_temporary_files() -> impl Sized {
    let mut names = temporary_names();
    for name in names.drain(..) {
        // Another thread may still add a file to a directory, which makes one attempt fail.
        let remove = || fs::remove_file(&name).or_else(|_| fs::remove_dir_all(&name));
        let _ = remove().or_else(|_| remove());
    }
    names
}

/// A directory that is removed when it is dropped, or by [`remove_temporary_files`].
#[derive(Debug)]
pub struct TemporaryDirectory(PathBuf);

impl TemporaryDirectory {
    /// Makes a new directory inside the host's temporary directory.
    pub fn new() -> io::Result<Self> {
        let mut names = temporary_names();
        let path = tempfile::tempdir()?.keep();
        names.push(path.clone());
        Ok(Self(path))
    }

    /// The directory's path.
    pub fn path(&self) -> &Path {
        &self.0
    }
}

impl Drop for TemporaryDirectory {
    fn drop(&mut self) {
        let _ = fs::remove_dir_all(&self.0);
        temporary_names().retain(|name| *name != self.0);
    }
}
