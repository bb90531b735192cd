//! The directory of a mounted filesystem in which a case runs, and its cleanup.

use std::collections::BTreeSet;
use std::path::{Path as HostPath, PathBuf};
use std::{fs, io};

use fsref_spec::Op;

use super::calls;

/// The name of the scratch directory. It is short enough for every format that has directories.
const SCRATCH: &str = "fsref.tmp";

/// The working directory of a case: the given directory if it is empty, or else a new subdirectory.
#[derive(Default)]
pub(super) struct Area {
    pub top: PathBuf,
    is_scratch: bool,
    /// The entries of `top` that our operations have named. Nothing else is ever removed.
    ours: BTreeSet<PathBuf>,
}

impl Area {
    pub fn new(dir: &HostPath) -> io::Result<Self> {
        if fs::read_dir(dir)?.next().is_none() {
            return Ok(Self { top: dir.to_owned(), ..Self::default() });
        }
        let top = dir.join(SCRATCH);
        fs::create_dir(&top).map_err(|why| {
            io::Error::other(format!("it is not empty, and {SCRATCH} cannot be made in it: {why}"))
        })?;
        Ok(Self { top, is_scratch: true, ours: BTreeSet::new() })
    }

    pub fn note(&mut self, op: &Op) {
        for path in op.paths() {
            let first = calls::host_path(HostPath::new(""), path)
                .iter()
                .next()
                .map(|name| self.top.join(name));
            self.ours.extend(first);
        }
    }

    /// The paths to remove to restore the directory.
    pub fn leftovers(&self) -> Vec<PathBuf> {
        self.ours.iter().chain(self.is_scratch.then_some(&self.top)).cloned().collect()
    }
}

pub(super) fn remove(path: &HostPath) {
    let _ = fs::remove_file(path).or_else(|_| fs::remove_dir_all(path));
}
