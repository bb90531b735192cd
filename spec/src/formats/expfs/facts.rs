//! The facts that decide how an implementation of eXpFS is judged.

use super::rules;
use crate::{Facts, Op};

pub(super) const FACTS: Facts = Facts {
    // The course's loader stops at 12 characters and at a space, and loses a name that begins with -1.
    is_common_name: |_, name| name.len() <= 12 && !name.contains(' ') && !name.starts_with("-1"),
    left_by_cut: |op| match op {
        Op::Rename { .. } => &[rules::DUPLICATE_NAME],
        _ => &[],
    },
    ..Facts::plain(rules::USED_MARKED_FREE)
};
