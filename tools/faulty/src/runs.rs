//! Sets of block numbers, kept as runs so that a large volume needs little memory.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::error::{Error, NO_SPACE, Result, ensure};

/// The blocks that a checker has found in use, or those that a driver may give out.
#[derive(Default)]
pub struct Runs {
    /// The end of each run by its start. No two runs touch.
    ends: BTreeMap<u64, u64>,
    pub count: u64,
}

impl Runs {
    /// The numbers of `range` that pass a test.
    pub fn of(range: Range<u64>, belongs: impl Fn(u64) -> bool) -> Runs {
        let (mut runs, mut start) = (Runs::default(), range.start);
        for number in range.clone().filter(|&number| !belongs(number)) {
            runs.insert(start..number);
            start = number + 1;
        }
        runs.insert(start..range.end);
        runs
    }

    pub fn runs(&self) -> impl Iterator<Item = Range<u64>> {
        self.ends.iter().map(|(&start, &end)| start..end)
    }

    pub fn numbers(&self) -> impl Iterator<Item = u64> {
        self.runs().flatten()
    }

    fn last_run_before(&self, number: u64) -> Option<Range<u64>> {
        self.ends.range(..number).next_back().map(|(&start, &end)| start..end)
    }

    /// How many numbers in a row the set has, from `number` on.
    pub fn length_from(&self, number: u64) -> u64 {
        self.last_run_before(number + 1).map_or(0, |run| run.end.saturating_sub(number))
    }

    pub fn insert(&mut self, mut new: Range<u64>) {
        if new.is_empty() {
            return;
        }
        while let Some(run) = self.last_run_before(new.end + 1).filter(|run| run.end >= new.start) {
            self.ends.remove(&run.start);
            self.count -= run.end - run.start;
            new = new.start.min(run.start)..new.end.max(run.end);
        }
        self.ends.insert(new.start, new.end);
        self.count += new.end - new.start;
    }

    pub fn remove(&mut self, gone: Range<u64>) {
        if gone.is_empty() {
            return;
        }
        while let Some(run) = self.last_run_before(gone.end).filter(|run| run.end > gone.start) {
            self.ends.remove(&run.start);
            self.count -= run.end - run.start;
            self.insert(run.start..gone.start);
            self.insert(gone.end..run.end);
        }
    }

    pub fn insert_one(&mut self, number: u64) {
        self.insert(number..number + 1);
    }

    pub fn take_lowest(&mut self) -> Result<u64> {
        let lowest = self.numbers().next().ok_or(Error::Refused(NO_SPACE))?;
        self.remove(lowest..lowest + 1);
        Ok(lowest)
    }

    /// Records a use of some blocks, and fails if one has another.
    pub fn claim_run(&mut self, run: Range<u64>) -> Result<()> {
        let expected = self.count + (run.end - run.start);
        self.insert(run);
        ensure(self.count == expected, "a block is used twice")
    }

    pub fn claim(&mut self, block: u64) -> Result<()> {
        self.claim_run(block..block + 1)
    }
}
