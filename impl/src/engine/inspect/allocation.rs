//! The content of a volume's allocation map, in blocks rather than bytes.

use std::ops::Range;

use fsref_spec::{Block, Run};
use serde::Serialize;

use super::Inspector;
use crate::formats::implementation;
use crate::storage::space::{AllocationMap, Runs};
use crate::storage::store::Store;
use crate::{Error, Result};

/// A run of blocks that an allocation map marks all used or all free.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub(super) struct Marked {
    pub first: u64,
    pub count: u64,
    pub used: bool,
}

impl Marked {
    fn new(run: Run, used: bool) -> Self {
        Self { first: run.start.0, count: run.len, used }
    }

    /// "sectors 7 to 9: used".
    pub fn words(&self, unit: &str) -> String {
        let (plural, run) =
            (if self.count > 1 { "s" } else { "" }, Run::new(Block(self.first), self.count));
        format!("{unit}{plural} {run}: {}", if self.used { "used" } else { "free" })
    }
}

pub(super) struct Allocation {
    store: Store,
    map: Box<dyn AllocationMap>,
}

/// Turns an error from damage into `None`. The findings report that damage.
pub(super) fn unless_damaged<T>(result: Result<T>) -> Result<Option<T>> {
    match result {
        Err(error @ Error::Io(_)) => Err(error),
        result => Ok(result.ok()),
    }
}

impl Inspector {
    pub(super) fn allocation(&self) -> Result<Allocation> {
        let (profile, mut store) = (self.located.profile, Store::new(self.located.window.clone()));
        store.limit_work(true);
        implementation(profile)?.recover(&mut store)?;
        let (_, map) = implementation(profile)?.space(&mut store, profile, self.map.quirks)?;
        Ok(Allocation { store, map })
    }
}

impl Allocation {
    /// The blocks that the bytes at `offsets` of the image stand for.
    pub fn behind(&mut self, offsets: Range<u64>) -> Result<Vec<Marked>> {
        let origin = self.store.origin();
        let holds = |offset: u64| offsets.contains(&offset.saturating_add(origin));
        let (blocks, mut marked) = (self.map.blocks(), Vec::new());
        let mut next = blocks.start;
        while next < blocks.end() {
            self.store.spend(0)?;
            let segment = self.map.segment_of(next);
            let (first, last) = (next, Block(segment.end().0 - 1));
            next = segment.end();
            let extent = self.map.byte_of(first)..=self.map.byte_of(last);
            if !extent.contains(&offsets.start.saturating_sub(origin)) {
                continue;
            }
            let (bits, candidates) = (self.map.load(&mut self.store, segment)?, first.0..next.0);
            let states: Vec<_> = candidates
                .filter(|&block| holds(self.map.byte_of(Block(block))))
                .map(|block| (Block(block), bits.contains(block - segment.start.0)))
                .collect();
            let alike = states.chunk_by(|a, b| a.1 == b.1);
            marked.extend(
                alike.map(|run| Marked::new(Run::new(run[0].0, run.len() as u64), run[0].1)),
            );
        }
        Ok(marked)
    }

    /// The blocks that both maps have and mark differently, as `later` marks them.
    pub fn changes(&mut self, later: &mut Self) -> Result<Vec<Marked>> {
        let Some(both) = self.map.blocks().overlap(later.map.blocks()) else {
            return Ok(Vec::new());
        };
        // Where the free runs of just one map begin or end, the maps begin or cease to differ.
        let mut edges = Vec::new();
        for (side, allocation) in [self, later].into_iter().enumerate() {
            let free = allocation.free()?;
            let shared = free.iter().filter_map(|run| run.overlap(both));
            edges.extend(shared.flat_map(|run| [(run.start, side), (run.end(), side)]));
        }
        edges.sort_unstable();
        let (mut is_free, mut changes) = ([false; 2], Vec::new());
        for pair in edges.windows(2) {
            let [(start, side), (end, _)] = [pair[0], pair[1]];
            is_free[side] ^= true;
            if is_free[0] != is_free[1] && start < end {
                changes.push(Marked::new(Run::between(start, end), is_free[0]));
            }
        }
        Ok(changes)
    }

    fn free(&mut self) -> Result<Runs> {
        self.map.free_runs(&mut self.store)
    }
}
