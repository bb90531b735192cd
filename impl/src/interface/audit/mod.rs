//! Collects the results of a format's checker as it walks an image: the findings, a remedy for
//! each, and the map.

mod claims;
mod evidence;
mod ledger;
mod map;
mod names;
mod remedy;
mod report;

use std::ops::Range;

use evidence::Evidence;
pub(crate) use evidence::Sign;
use foldhash::HashMap;
use fsref_spec::{
    Block, Field, Finding, Grid, Interpretation, Path, Profile, Refusal, Rule, Severity,
};
use ledger::Ledger;
pub(crate) use ledger::SpaceRules;
pub use map::{Map, Region, Role};
pub(crate) use names::{Directory, NameRules, charge_path, unreachable_path};
pub(crate) use remedy::{Fault, Remedy, Stage};
pub use report::Report;

use super::driver::{Node, Quirks};
use super::hints::Readings;
use crate::storage::store::Store;
use crate::{Error, Result};

/// The most findings that are reported for one rule.
const FINDINGS_PER_RULE: usize = 1000;

/// A walk in progress. Offsets count from the start of the volume.
pub(crate) struct Audit {
    pub store: Store,
    pub profile: Profile,
    pub quirks: Quirks,
    pub grid: Option<Grid>,
    /// The blocks that end in a CRC-32 of their other bytes.
    pub seals: Vec<Range<u64>>,
    /// Names the parts of the volume that we do not understand. If set, nothing may write to it.
    pub foreign: Option<&'static str>,
    /// The damage to the image as a whole, if any. No write or repair can fix it.
    pub cause: Option<String>,
    /// The files that must not be read, since their content would be a guess.
    pub ambiguous: HashMap<Node, Finding>,
    pub faults: Vec<Fault>,
    pub omitted: u64,
    /// The number of entries with valid names that were reached from the root.
    pub entries_reached: u64,
    /// Each rule that is broken, and how often.
    per_rule: HashMap<&'static str, (&'static Rule, usize)>,
    evidence: Evidence,
    /// Receives the remedies of a fault that is not reported.
    discarded: Option<Fault>,
    ledger: Ledger,
    map: Option<Map>,
}

impl Audit {
    /// Starts a walk with the interpretations `readings`. It builds a map only if `with_map`.
    pub fn new(mut store: Store, profile: Profile, readings: Readings, with_map: bool) -> Self {
        store.limit_work(true);
        Self {
            store,
            profile,
            quirks: Quirks { readings, ..Quirks::default() },
            grid: None,
            seals: Vec::new(),
            foreign: None,
            cause: None,
            ambiguous: HashMap::default(),
            faults: Vec::new(),
            omitted: 0,
            entries_reached: 0,
            per_rule: HashMap::default(),
            evidence: Evidence::default(),
            discarded: None,
            ledger: Ledger::default(),
            map: with_map.then(Map::default),
        }
    }

    /// The number of findings of `severity` or worse, including the omitted ones.
    pub fn count_at_least(&self, severity: Severity) -> u64 {
        let counted = self.per_rule.values().filter(|(rule, _)| rule.severity >= severity);
        counted.map(|&(_, count)| count as u64).sum()
    }

    /// Reports a violation of `rule` at `offset`.
    pub fn flag(
        &mut self,
        rule: &'static Rule,
        offset: u64,
        path: Option<&Path>,
        message: impl Into<String>,
    ) -> &mut Fault {
        self.report(rule.broken(offset, message), path)
    }

    pub fn report(&mut self, mut finding: Finding, path: Option<&Path>) -> &mut Fault {
        finding.offset = finding.offset.saturating_add(self.store.origin());
        finding.path = path.cloned();
        self.record(finding)
    }

    /// Reports a field of the structure at offset `at` if its value is not the `expected` one.
    pub fn expect(
        &mut self,
        rule: &'static Rule,
        (at, field): (u64, Field),
        found: u64,
        expected: u64,
        path: Option<&Path>,
    ) -> Option<&mut Fault> {
        (found != expected).then(|| {
            let message = format!("{} is {found}, not {expected}", field.name);
            self.flag(rule, field.at(at), path, message).correct(at, field, expected)
        })
    }

    /// Reports a wrong pointer to the block before. If it names a block, it may be the only sign
    /// that the chain has skipped one.
    pub fn expect_previous(
        &mut self,
        rule: &'static Rule,
        field: (u64, Field),
        found: Block,
        expected: Block,
        path: Option<&Path>,
    ) {
        let fault = self.expect(rule, field, found.0, expected.0, path);
        if let Some(fault) = fault.filter(|_| found != Block(0)) {
            fault.misses_blocks();
        }
    }

