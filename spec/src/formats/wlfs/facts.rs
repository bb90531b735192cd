//! The facts that decide how an implementation of WLFS is judged.

use super::{readings, rules};
use crate::{Facts, Op};

pub(super) const FACTS: Facts = Facts {
    rarely_shown: &[readings::STRADDLING_ENTRIES],
    left_by_cut: |op| match op {
        Op::Rename { .. } => &[rules::SIZE_DISAGREES, rules::LINKED_TWICE, rules::DUPLICATE_NAME],
        _ => &[rules::SIZE_DISAGREES],
    },
    ..Facts::plain(rules::USED_MARKED_FREE)
};
