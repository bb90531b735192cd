//! The claimed blocks and their owners.

use std::collections::BTreeMap;

use fsref_spec::{Block, Path, Run};

/// The owner of a run: a path, or `None` for the volume itself.
pub(super) type Owner = Option<Path>;

/// The claimed runs. Checking a valid volume needs only the used blocks, which form a few long
/// runs. So the owners are sorted only when one is asked for.
#[derive(Default)]
pub(super) struct Claims {
    taken: RunMap<()>,
    owners: RunMap<Owner>,
    /// The claims that are not yet among the `owners`.
    unsorted: Vec<(Run, Owner)>,
}

impl Claims {
    /// Adds `run` if no part of it is owned. True if it was added.
    pub fn insert(&mut self, run: Run, owner: Option<&Path>) -> bool {
        if !self.taken.insert(run, ()) {
            return false;
        }
        match self.unsorted.last_mut() {
            Some((last, same)) if last.end() == run.start && same.as_ref() == owner => {
                last.len += run.len
            }
            _ => self.unsorted.push((run, owner.cloned())),
        }
        true
    }

    /// The block after the last owned block.
    pub fn end(&self) -> Block {
        self.taken.0.last_key_value().map_or(Block(0), |(_, (end, ()))| *end)
    }

    /// The owned parts of `run`, in order.
    pub fn owned(&self, run: Run) -> impl Iterator<Item = Run> {
        self.taken.within(run).map(|(run, ())| run)
    }

    /// The owned parts of `run`, each with its owner.
    pub fn owners(&mut self, run: Run) -> Vec<(Run, Owner)> {
        if self.owned(run).next().is_none() {
            return Vec::new();
        }
        for (run, owner) in self.unsorted.drain(..) {
            self.owners.insert(run, owner);
        }
        self.owners.within(run).map(|(run, owner)| (run, owner.clone())).collect()
    }

    /// The parts of `run` that nobody owns.
    pub fn unowned(&self, run: Run) -> Vec<Run> {
        let (mut gaps, mut next) = (Vec::new(), run.start);
        for owned in self.owned(run) {
            gaps.extend((next < owned.start).then(|| Run::between(next, owned.start)));
            next = owned.end();
        }
        gaps.extend((next < run.end()).then(|| Run::between(next, run.end())));
        gaps
    }
}

/// Runs that do not overlap: the end and the value of each, by its first block.
#[derive(Default)]
struct RunMap<T>(BTreeMap<Block, (Block, T)>);

impl<T: PartialEq> RunMap<T> {
    /// Adds `run` unless it overlaps another. True if it was added.
    fn insert(&mut self, run: Run, value: T) -> bool {
        let before = match self.0.last_entry() {
            Some(last) if *last.key() < run.end() => Some(last.into_mut()),
            _ => self.0.range_mut(..run.end()).next_back().map(|(_, before)| before),
        };
        match before {
            Some((end, _)) if *end > run.start => return false,
            Some((end, same)) if *end == run.start && *same == value => *end = run.end(),
            _ => _ = self.0.insert(run.start, (run.end(), value)),
        }
        true
    }

    /// The parts of `run` that are in the map, in order.
    fn within(&self, run: Run) -> impl Iterator<Item = (Run, &T)> {
        let first = self.0.range(..=run.start).next_back().map_or(run.start, |(&start, _)| start);
        self.0.range(first..run.end().max(first)).filter_map(move |(&start, (end, value))| {
            Some((Run::between(start, *end).overlap(run)?, value))
        })
    }
}