    /// Reports a stale counter. Repair sets it after all other faults are fixed.
    pub fn expect_count(
        &mut self,
        rule: &'static Rule,
        field: (u64, Field),
        found: u64,
        expected: u64,
    ) {
        if let Some(fault) = self.expect(rule, field, found, expected, None) {
            fault.during(Stage::Tally);
        }
    }

    /// Like [`Audit::expect_count`], but a value that one of the `others` predicts is recorded as a
    /// `sign` of that interpretation.
    pub fn expect_count_or(
        &mut self,
        rule: &'static Rule,
        (at, field): (u64, Field),
        found: u64,
        expected: u64,
        (others, sign): (&[(&'static Interpretation, u64)], Sign),
    ) {
        let mut is_explained = false;
        for (reading, _) in others.iter().filter(|(_, value)| *value == found && found != expected)
        {
            is_explained |= self.reads_as(reading, field.at(at), sign);
        }
        if !is_explained {
            self.expect_count(rule, (at, field), found, expected);
        }
    }

    /// Reports a volume that counts unusable blocks from `end` on. If nothing refers to them,
    /// repair sets the field to `shorter`. Call this after the walk of the tree.
    pub fn flag_overlong(
        &mut self,
        rule: &'static Rule,
        (at, field): (u64, Field),
        message: String,
        end: Block,
        shorter: u64,
    ) {
        // No count makes a volume of what has no room for a single block.
        let is_spare =
            end > Block(0) && self.ledger.end() <= end && !self.faults.iter().any(Fault::is_opaque);
        let fault = self.flag(rule, field.at(at), None, message);
        if is_spare {
            fault.correct(at, field, shorter);
        }
    }

    /// Reports a violation in the `items` of an array. Adjacent items become one finding.
    pub fn flag_in_row(
        &mut self,
        rule: &'static Rule,
        items: Range<u64>,
        offset: u64,
        message: impl Into<String>,
    ) -> &mut Fault {
        let fault = match self.faults.iter().rposition(|fault| fault.finding.rule == rule) {
            Some(last) if self.faults[last].row_end == Some(items.start) => {
                self.faults[last].repeats += 1;
                &mut self.faults[last]
            }
            _ => self.flag(rule, offset, None, message),
        };
        fault.row_end = Some(items.end);
        fault
    }

    /// Reports an `Error::Corrupt` from code shared with the driver. Other errors are returned.
    pub fn absorb<T>(&mut self, path: Option<&Path>, result: Result<T>) -> Result<Option<T>> {
        match result {
            Err(Error::Corrupt(mut finding)) => {
                finding.path = finding.path.or(path.cloned());
                self.record(*finding);
                Ok(None)
            }
            result => result.map(Some),
        }
    }

    fn record(&mut self, finding: Finding) -> &mut Fault {
        let (_, count) = self.per_rule.entry(finding.rule.id).or_insert((finding.rule, 0));
        *count += 1;
        if *count > FINDINGS_PER_RULE {
            self.omitted += 1;
            return self.discarded.insert(Fault::new(finding));
        }
        self.faults.push_mut(Fault::new(finding))
    }

    /// Reports the first byte of a reserved field that is not zero.
    pub fn reserved(
        &mut self,
        rule: &'static Rule,
        offset: u64,
        bytes: &[u8],
        path: Option<&Path>,
    ) {
        // A loop that cannot end early takes many bytes at a time.
        if bytes.iter().fold(0, |bits, byte| bits | byte) != 0
            && let Some(index) = bytes.iter().position(|&byte| byte != 0)
        {
            let message = format!("a reserved byte is {:#04x}, not 0", bytes[index]);
            self.flag(rule, offset + index as u64, path, message).patch(
                offset,
                vec![0; bytes.len()],
                "zeroed the reserved bytes",
            );
        }
    }

    /// Refuses a volume on which a write could destroy data.
    pub fn ensure_writable(self) -> Result<Quirks> {
        self.ensure_readings_allow_writing()?;
        if let Some(cause) = self.cause {
            return Err(Error::refused(Refusal::ReadOnly, cause));
        }
        if let Some(why) = self.foreign {
            return Err(Error::refused(Refusal::ReadOnly, why));
        }
        let obstacles = self.faults.into_iter().filter(|fault| fault.blocks_writing);
        match obstacles.min_by_key(|fault| fault.is_doubtful) {
            None => Ok(self.quirks),
            // Repair would leave it, so it is no use to ask for one.
            Some(leak) if leak.is_doubtful => {
                let why = format!("a write could harm this volume: {}", leak.into_finding());
                Err(Error::refused(Refusal::ReadOnly, why))
            }
            Some(fault) => Err(Error::NeedsRepair(Box::new(fault.into_finding()))),
        }
    }
}
