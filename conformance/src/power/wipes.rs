//! Checks that a block is wiped before it is freed, so that no cut leaves its content in free
//! space.

use std::ops::Range;

use fsref_impl::{Located, MemoryDevice, Role};

use super::recorder::Event;
use crate::Broke;

/// The bytes that an operation zeroed, and that went from a file into free space.
#[derive(Default)]
pub(super) struct Wiped(Vec<Range<u64>>);

impl Wiped {
    pub fn by(events: &[Event], before: &Located, after: &Located) -> Result<Self, Broke> {
        let zeroed = events.iter().filter(|event| event.is_wipe()).filter_map(Event::range);
        let zeroed: Vec<_> = zeroed.collect();
        if zeroed.is_empty() {
            return Ok(Self::default());
        }
        let freed = common(&places(before, Role::Content)?, &places(after, Role::Free)?);
        Ok(Self(common(&zeroed, &freed)))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Fails if a wiped range is free in `cut` but not yet zero. `located` is the volume in `cut`.
    pub fn ensure_zero_where_free(
        &self,
        located: &Located,
        cut: &MemoryDevice,
    ) -> Result<(), Broke> {
        if self.is_empty() {
            return Ok(());
        }
        let has_content = |range: &Range<u64>| {
            cut.bytes(range.start, (range.end - range.start) as usize).iter().any(|&byte| byte != 0)
        };
        let free = common(&self.0, &places(located, Role::Free)?);
        match free.into_iter().find(has_content) {
            Some(range) => Err(format!("bytes {range:?} are free, and not yet wiped").into()),
            None => Ok(()),
        }
    }
}

fn places(located: &Located, role: Role) -> Result<Vec<Range<u64>>, Broke> {
    let regions = located.map()?.1.regions.into_iter().filter(|region| region.role == role);
    Ok(regions.map(|region| region.offset..region.offset + region.len).collect())
}

fn common(these: &[Range<u64>], those: &[Range<u64>]) -> Vec<Range<u64>> {
    let pairs = these.iter().flat_map(|this| those.iter().map(move |that| (this, that)));
    let overlaps = pairs.map(|(this, that)| this.start.max(that.start)..this.end.min(that.end));
    overlaps.filter(|overlap| !overlap.is_empty()).collect()
}
