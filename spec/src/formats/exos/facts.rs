//! The facts that decide how an implementation of EXOS XFS is judged.

use super::{readings, rules};
use crate::{Facts, Op};

pub(super) const FACTS: Facts = Facts {
    wipe_attribute: Some("wipe"),
    rarely_shown: &[readings::UNUSABLE_IS_FREE],
    costly: &[readings::TWO_FEWER_FREE, readings::UNUSABLE_IS_FREE, readings::DOT_RECORDS],
    rules_of_time: &[rules::IMPOSSIBLE_DATE],
    encodes_names: true,
    left_by_cut: |op| match op {
        Op::Rename { .. } => &[rules::CROSS_LINK, rules::DUPLICATE_NAME],
        Op::Set { key, .. } if key == "kernel" => &[rules::CROSS_LINK, rules::DUPLICATE_NAME],
        _ => &[],
    },
    ..Facts::plain(rules::USED_MARKED_FREE)
};
