//! Files on the host: telling whether two are the same, and replacing one safely.

mod access;
mod identity;
mod naming;
mod replacement;
mod sync;
mod temporary;
mod unnamed;

pub(crate) use identity::{FileId, behind_loop};
pub use replacement::Replacement;
pub use temporary::{TemporaryDirectory, remove_temporary_files};
