//! Group commit: many transactions that wait in memory, and then share a few syncs.
//!
//! The writes of all are sorted into rounds, and each round ends in a sync. A write goes into the
//! earliest round that keeps these orders:
//!
//! 1. It comes after the earlier steps of its own transaction.
//! 2. It comes no earlier than any older write to the same bytes.
//! 3. Every transaction has [prepared](Phase::Prepare) before any [links](Phase::Link).
//! 4. It comes after the structure that it names, such as its directory.
//!
//! So new files go side by side through the steps that each would take alone. Nothing in a group
//! frees a block, so no round can bring another file's bytes into view.

use std::ops::Range;

use super::Overlay;

/// A larger group is committed, so that its memory and the time of a read stay bounded.
const MOST_BYTES: usize = 8 << 20;
const MOST_ROUNDS: usize = 32;

/// The two halves of a transaction.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Phase {
    /// Making room in tables and directories, which later transactions may count on.
    #[default]
    Prepare,
    /// Making the file or its new size visible.
    Link,
}

/// One write of a transaction.
pub(super) struct Write {
    pub offset: u64,
    pub bytes: Vec<u8>,
    /// The number of the write's step.
    pub step: usize,
    /// `None` if it only marks blocks as used, which can never come too early.
    pub phase: Option<Phase>,
    /// The offset of a structure that it refers to, and that may be waiting too.
    pub after: Option<u64>,
}

impl Write {
    fn range(&self) -> Range<u64> {
        self.offset..self.offset + self.bytes.len() as u64
    }
}

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Round {
    phase: Phase,
    number: usize,
}

impl Round {
    fn next(self) -> Self {
        Self { number: self.number + 1, ..self }
    }
}

#[derive(Default)]
pub(super) struct Group {
    /// The writes of each round, for each phase.
    rounds: [Vec<Overlay>; 2],
}

impl Group {
    pub fn is_empty(&self) -> bool {
        self.rounds.iter().all(Vec::is_empty)
    }

    pub fn is_full(&self) -> bool {
        let rounds = self.rounds.iter().flatten();
        rounds.clone().count() > MOST_ROUNDS
            || rounds.map(Overlay::bytes).sum::<usize>() > MOST_BYTES
    }

    /// True if `writes` can join without breaking orders 2 and 3 of this module's list.
    pub fn can_take(&self, writes: &[Write]) -> bool {
        let mut early = writes.iter().filter(|write| write.phase != Some(Phase::Link));
        early.all(|write| {
            self.last_round_over(write.range()).is_none_or(|round| round.phase != Phase::Link)
        })
    }

    pub fn add(&mut self, writes: &[Write]) {
        let mut previous: Option<(&[Write], Round)> = None;
        for step in writes.chunk_by(|a, b| a.step == b.step) {
            let earliest = match previous {
                None => Round::default(),
                Some((before, round)) if write_one_block(before, step) => round,
                Some((_, round)) => round.next(),
            };
            let mut last = previous.map_or(Round::default(), |(_, round)| round);
            for write in step {
                last = last.max(self.place(write, earliest));
            }
            previous = Some((step, last));
        }
    }

    /// Lays the waiting writes over `buffer`, which was read from `offset`.
    pub fn paint(&self, offset: u64, buffer: &mut [u8]) {
        self.rounds.iter().flatten().for_each(|round| round.paint(offset, buffer));
    }

    /// Empties the group, and returns its rounds in order.
    pub fn take(&mut self) -> impl Iterator<Item = Overlay> + use<> {
        std::mem::take(&mut self.rounds).into_iter().flatten()
    }

    fn place(&mut self, write: &Write, earliest: Round) -> Round {
        let own =
            write.phase.map_or(Round::default(), |phase| earliest.max(Round { phase, number: 0 }));
        let older = self.last_round_over(write.range());
        let named = write.after.and_then(|offset| self.last_round_over(offset..offset + 1));
        let round = own.max(older.max(named.map(Round::next)).unwrap_or_default());
        let rounds = &mut self.rounds[round.phase as usize];
        rounds.resize_with(rounds.len().max(round.number + 1), Overlay::default);
        rounds[round.number].write(write.offset, &write.bytes);
        round
    }

    /// The last round that writes to `range`.
    fn last_round_over(&self, range: Range<u64>) -> Option<Round> {
        let touches =
            |round: &Overlay| round.next_written(range.start).is_some_and(|at| at < range.end);
        [Phase::Link, Phase::Prepare].into_iter().find_map(|phase| {
            Some(Round { phase, number: self.rounds[phase as usize].iter().rposition(touches)? })
        })
    }
}

/// Two versions of one block need no sync between them, as the medium writes a block at once.
fn write_one_block(step: &[Write], next: &[Write]) -> bool {
    matches!((step, next), ([first], [second]) if first.range() == second.range())
}
