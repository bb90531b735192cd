//! The blocks of one file, in order.

use fsref_spec::{Block, Grid, Run};
use smallvec::SmallVec;

/// A sequence of blocks, kept as runs. Finding the nth takes a binary search.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Runs {
    /// Each run, with the number of blocks before it. Most files are one run.
    runs: SmallVec<[(u64, Run); 1]>,
}

impl Runs {
    /// The number of blocks.
    pub fn len(&self) -> u64 {
        self.runs.last().map_or(0, |(before, run)| before.saturating_add(run.len))
    }

    pub fn push(&mut self, run: impl Into<Run>) {
        let (run, before) = (run.into(), self.len());
        match self.runs.last_mut() {
            _ if run.len == 0 => {}
            Some((_, last)) if last.end() == run.start => last.len += run.len,
            _ => self.runs.push((before, run)),
        }
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = Run> + Clone {
        self.runs.iter().map(|&(_, run)| run)
    }

    pub fn blocks(&self) -> impl Iterator<Item = Block> {
        self.iter().flat_map(Run::blocks)
    }

    pub fn get(&self, index: u64) -> Option<Block> {
        self.from(index).next().map(|run| run.start)
    }

    /// The index of the last place where `block` stands.
    pub fn position(&self, block: Block) -> Option<u64> {
        let (before, run) = self.runs.iter().rfind(|(_, run)| run.covers(block))?;
        Some(before + (block.0 - run.start.0))
    }

    /// The blocks that are in `self` but not in `other`. Both must be in ascending order.
    pub fn without(&self, other: &Self) -> Self {
        let (mut rest, mut others) = (Self::default(), other.iter().peekable());
        for mut run in self.iter() {
            while let Some(&next) = others.peek().filter(|next| next.start < run.end()) {
                rest.push(Run::between(run.start, next.start));
                run = Run::between(run.start.max(next.end()), run.end());
                if run.len == 0 {
                    break;
                }
                others.next();
            }
            rest.push(run);
        }
        rest
    }

    pub fn last(&self) -> Option<Block> {
        self.runs.last().map(|(_, run)| run.start.plus(run.len - 1))
    }

    /// The runs of the blocks from the nth on.
    pub fn from(&self, index: u64) -> impl Iterator<Item = Run> {
        let first =
            self.runs.partition_point(|&(before, run)| before.saturating_add(run.len) <= index);
        self.runs[first..].iter().map(move |&(before, run)| {
            Run::between(run.start.plus(index.saturating_sub(before)), run.end())
        })
    }

    /// Keeps the first `len` blocks and returns the others.
    pub fn split_off(&mut self, len: u64) -> Runs {
        let rest = self.from(len).collect();
        self.runs.truncate(self.runs.partition_point(|&(before, _)| before < len));
        if let Some((before, last)) = self.runs.last_mut() {
            last.len = last.len.min(len - *before);
        }
        rest
    }

    /// Maps `len` bytes from `offset` of these blocks to offsets and lengths in the volume. The
    /// result ends early if the blocks do.
    pub fn spans(&self, grid: Grid, offset: u64, mut len: u64) -> impl Iterator<Item = (u64, u64)> {
        let mut skip = offset % grid.block_size;
        self.from(offset / grid.block_size).map_while(move |run| {
            let span =
                (grid.offset(run.start).saturating_add(skip), len.min(grid.bytes(run.len) - skip));
            (skip, len) = (0, len - span.1);
            (span.1 > 0).then_some(span)
        })
    }
}

impl<R: Into<Run>> Extend<R> for Runs {
    fn extend<I: IntoIterator<Item = R>>(&mut self, runs: I) {
        runs.into_iter().for_each(|run| self.push(run));
    }
}

impl<R: Into<Run>> FromIterator<R> for Runs {
    fn from_iter<I: IntoIterator<Item = R>>(runs: I) -> Self {
        let mut all = Self::default();
        all.extend(runs);
        all
    }
}
