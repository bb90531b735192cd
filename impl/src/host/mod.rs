//! Between a volume and the host's files: making an image from a directory, and extracting one.

mod build;
mod convert;
mod extract;
mod feed;
mod input;
mod plan;
mod scan;

pub use build::{Build, Target};
pub use convert::{Content, cat, cat_slot, put, put_slot, put_stream};
pub use extract::{Extract, Overwrite};
pub use input::Input;

pub use crate::storage::host_file::{Replacement, TemporaryDirectory, remove_temporary_files};

/// Told how many bytes of how many are done.
pub type Progress<'a> = &'a (dyn Fn(u64, u64) + Sync);
