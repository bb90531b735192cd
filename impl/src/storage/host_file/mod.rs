//! Files on the host: telling whether two are the same, and replacing one safely.

mod identity;
mod replacement;
mod temporary;

pub(crate) use identity::{FileId, behind_loop};
pub use replacement::Replacement;
pub use temporary::{TemporaryDirectory, remove_temporary_files};
