//! In-memory trees of the files in a volume or a host directory, and their differences.

mod content;
mod diff;
mod files;
mod host;
pub(crate) mod snapshot;

pub(crate) use content::Content;
pub(crate) use diff::{Difference, differences};
pub(crate) use files::{Files, as_stored, converted, refusal, stored, tree};
pub(crate) use host::on_host;

/// The passphrase of every encrypted file in a golden image.
pub const PASSPHRASE: &str = "open sesame";
