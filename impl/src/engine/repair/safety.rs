//! What a repair may do to a volume without a risk to its data.

use crate::interface::audit::{Audit, Fault, Remedy};

/// Whether anything at all may be written.
pub(super) fn may_write(audit: &Audit) -> bool {
    audit.foreign.is_none()
        && audit.cause.is_none()
        && audit.ensure_readings_allow_writing().is_ok()
}

/// A patch in a block that is shared would change the other owner's data.
pub(super) fn is_safe(audit: &Audit, remedy: &Remedy) -> bool {
    !matches!(remedy, Remedy::Patch { offset, .. } if audit.is_shared(*offset))
}

/// Whether the walk has surely found the owner of every block. If not, blocks that look leaked may
/// belong to whatever could not be read.
pub(super) fn knows_all_owners(audit: &Audit) -> bool {
    let can_be_mended = |fault: &Fault| fault.remedies.iter().all(|remedy| is_safe(audit, remedy));
    audit.faults.iter().all(|fault| !fault.is_opaque() && can_be_mended(fault))
}
