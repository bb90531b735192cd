//! Between a volume and the host's files: making an image, storing files in it, and extracting them.

mod build;
mod convert;
mod extract;
mod feed;
mod frame;
mod input;
mod job;
mod names;
mod plan;
mod preserve;
mod put;
mod rebuild;
mod sources;
mod spool;
mod text;
mod tree;

pub use build::{Build, Sizing, Spare, Target};
pub use convert::{Content, cat, cat_slot, put_stream};
pub use extract::{Extract, Overwrite};
pub use input::Input;
pub use put::Put;
pub use text::{decode_if_program, decode_text};
pub use tree::{Exclusion, Selection, Symlinks, own_name};

pub use crate::storage::host_file::{Replacement, TemporaryDirectory, remove_temporary_files};

/// A progress callback. It gets the bytes done and the total bytes.
pub type Progress<'a> = &'a (dyn Fn(u64, u64) + Sync);
