//! Many generated cases against the model, with a failure shrunk to a short script.

use fsref_spec::{Blueprint, Op, Profile};
use proptest::strategy::{Strategy, ValueTree};
use proptest::test_runner::{Config, RngSeed, TestRunner};
use rayon::prelude::*;

use crate::differential::shrink;
use crate::generate::{Case, cases};
use crate::{Broke, Coverage, Failure, Reference, Script, Standard, Subject, Trial};

/// A seeded differential test. The same settings run the same cases on any number of threads.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Verify {
    /// The profile.
    pub profile: Profile,
    /// The number of cases.
    pub cases: u64,
    /// The seed.
    pub seed: u64,
    /// What the driver is held to.
    pub standard: Standard,
    /// Whether volumes may have our extensions, such as the AFS journal.
    pub extensions: bool,
    /// The most runs that shrinking a failure may take.
    pub shrink_runs: usize,
    /// How much [`survive`](crate::faults::survive) may read for one case, counted in files and in
    /// pages of 4 KiB. It passes over an operation that would take more.
    pub cut_reads: u64,
}

impl Verify {
    /// `cases` cases from seed 0, for a third party's driver.
    pub fn new(profile: Profile, cases: u64) -> Self {
        Self {
            profile,
            cases,
            seed: 0,
            standard: Standard::THIRD_PARTY,
            extensions: false,
            shrink_runs: 2000,
            cut_reads: u64::MAX,
        }
    }

    /// Runs them on our own implementation, to the reference standard. `progress` is called after
    /// each case.
    pub fn reference(self, progress: &(dyn Fn() + Sync)) -> Result<Coverage, Box<Failure>> {
        let mount = |blueprint: &Blueprint| Reference::new(blueprint).inspect(|_| progress());
        Self { standard: Standard::REFERENCE, extensions: true, ..self }.run(mount)
    }

    /// Runs them on the drivers that `mount` gives, each on a fresh volume of its blueprint.
    pub fn run<S: Subject>(
        self,
        mount: impl Fn(&Blueprint) -> Result<S, Broke> + Sync,
    ) -> Result<Coverage, Box<Failure>> {
        let total = std::sync::Mutex::new(Coverage::default());
        let failed = (0..self.cases).into_par_iter().find_map_first(|index| {
            let tree = self.tree(index);
            let Ok(coverage) = self.attempt(&tree.current(), &mount) else { return Some(index) };
            let mut total = total.lock().unwrap_or_else(std::sync::PoisonError::into_inner);
            *total = std::mem::take(&mut *total).merged(coverage);
            None
        });
        match failed {
            Some(index) => self.run_case(index, &mount).and_then(|_| {
                let script =
                    Script { blueprint: self.tree(index).current().blueprint(), ops: Vec::new() };
                Err(Failure::new(script, format!("case {index} failed once and then passed")))
            }),
            None => Ok(total.into_inner().unwrap_or_else(std::sync::PoisonError::into_inner)),
        }
    }

    /// The case with this index.
    pub fn case(self, index: u64) -> Case {
        self.tree(index).current()
    }

    /// Runs one case, and shrinks it if it fails: first its choices, then its operations.
    fn run_case<S: Subject>(
        self,
        index: u64,
        mount: &impl Fn(&Blueprint) -> Result<S, Broke>,
    ) -> Result<Coverage, Box<Failure>> {
        let mut tree = self.tree(index);
        let mut failure = match self.attempt(&tree.current(), mount) {
            Ok(coverage) => return Ok(coverage),
            Err(failure) => failure,
        };
        let mut moved = tree.simplify();
        for _ in 0..self.shrink_runs / 2 {
            if !moved {
                break;
            }
            moved = match self.attempt(&tree.current(), mount) {
                Err(smaller) if smaller.script.ops.len() <= failure.script.ops.len() => {
                    failure = smaller;
                    tree.simplify()
                }
                _ => tree.complicate(),
            };
        }
        Err(self.shorten(failure, mount))
    }

    /// Drops the operations and the directories that a failure does not need.
    pub(crate) fn shorten<S: Subject>(
        self,
        mut failure: Box<Failure>,
        mount: &impl Fn(&Blueprint) -> Result<S, Broke>,
    ) -> Box<Failure> {
        let Script { blueprint, ops } = failure.script.clone();
        let replay = |ops: &[Op]| {
            let script = Script { blueprint: blueprint.clone(), ops: ops.to_vec() };
            Trial::replay(mount(&blueprint).ok()?, &script, self.standard).err()
        };
        shrink::fewest(ops, self.shrink_runs / 2, |ops| {
            replay(ops).map(|shorter| failure = shorter).is_some()
        });
        for index in (0..failure.script.ops.len().min(self.shrink_runs / 10)).rev() {
            let flatter = shrink::without_directory(&failure.script.ops, index);
            failure = flatter.and_then(|ops| replay(&ops)).unwrap_or(failure);
        }
        failure
    }

    fn tree(self, index: u64) -> impl ValueTree<Value = Case> {
        let rng_seed = RngSeed::Fixed(self.seed.rotate_left(32) ^ index);
        let mut runner =
            TestRunner::new(Config { rng_seed, failure_persistence: None, ..Config::default() });
        cases(self.profile, self.extensions)
            .new_tree(&mut runner)
            .expect("the strategy rejects nothing")
    }

    fn attempt<S: Subject>(
        self,
        case: &Case,
        mount: &impl Fn(&Blueprint) -> Result<S, Broke>,
    ) -> Result<Coverage, Box<Failure>> {
        let blueprint = case.blueprint();
        let unmounted =
            |why| Failure::new(Script { blueprint: blueprint.clone(), ops: Vec::new() }, why);
        self.attempt_on(case, mount(&blueprint).map_err(unmounted)?)
    }

    pub(crate) fn attempt_on(
        self,
        case: &Case,
        subject: impl Subject,
    ) -> Result<Coverage, Box<Failure>> {
        let mut trial = Trial::new(subject, &case.blueprint(), self.standard)?;
        case.play(&mut trial)?;
        trial.empty()?;
        Ok(trial.into_record().1)
    }
}
