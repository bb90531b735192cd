//! Asking a reader for the size of a file of gigabytes, without waiting for its content.
//!
//! One that keeps too few bits of the size is done at once. One that is still at work after a
//! moment has the size right, and is stopped.

use std::path::Path;
use std::time::Duration;

use fsref_spec::Tree;

use super::case::CaseFailure;
use super::compare::wrong_size;

pub(super) const MOMENT: Duration = Duration::from_secs(2);

/// Far above what is left of such a size in too few bits.
const ENOUGH_BYTES: u64 = 16 << 20;

/// The size of the tree's one file, as far as it has been extracted.
fn extracted_size(out: &Path) -> u64 {
    let files = std::fs::read_dir(out).into_iter().flatten().flatten();
    files.filter_map(|file| Some(file.metadata().ok()?.len())).max().unwrap_or(0)
}

pub(super) fn has_shown_enough(out: &Path) -> bool {
    extracted_size(out) > ENOUGH_BYTES
}

/// What is wrong with the work of a reader that has ended with success.
pub(super) fn extraction_fault(tree: &Tree, out: &Path) -> Option<CaseFailure> {
    let (file, found) = (tree.tree.first()?, extracted_size(out));
    let size = file.size.filter(|&size| size != found)?;
    Some(CaseFailure::new(
        wrong_size(found, size),
        format!("{} has {found} bytes, not {size}", file.path),
    ))
}
