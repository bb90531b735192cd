//! Our implementation, which answers only once an operation has survived all that can befall it.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use fsref_impl::{Context, Device, Located, MemoryDevice, Volume, Window};
use fsref_model::Model;
use fsref_spec::{Blueprint, Caller, Finding, Name, Op, Outcome, Path, Severity};

use super::promises::Promises;
use super::recorder::{self, Event, Failing, Recorder};
use super::snapshot::{self, Snapshot, have_same_metadata};
use super::wipes::Wiped;
use crate::{Broke, Coverage, Payload, Subject};

/// The operations of one case that are put to the test. The later ones of a long case repeat.
const OPERATIONS_PER_CASE: usize = 60;
/// How often one case tests operations that have the same name and the same steps.
const OPERATIONS_PER_SHAPE: usize = 2;

/// An operation's name, and the number of writes in front of each of its syncs.
type Shape = (&'static str, Vec<usize>);

pub(crate) struct Tormented {
    /// While this is off, it only runs the operations.
    pub is_armed: bool,
    recorder: Arc<Recorder>,
    volume: Volume,
    /// Of the empty volume.
    model: Model,
    /// The medium writes this many bytes at once or not at all, from this offset on.
    atom: (u64, u64),
    journal_bytes: Option<u64>,
    /// Each `become` and `clock` so far.
    session: Vec<Op>,
    passphrases: Vec<String>,
    tested: HashMap<Shape, usize>,
    /// See [`Verify::cut_reads`](crate::Verify::cut_reads).
    reads_left: u64,
    seen: Arc<Mutex<Coverage>>,
}

impl Tormented {
    pub fn new(
        blueprint: &Blueprint,
        reads_left: u64,
        seen: Arc<Mutex<Coverage>>,
    ) -> Result<Self, Broke> {
        let recorder = Arc::new(Recorder::new(MemoryDevice::new(blueprint.size)));
        let located = Located::format(recorder.clone(), blueprint, Context::fixed(0))?;
        ensure_synced(&recorder.take_events())?;
        let (map, volume) = (located.map()?.1, located.open_writable(Context::fixed(1))?);
        // A checksummed block, and a block of XOS words, is of no use unless it is whole.
        let needs_whole_blocks =
            !map.seals.is_empty() || blueprint.profile.format().conversion.is_some();
        let atom = map
            .grid
            .filter(|_| needs_whole_blocks)
            .map_or((512, 0), |grid| (grid.block_size, grid.origin));
        let (model, journal_bytes) = (Model::new(blueprint)?, blueprint.number("journal"));
        let (session, passphrases, tested) = Default::default();
        let is_armed = true;
        Ok(Self {
            is_armed,
            recorder,
            volume,
            model,
            atom,
            journal_bytes,
            session,
            passphrases,
            tested,
            reads_left,
            seen,
        })
    }

    /// Another one, not yet armed, with a copy of this volume mounted.
    pub fn fork(&self) -> Result<Self, Broke> {
        let recorder = Arc::new(Recorder::new(self.recorder.image()));
        Ok(Self {
            is_armed: false,
            volume: self.resume(&self.locate(recorder.clone()))?,
            recorder,
            model: self.model.clone(),
            session: self.session.clone(),
            passphrases: self.passphrases.clone(),
            tested: HashMap::new(),
            seen: self.seen.clone(),
            ..*self
        })
    }

    /// The same for two forks of one volume if, and only if, they have come to the same bytes.
    pub fn digest(&self) -> [u8; 32] {
        self.recorder.digest_of_changes()
    }

    fn note(&self, what: &str) {
        self.seen.lock().into_iter().for_each(|mut seen| seen.note(what));
    }

    fn locate(&self, device: Arc<dyn Device>) -> Located {
        Located::assume(Window::new(device, 0, None), self.model.profile())
    }

    fn snapshot(&self, located: &Located) -> Result<Snapshot, Broke> {
        snapshot::take(located, &self.passphrases)
    }

    /// Mounts it with the present caller and time.
    fn resume(&self, located: &Located) -> fsref_impl::Result<Volume> {
        let mut volume = located.open_writable(Context::fixed(1))?;
        self.session.iter().try_for_each(|op| volume.apply(op).map(drop))?;
        Ok(volume)
    }

    /// Counts the operation as tested, unless enough like it have been or it would take too long.
    fn is_due(&mut self, op: &Op, events: &[Event]) -> Result<bool, Broke> {
        let steps = events.split(|event| *event == Event::Sync).map(<[Event]>::len).collect();
        let (shape, total) = ((op.name(), steps), self.tested.values().sum::<usize>());
        if total >= OPERATIONS_PER_CASE || self.tested.get(&shape) >= Some(&OPERATIONS_PER_SHAPE) {
            return Ok(false);
        }
        // The whole volume is read for each write and each sync, a few times over.
        let mut volume = self.locate(self.recorder.clone()).open(Context::fixed(0))?;
        let items = volume.survey(&Path::root(), usize::MAX)?.items;
        let pages = |bytes: u64| 1 + bytes / 4096;
        let stored: u64 = items.iter().map(|item| pages(item.stat.size)).sum();
        let written: u64 = events.iter().map(|event| pages(event.len())).sum();
        let reads = (stored + written).saturating_mul(events.len() as u64);
        let Some(left) = self.reads_left.checked_sub(reads) else { return Ok(false) };
        self.reads_left = left;
        *self.tested.entry(shape).or_default() += 1;
        Ok(true)
    }

    fn torment(&self, image: &MemoryDevice, op: &Op, events: &[Event]) -> Result<(), Broke> {
        let (old, new) = (self.locate(Arc::new(image.clone())), self.locate(self.recorder.clone()));
        let (before, after) = (self.snapshot(&old)?, self.snapshot(&new)?);
        // A journal frees blocks as its header is written, and they can only be wiped after that.
        let wiped = match self.journal_bytes {
            Some(_) => Wiped::default(),
            None => Wiped::by(events, &old, &new)?,
        };
        // One that frees blocks may pass the journal by, if it writes more than that holds.
        let may_free = op.paths().last().is_some_and(|&path| before.contains_key(path));
        let written: u64 = events.iter().map(Event::len).sum();
        let is_journalled =
            self.journal_bytes.is_some_and(|room| !may_free || written + self.atom.0 * 2 < room);
        let promises = Promises { op, before, after, is_journalled };
        for (how, cut) in recorder::cuts(image, events, self.atom) {
            self.note("power cut");
            let blame = |why| format!("cut {how}, {why}");
            if !wiped.is_empty() {
                self.note("cut while wiping");
                let located = self.locate(Arc::new(cut.clone()));
                wiped.ensure_zero_where_free(&located, &cut).map_err(blame)?;
            }
            self.judge(cut, &promises).map_err(blame)?;
        }
        for call in (0..4096).filter(|call| *call < 48 || call % 61 == 0) {
            let blame = |why| format!("with I/O call {call} failing, {why}");
            if !self.fail_once(image, call, &promises).map_err(blame)? {
                break;
            }
            if call % 3 == 2 {
                let blame = |why| format!("with all I/O from call {call} on failing, {why}");
                self.fail_for_good(image, call, &promises).map_err(blame)?;
            }
        }
        Ok(())
    }

    /// Judges the image that a cut or a failure has left.
    fn judge(&self, image: MemoryDevice, promises: &Promises) -> Result<(), Broke> {
        let located = self.locate(Arc::new(image.clone()));
        let (findings, found) = (self.findings(&located)?, self.snapshot(&located)?);
        for finding in &findings {
            promises.may_leave(finding)?;
            self.note(finding.rule.id);
        }
        let has_errors = findings.iter().any(|finding| finding.rule.severity == Severity::Error);
        promises.hold_of_cut(&found, has_errors)?;
        if findings.is_empty() {
            return Ok(());
        }
        self.go_on_writing(image, promises.op, found, &findings)
            .map_err(|why| format!("on writing further, {why}"))?;
        let mut remaining = located.repair()?.remaining.findings.into_iter();
        let is_left =
            |left: &Finding| left.rule.severity > Severity::Note && !self.model.expects(left);
        if let Some(finding) = remaining.find(is_left) {
            return Err(format!("repair leaves {finding}").into());
        }
        let repaired = self.snapshot(&located)?;
        Ok(promises.hold_of_repaired(&repaired).map_err(|why| format!("after repair {why}"))?)
    }

    fn findings(&self, located: &Located) -> Result<Vec<Finding>, Broke> {
        let mut findings = located.check()?.findings;
        findings.retain(|finding| !self.model.expects(finding));
        Ok(findings)
    }

    /// Where we allow it without a repair, grows the operation's file and a new one in turn. That
    /// takes up whatever the cut has left lying about.
    fn go_on_writing(
        &self,
        image: MemoryDevice,
        op: &Op,
        mut expected: Snapshot,
        known: &[Finding],
    ) -> Result<(), Broke> {
        let located = self.locate(Arc::new(image));
        let mut volume = match self.resume(&located) {
            Err(fsref_impl::Error::NeedsRepair(_)) => return Ok(()),
            opened => opened?,
        };
        self.note("written after a cut");
        // The kernel passes every access list.
        volume.context().caller.user = None;
        let new = Path::root().join(&Name::salvage(b"later.dat"));
        let _ = volume.apply(&Op::Create { path: new.clone() })?;
        let own = op.paths().last().map_or(new.clone(), |&path| path.clone());
        for (seed, path) in (200..204).zip([own, new].into_iter().cycle()) {
            let data = Payload::Lines(seed, self.model.usage().block_size).data();
            let is_stored = volume.apply(&Op::Append { path: path.clone(), data: data.clone() })?;
            let content = expected.get_mut(&path).and_then(|entry| entry.content.as_mut());
            content.filter(|_| is_stored.is_ok()).into_iter().for_each(|old| old.extend(&data.0));
        }
        let found = self.snapshot(&located)?;
        for (path, entry) in &expected {
            if found.get(path).is_none_or(|found| found.content != entry.content) {
                return Err(format!("{path} is lost or wrong").into());
            }
        }
        let is_new_error = |finding: &Finding| {
            finding.rule.severity == Severity::Error
                && known.iter().all(|old| old.rule != finding.rule)
        };
        match self.findings(&located)?.into_iter().find(is_new_error) {
            Some(finding) => Err(format!("it brings {finding}").into()),
            None => Ok(()),
        }
    }

    /// Runs the operation on a copy of `image` that fails. `None` if it ends before that call.
    fn run_failing(
        &self,
        image: &MemoryDevice,
        failing: Failing,
        op: &Op,
    ) -> Result<Option<(Arc<Recorder>, Volume)>, Broke> {
        let recorder = Arc::new(Recorder::new(image.clone()));
        let mut volume = self.resume(&self.locate(recorder.clone()))?;
        recorder.fail(failing);
        match (volume.apply(op).is_err(), recorder.heal()) {
            (_, false) => Ok(None),
            (false, true) => Err("it reports no error".into()),
            (true, true) => Ok(Some((recorder, volume))),
        }
    }

    /// Says whether the operation gets as far as that call.
    fn fail_once(
        &self,
        image: &MemoryDevice,
        call: u64,
        promises: &Promises,
    ) -> Result<bool, Broke> {
        let failed = self.run_failing(image, Failing::Once(call), promises.op)?;
        let Some((recorder, mut volume)) = failed else { return Ok(false) };
        self.note("I/O error");
        let located = self.locate(recorder.clone());
        let found = self.snapshot(&located)?;
        if found == promises.before && self.findings(&located)?.is_empty() {
            let is_done = volume.apply(promises.op)?.is_ok()
                && have_same_metadata(&self.snapshot(&located)?, &promises.after);
            return if is_done { Ok(true) } else { Err("a second try goes wrong".into()) };
        }
        // What has been wiped cannot be brought back, so the operation stands from there on.
        if !recorder.take_events().iter().any(Event::is_wipe) {
            return Err("the volume is not as it was".into());
        }
        if !promises.is_done_in(&found) {
            return Err("it has wiped blocks, and yet does not stand".into());
        }
        self.judge(recorder.image(), promises).map(|()| true)
    }

    /// Writing back fails too, so the volume is as after a cut and takes no more writes.
    fn fail_for_good(
        &self,
        image: &MemoryDevice,
        call: u64,
        promises: &Promises,
    ) -> Result<(), Broke> {
        let failed = self.run_failing(image, Failing::From(call), promises.op)?;
        let Some((recorder, mut volume)) = failed else { return Ok(()) };
        let (left, events) = (recorder.image(), recorder.take_events());
        let is_untouched = self.findings(&self.locate(recorder.clone()))?.is_empty();
        let _ = volume.apply(&Op::Create { path: Path::root().join(&Name::salvage(b"later.dat")) });
        if !is_untouched && !events.iter().any(Event::is_wipe) {
            self.note("writing back fails");
            if !recorder.take_events().is_empty() {
                return Err("it goes on writing".into());
            }
        }
        self.judge(left, promises)
    }
}

/// What has returned is on the medium.
fn ensure_synced(events: &[Event]) -> Result<(), Broke> {
    match events.last() {
        Some(Event::Write(..)) => Err("it returns before its last write is synced".into()),
        _ => Ok(()),
    }
}

impl Subject for Tormented {
    fn apply(&mut self, op: &Op) -> Result<Option<Outcome>, Broke> {
        let image = self.is_armed.then(|| self.recorder.image());
        let outcome = self.volume.apply(op)?;
        let events = self.recorder.take_events();
        if let Op::Become { caller: Caller { passphrase: Some(passphrase), .. } } = op
            && !self.passphrases.contains(passphrase)
        {
            self.passphrases.push(passphrase.clone());
        }
        if matches!(op, Op::Become { .. } | Op::Clock { .. }) {
            self.session.push(op.clone());
        }
        if outcome.is_ok() && !events.is_empty() {
            ensure_synced(&events)?;
            if let Some(image) = image
                && self.is_due(op, &events)?
            {
                self.torment(&image, op, &events)?;
            }
        }
        Ok(Some(outcome))
    }

    fn image(&mut self) -> Result<Option<Arc<dyn Device>>, Broke> {
        Ok(Some(self.recorder.clone()))
    }
}
