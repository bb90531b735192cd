//! Comparing a driver with the model, one operation at a time.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use fsref_impl::{Context, Located, Stance, Volume, Window};
use fsref_model::{Latitude, Model};
use fsref_spec::{
    Blueprint, Caller, Finding, Kind, Op, Outcome, Path, Profile, Refusal, Reply, Rule,
    SettingKind, Severity, Value,
};

use crate::differential::findings;
use crate::failure::{Symptom, catch_panic};
use crate::{Broke, Script, Subject};

/// What a driver is held to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Standard {
    /// How wasteful it may be.
    pub latitude: Latitude,
    /// The mildest finding in its image that fails it.
    pub failing: Severity,
    /// What is known of how it settles the points that its format leaves open.
    pub stance: Stance,
}

impl Standard {
    /// For our own implementation: every ruling holds, and not even a note is found.
    pub const REFERENCE: Self = Self {
        latitude: Latitude::Reference,
        failing: Severity::Note,
        stance: Stance::OUR_RULINGS,
    };
    /// For anyone else's: errors and warnings fail, and a ruling alone does not.
    pub const THIRD_PARTY: Self = Self {
        latitude: Latitude::ThirdParty,
        failing: Severity::Warning,
        stance: Stance::UNKNOWN,
    };

    /// Whether `finding`, in an image that the driver wrote, fails it.
    pub(crate) fn fails(&self, profile: Profile, finding: &Finding) -> bool {
        let is_held_to_all = self.latitude == Latitude::Reference || self.failing == Severity::Note;
        let is_of_time = profile.facts().rules_of_time.contains(&finding.rule);
        finding.rule.severity >= self.failing
            && (is_held_to_all || (finding.rule.binds_everyone() && !is_of_time))
    }
}

/// A driver did something wrong.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Failure {
    /// The operations up to the one that showed it.
    pub script: Script,
    /// The rule that its image breaks, if that is what showed it.
    pub rule: Option<&'static Rule>,
    /// What was wrong.
    pub message: String,
    pub(crate) symptom: Symptom,
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}\nafter this script:\n{}", self.message, self.script)
    }
}

impl std::error::Error for Failure {}

/// What the trials reached, so that a test can show that they reach enough.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Coverage {
    /// The operations that were judged.
    pub operations: u64,
    /// How often each thing was seen: an operation that succeeded, a refusal, an attribute that
    /// was set, an option, a structure in an image, or `full` for a volume with no free block.
    pub seen: BTreeMap<String, u64>,
}

impl Coverage {
    pub(crate) fn note(&mut self, what: &str) {
        *self.seen.entry(what.to_owned()).or_default() += 1;
    }

    /// The sum of both.
    pub fn merged(mut self, other: Self) -> Self {
        self.operations += other.operations;
        other
            .seen
            .into_iter()
            .for_each(|(what, count)| *self.seen.entry(what).or_default() += count);
        self
    }
}

/// A driver and the model, in step.
pub struct Trial<S> {
    subject: S,
    model: Model,
    standard: Standard,
    script: Script,
    coverage: Coverage,
    passphrases: BTreeSet<String>,
}

type Judged<T = ()> = Result<T, Box<Failure>>;

impl<S: Subject> Trial<S> {
    /// Begins with `subject` on a fresh volume of `blueprint`.
    pub fn new(subject: S, blueprint: &Blueprint, standard: Standard) -> Judged<Self> {
        let script = Script { blueprint: blueprint.clone(), ops: Vec::new() };
        let model = Model::new(blueprint).map_err(|why| Failure::of_error(script.clone(), why))?;
        let (model, mut coverage) = (model.allowing(standard.latitude), Coverage::default());
        blueprint.options().keys().for_each(|key| coverage.note(key));
        Ok(Self { subject, model, standard, script, coverage, passphrases: BTreeSet::new() })
    }

    /// Goes on from here with `subject`, which has a copy of this trial's volume mounted.
    pub(crate) fn fork<T>(&self, subject: T) -> Trial<T> {
        let (model, script) = (self.model.clone(), self.script.clone());
        let (coverage, passphrases) = (Coverage::default(), self.passphrases.clone());
        Trial { subject, model, standard: self.standard, script, coverage, passphrases }
    }

    pub(crate) fn standard(&self) -> Standard {
        self.standard
    }

    /// Runs a whole script, and then inspects the image.
    pub fn replay(subject: S, script: &Script, standard: Standard) -> Judged<Self> {
        let mut trial = Self::new(subject, &script.blueprint, standard)?;
        script.ops.iter().try_for_each(|op| trial.run(op.clone()).map(drop))?;
        trial.inspect()?;
        Ok(trial)
    }

    /// The model, which has followed every outcome so far.
    pub fn model(&self) -> &Model {
        &self.model
    }

