//! The cases for a live driver: named scripts and random sequences.

use std::path::Path as HostPath;
use std::sync::Arc;
use std::time::{Duration, Instant};

use fsref_impl::InterpretationHints;
use fsref_spec::{Blueprint, Refusal};

use super::case::{Case, CaseFailure, Judging, Verdict, excuse};
use super::scripts;
use crate::failure::Symptom;
use crate::subjects::adapter::Abilities;
use crate::{Broke, Failure, ModelRunner, Script, Subject, Verify};

/// The time limit for shrinking the first failure with each symptom. The report shows only one
/// failure per symptom.
const SHRINKING: Duration = Duration::from_secs(10);

pub(super) const SAVED: &str = "The saved script.";

/// A live driver behind any interface.
pub(super) struct Live<'a, M> {
    pub suite: &'a Judging<'a>,
    pub interface: &'static str,
    /// False for a mounted filesystem, which has a geometry and a size of its own.
    pub takes_any_geometry: bool,
    /// The arguments of `fsref conform` that name the driver. A Rust driver has none.
    pub arguments: Option<String>,
    pub abilities: Abilities,
    /// Starts the driver on a fresh volume, with the image in the given directory. Returns `None`
    /// if the driver does not support such a volume.
    pub mount: M,
    pub hints: Arc<dyn Fn() -> InterpretationHints + Send + Sync + 'a>,
    pub explain: Option<Explain<'a>>,
}

/// A function that reruns a failed script, and adds details to the failure.
pub(super) type Explain<'a> = Arc<dyn Fn(CaseFailure, &Script) -> CaseFailure + Send + Sync + 'a>;

impl<'a, M> Live<'a, M>
where
    M: Fn(&Blueprint, &HostPath) -> Result<Option<Box<dyn Subject>>, Broke> + Send + Sync + 'a,
{
    pub fn cases(self) -> Result<Vec<Case<'a>>, Broke> {
        let (suite, live) = (self.suite, Arc::new(self));
        if let Some(script) = &suite.script {
            return Ok(vec![live.scripted(("scripts", "saved", SAVED), "", script.clone())]);
        }
        let mut named = scripts::named(suite.profile, &suite.options)?;
        if live.takes_any_geometry {
            named.extend(scripts::derived(suite.profile, &suite.options, &live.abilities)?);
        }
        let scripted = named.into_iter().map(|named| {
            live.scripted((named.feature, &named.topic, &named.about), named.needs, named.script)
        });
        let random = (0..suite.sequences).map(|index| live.random("random", "", index));
        Ok(scripted.chain(random).collect())
    }

    /// The case that runs `script`. It is skipped if `needs` names an operation that the driver
    /// lacks.
    pub fn scripted(
        self: &Arc<Self>,
        label: (&'static str, &str, &str),
        needs: &'static str,
        script: Script,
    ) -> Case<'a> {
        let live = self.clone();
        Case::new(self.interface, label, move |dir| {
            match needs.is_empty() || live.abilities.has(needs) {
                true => live.judge(&script.blueprint, dir, |subject| {
                    ModelRunner::replay(subject, &script, live.verify().criteria).map(drop)
                }),
                false => Ok(Verdict::Skipped(format!("the driver has no {needs}"))),
            }
        })
    }

    /// The random sequence of this index. Its topic begins with `prefix`.
    pub fn random(self: &Arc<Self>, feature: &'static str, prefix: &str, index: u64) -> Case<'a> {
        let (live, suite) = (self.clone(), self.suite);
        let topic = format!("{prefix}{}-{index}", suite.seed);
        let about = format!("Random sequence {index} of seed {}.", suite.seed);
        Case::new(self.interface, (feature, &topic, &about), move |dir| {
            let mut case = live.verify().case(index);
            case.options = suite.options.clone();
            live.judge(&case.blueprint(), dir, |subject| {
                live.verify().attempt_on(&case, subject).map(drop)
            })
        })
    }

    fn verify(&self) -> Verify {
        let mut verify = Verify::new(self.suite.profile, self.suite.sequences);
        (verify.seed, verify.extensions, verify.shrink_runs) =
            (self.suite.seed, self.abilities.extensions, 600);
        verify.criteria = self.suite.criteria((self.hints)());
        verify
    }

    fn judge(
        &self,
        blueprint: &Blueprint,
        dir: &HostPath,
        play: impl FnOnce(Box<dyn Subject>) -> Result<(), Box<Failure>>,
    ) -> Result<Verdict, Broke> {
        let played = match (self.mount)(blueprint, dir) {
            Ok(None) => {
                return Ok(Verdict::skipped("the driver does not take this volume"));
            }
            Ok(Some(subject)) => play(subject),
            Err(why) => Err(Failure::at_start(blueprint, why)),
        };
        let Err(failure) = played else { return Ok(Verdict::Passed) };
        let (start, scratch) = (Instant::now(), tempfile::tempdir_in(dir)?);
        let patience =
            if self.suite.is_first_of(&failure.symptom) { SHRINKING } else { SHRINKING / 20 };
        let mount = |blueprint: &Blueprint| match start.elapsed() < patience {
            true => (self.mount)(blueprint, scratch.path())?.ok_or("no longer supported".into()),
            false => Err(Broke::from("out of time")),
        };
        let original = failure.script.clone();
        let failure = self.verify().shorten(failure, &mount);
        if failure.script != original {
            // Leave the image that the short script gives.
            let _ = (self.mount)(blueprint, dir).map(|subject| {
                subject.map(|subject| {
                    ModelRunner::replay(subject, &failure.script, self.verify().criteria)
                })
            });
        }
        let saved = dir.join("script.txt");
        std::fs::write(&saved, failure.script.to_string())?;
        let selection = format!("--script {}", shell_words::quote(&saved.to_string_lossy()));
        let repeat = self.suite.repeat(self.arguments.as_deref(), &selection);
        let lacked_space = matches!(failure.symptom, Symptom::WronglyRefused(_, Refusal::NoSpace));
        let is_cramped =
            lacked_space && self.suite.profile.facts().costs_room((self.hints)().readings());
        let case_failure = CaseFailure::new(failure.symptom.clone(), failure.to_string());
        let case_failure = CaseFailure { rule: failure.rule, repeat, ..case_failure };
        let case_failure = match &self.explain {
            Some(explain) => explain(case_failure, &failure.script),
            None => case_failure,
        };
        Ok(Verdict::Failed(case_failure.excused_if(is_cramped, excuse::RULING)))
    }
}