    /// The driver.
    pub fn subject(&mut self) -> &mut S {
        &mut self.subject
    }

    /// What has been run so far, and what that reached.
    pub(crate) fn into_record(self) -> (Script, Coverage) {
        (self.script, self.coverage)
    }

    /// Runs one operation and judges its outcome. After a remount it inspects the image too. One
    /// that goes beyond the format's document is not asked of a third party.
    pub fn run(&mut self, op: Op) -> Judged<Option<Outcome>> {
        if self.model.is_optional(&op) {
            return Ok(None);
        }
        self.script.ops.push(op.clone());
        let Some(pieces) = self.subject.pieces(&op) else { return self.judge(op) };
        let mut outcome = None;
        for piece in pieces {
            outcome = self.judge(piece)?;
            if !matches!(outcome, Some(Ok(_))) {
                break;
            }
        }
        Ok(outcome)
    }

    fn judge(&mut self, op: Op) -> Judged<Option<Outcome>> {
        let fail = |trial: &Self, symptom, why: &dyn fmt::Display| {
            trial.failure(symptom, format!("{}: {why}", shortened(&op)))
        };
        let outcome = catch_panic(op.name(), || self.subject.apply(&op));
        let outcome = outcome.map_err(|why| fail(self, Symptom::of(&why), &why))?;
        if let Some(outcome) = &outcome {
            self.model.judge(&op, outcome).map_err(|why| {
                let symptom = match (outcome, why.allowed.first()) {
                    (Err(refusal), _) => Symptom::WronglyRefused(op.name(), *refusal),
                    (Ok(_), Some(Ok(_))) => Symptom::WrongAnswer(op.name()),
                    (Ok(_), _) => Symptom::NotRefused(op.name()),
                };
                fail(self, symptom, &why)
            })?;
            self.coverage.operations += 1;
            if op.paths().iter().any(|path| path.as_bytes().len() == Path::MAX_BYTES) {
                self.coverage.note("longest path");
            }
            match (&op, outcome) {
                (_, Err(refusal)) => self.coverage.note(&refusal.to_string()),
                (Op::Set { key, value, .. }, _) if !value.is_default() => self.coverage.note(key),
                (Op::Become { caller }, _) => {
                    self.passphrases.extend(caller.passphrase.clone());
                    self.coverage.note(op.name());
                }
                (_, Ok(Reply::Usage(usage))) if usage.free_blocks == 0 => {
                    self.coverage.note("full")
                }
                _ => self.coverage.note(op.name()),
            }
        }
        if op == Op::Remount {
            self.inspect()?;
        }
        Ok(outcome)
    }

    /// Has the model follow a change that was made to the image behind the driver's back.
    pub(crate) fn suppose(&mut self, op: &Op) -> Judged {
        self.model.apply(op).map(drop).map_err(|refusal| self.stopped_by(refusal.to_string()))
    }

    /// Checks the image, and compares all that it holds with the model. A third party's driver, and
    /// one that has no image to show, is asked to list and read everything.
    pub fn inspect(&mut self) -> Judged {
        let image = catch_panic("image", || self.subject.image());
        let Some(device) = image.map_err(|why| self.stopped_by(why))? else {
            return self.question();
        };
        let located = Located::assume(Window::new(device, 0, None), self.model.profile());
        let located = located.under(self.standard.stance);
        let (mut report, map) = located.map().map_err(|why| self.stopped_by(why))?;
        let is_asked_for = |finding: &Finding| {
            self.model.expects(finding)
                && finding.path.iter().any(|path| self.model.stat(path).is_some())
        };
        report
            .findings
            .retain(|found| !is_asked_for(found) && self.standard.fails(report.format, found));
        if let Some(worst) = report.worst_finding() {
            let message = format!("the image breaks {}", findings::list(&report.findings));
            return Err(self.failure(Symptom::BrokenRule(worst.rule), message));
        }
        let structures: BTreeSet<_> = map.regions.iter().map(|region| region.name).collect();
        structures.into_iter().for_each(|name| self.coverage.note(name));
        let compared =
            located.open(Context::fixed(0)).and_then(|mut volume| self.difference(&mut volume));
        match compared.map_err(|why| self.stopped_by(why))? {
            Some(difference) => Err(self.stopped_by(Symptom::ImageDiffers.because(difference))),
            None if self.standard.latitude == Latitude::ThirdParty => self.question(),
            None => Ok(()),
        }
    }

    fn question(&mut self) -> Judged {
        self.run(Op::List { path: Path::root() })?;
        for (path, stat) in self.model.entries() {
            self.run(Op::Stat { path: path.clone() })?;
            self.run(match stat.kind {
                Kind::Dir => Op::List { path },
                Kind::File => Op::Read { path, offset: 0, length: stat.size.saturating_add(1) },
            })?;
        }
        Ok(())
    }

    /// Removes everything, and sees the free space return.
    pub fn empty(&mut self) -> Judged {
        self.run(Op::Become { caller: Caller::default() })?;
        let mut entries = self.model.entries();
        let root = self.model.stat(&Path::root()).map(|stat| (Path::root(), stat));
        let attributes = self.model.profile().format().attributes;
        // A read-only flag would pin a file, and what the root carries takes space.
        for (path, stat) in root.iter().chain(&entries) {
            for known in attributes.iter().filter(|known| stat.attributes.contains_key(known.key)) {
                let value = match known.kind {
                    SettingKind::Flag => Value::Flag(false),
                    SettingKind::Text if path.is_root() => Value::NONE.into(),
                    _ => continue,
                };
                self.run(Op::Set { path: path.clone(), key: known.key.to_owned(), value })?;
            }
        }
        while let Some((path, stat)) = entries.pop() {
            self.run(if stat.kind == Kind::Dir {
                Op::Rmdir { path }
            } else {
                Op::Unlink { path }
            })?;
        }
        let fresh = Model::new(&self.script.blueprint)
            .map_err(|why| self.stopped_by(why))?
            .allowing(Latitude::Reference)
            .usage();
        match self.run(Op::Statfs)? {
            Some(Ok(Reply::Usage(usage)))
                if self.standard.latitude == Latitude::Reference && usage != fresh =>
            {
                let message = format!("the emptied volume has {usage}, and a new one {fresh}");
                Err(self.failure(Symptom::SpaceNotFreed, message))
            }
            _ => self.inspect(),
        }
    }

    fn difference(&self, volume: &mut Volume) -> fsref_impl::Result<Option<String>> {
        let mut survey = volume.survey(&Path::root(), usize::MAX)?;
        survey.problems.pop().map_or(Ok(()), Err)?;
        let found: BTreeMap<_, _> =
            survey.items.iter().map(|item| (&item.path, &item.stat)).collect();
        let entries = self.model.entries();
        let expected: BTreeMap<_, _> = entries.iter().map(|(path, stat)| (path, stat)).collect();
        let wrong = expected.iter().filter_map(|(path, stat)| match found.get(path) {
            None => Some(format!("{path} is missing")),
            Some(found) if self.model.admits_stat(found, stat) => None,
            Some(found) => Some(format!("{path} is {found}, and should be {stat}")),
        });
        let extra = found.keys().filter(|path| !expected.contains_key(*path));
        let differences: Vec<String> =
            wrong.chain(extra.map(|path| format!("{path} should not be there"))).take(8).collect();
        if !differences.is_empty() {
            return Ok(Some(differences.join("\n")));
        }
        for item in survey.items.iter().filter(|item| item.stat.kind == Kind::File) {
            let mut content = Vec::new();
            let mut read = volume.copy_item(item, &mut content);
            for passphrase in &self.passphrases {
                if read.as_ref().is_err_and(|error| error.refusal() == Some(Refusal::WrongKey)) {
                    volume.context().caller = Caller::default().knowing(passphrase);
                    read = volume.copy_item(item, &mut content);
                }
            }
            read?;
            let expected = self.model.content(&item.path).unwrap_or_default();
            if content != expected {
                let same = content.iter().zip(&expected).take_while(|(a, b)| a == b).count();
                return Ok(Some(format!("{} has other content from byte {same} on", item.path)));
            }
        }
        Ok(None)
    }

    fn failure(&self, symptom: Symptom, message: String) -> Box<Failure> {
        Failure::new(self.script.clone(), symptom, message)
    }

    pub(crate) fn stopped_by(&self, error: impl Into<Broke>) -> Box<Failure> {
        Failure::of_error(self.script.clone(), error)
    }
}

impl Failure {
    fn new(script: Script, symptom: Symptom, message: String) -> Box<Self> {
        let rule = if let Symptom::BrokenRule(rule) = symptom { Some(rule) } else { None };
        Box::new(Self { script, rule, message, symptom })
    }

    fn of_error(script: Script, error: impl Into<Broke>) -> Box<Self> {
        let error = error.into();
        Self::new(script, Symptom::of(&error), error.to_string())
    }

    /// A failure on a volume of `blueprint`, before the first operation.
    pub(crate) fn at_start(blueprint: &Blueprint, error: impl Into<Broke>) -> Box<Self> {
        Self::of_error(Script { blueprint: blueprint.clone(), ops: Vec::new() }, error)
    }
}

/// The line of `op`. Data that no few words describe, as that of a piece, is cut short.
fn shortened(op: &Op) -> String {
    let line = Script::line(op);
    match line.rsplit_once(" hex:").filter(|(_, digits)| digits.len() > 64) {
        Some((start, digits)) => format!("{start} hex:{digits:.32}… ({} bytes)", digits.len() / 2),
        None => line,
    }
}
