//! Power cuts and I/O errors, at every step of every operation of generated cases.
//! `docs/guarantees.md` states what is asserted here.

mod recorder;

use std::collections::BTreeMap;
use std::sync::Arc;

use fsref_impl::{Context, Device, Located, MemoryDevice, Volume, Window};
use fsref_model::Model;
use fsref_spec::{Caller, Kind, Op, Outcome, Path, Severity, Stat};
use rayon::prelude::*;
use recorder::{Event, Recorder};

use crate::{Broke, Coverage, Failure, Standard, Subject, Verify};

/// The operations of one case that are put to the test. The later ones of a long case repeat.
const OPERATIONS_PER_CASE: usize = 60;

/// The errors that a cut may leave, because the format has no order of writes that avoids them.
const UNAVOIDABLE: &[&str] = &[
    "kos/bootloader-extent-wrong",
    "wlfs/size-disagrees",
    "wlfs/entry-linked-twice",
    "exos/cross-link",
    "exos/duplicate-name",
    "afs/mdb-linked-twice",
    "afs/acb-parent-wrong",
];

/// Runs the cases of `verify` on our implementation. Each operation that writes is also cut short
/// at every write, with unsynced writes lost in many ways, and run with each read, write and sync
/// failing in turn. `progress` is called after each case.
pub fn survive(verify: Verify, progress: &(dyn Fn() + Sync)) -> Result<Coverage, Box<Failure>> {
    let verify = Verify { standard: Standard::REFERENCE, extensions: true, ..verify };
    let run = |index| {
        let (case, seen) = (verify.case(index), Arc::default());
        let mount = |blueprint: &_| Tormented::new(blueprint, Arc::clone(&seen));
        let unmounted =
            |why| Failure::new(crate::Script { blueprint: case.blueprint(), ops: Vec::new() }, why);
        let coverage = verify.attempt_on(&case, mount(&case.blueprint()).map_err(unmounted)?);
        let coverage = coverage
            .map_err(|failure| Verify { shrink_runs: 200, ..verify }.shorten(failure, &mount))?;
        progress();
        let seen =
            Arc::into_inner(seen).and_then(|seen| seen.into_inner().ok()).unwrap_or_default();
        Ok(Coverage { operations: coverage.operations, ..seen })
    };
    (0..verify.cases).into_par_iter().map(run).try_reduce(Coverage::default, |a, b| Ok(a.merged(b)))
}

/// Each path with what is there, and a file's content if it can be read.
type Snapshot = BTreeMap<Path, (Stat, Option<Vec<u8>>)>;

/// Our implementation, which answers only once an operation has survived all that can befall it.
struct Tormented {
    recorder: Arc<Recorder>,
    volume: Volume,
    /// Of the empty volume.
    model: Model,
    /// The medium writes this many bytes at once or not at all, from this offset on.
    atom: (u64, u64),
    has_journal: bool,
    /// The last `become` and `clock`.
    session: Vec<Op>,
    tested: usize,
    seen: Arc<std::sync::Mutex<Coverage>>,
}

impl Tormented {
    fn new(
        blueprint: &fsref_spec::Blueprint,
        seen: Arc<std::sync::Mutex<Coverage>>,
    ) -> Result<Self, Broke> {
        let recorder = Arc::new(Recorder::new(MemoryDevice::new(blueprint.size)));
        let located = Located::format(recorder.clone(), blueprint, Context::fixed(0))?;
        let (map, volume) = (located.map()?.1, located.open_writable(Context::fixed(1))?);
        // A checksummed block, and a block of XOS words, is of no use unless it is whole.
        let needs_whole_blocks =
            !map.seals.is_empty() || blueprint.profile.format().conversion.is_some();
        let atom = map
            .grid
            .filter(|_| needs_whole_blocks)
            .map_or((512, 0), |grid| (grid.block_size, grid.origin));
        let has_journal = blueprint.number("journal").is_some();
        Ok(Self {
            recorder,
            volume,
            model: Model::new(blueprint)?,
            atom,
            has_journal,
            session: Vec::new(),
            tested: 0,
            seen,
        })
    }

    fn note(&self, what: &str) {
        self.seen.lock().into_iter().for_each(|mut seen| seen.note(what));
    }

    fn locate(&self, device: Arc<dyn Device>) -> Located {
        Located::assume(Window::new(device, 0, None), self.model.profile())
    }

    /// Judges the image that a cut or a failure has left.
    fn judge(
        &self,
        image: MemoryDevice,
        op: &Op,
        [before, after]: &[Snapshot; 2],
    ) -> Result<(), Broke> {
        let located = self.locate(Arc::new(image));
        let (findings, found) = (located.check()?.findings, snapshot(&located)?);
        for finding in &findings {
            let is_allowed = match finding.rule.severity {
                Severity::Note => true,
                _ if self.has_journal => false,
                severity => severity == Severity::Warning || UNAVOIDABLE.contains(&finding.rule.id),
            };
            if !is_allowed {
                return Err(format!("it leaves {finding}").into());
            }
            self.note(finding.rule.id);
        }
        if self.has_journal && ![before, after].iter().any(|whole| stats(whole).eq(stats(&found))) {
            return Err("the metadata is neither that of before nor that of after".into());
        }
        ensure_untouched(op, before, &found)?;
        if findings.is_empty() {
            return Ok(());
        }
        let mut remaining = located.repair()?.remaining;
        remaining.findings.retain(|finding| !self.model.expects(finding));
        if let Some(finding) =
            remaining.worst_finding().filter(|finding| finding.rule.severity > Severity::Note)
        {
            return Err(format!("repair leaves {finding}").into());
        }
        let repaired = snapshot(&located)?;
        ensure_untouched(op, before, &repaired)
            .and_then(|()| ensure_moved_survives(op, before, &repaired))
            .map_err(|why| format!("after repair {why}").into())
    }

    fn fail_each_call(
        &self,
        image: &MemoryDevice,
        op: &Op,
        ends: &[Snapshot; 2],
    ) -> Result<(), Broke> {
        for call in
            (0..).take_while(|&call| call < 4096).filter(|call| *call < 48 || call % 61 == 0)
        {
            let recorder = Arc::new(Recorder::new(image.clone()));
            let located = self.locate(recorder.clone());
            let mut volume = located.open_writable(Context::fixed(1))?;
            self.session.iter().try_for_each(|op| volume.apply(op).map(drop))?;
            recorder.fail_call(call);
            let (failed, fail) = (volume.apply(op).is_err(), |why: &dyn std::fmt::Display| {
                format!("with I/O call {call} failing, {why}")
            });
            match (recorder.has_failed(), failed) {
                (false, _) => return Ok(()),
                (true, false) => return Err(fail(&"it reports no error").into()),
                (true, true) => self.note("I/O error"),
            }
            let is_as_before = snapshot(&located)? == ends[0]
                && located.check()?.findings.iter().all(|finding| self.model.expects(finding));
            // What has been wiped cannot be brought back, so the operation stands from there on.
            if !is_as_before && !recorder.take_events().iter().any(Event::is_wipe) {
                return Err(fail(&"the volume is not as it was").into());
            }
            if is_as_before
                && (volume.apply(op)?.is_err() || !stats(&snapshot(&located)?).eq(stats(&ends[1])))
            {
                return Err(fail(&"a second try goes wrong").into());
            }
            self.judge(recorder.image(), op, ends).map_err(|why| fail(&why))?;
        }
        Ok(())
    }
}

impl Subject for Tormented {
    fn apply(&mut self, op: &Op) -> Result<Option<Outcome>, Broke> {
        let image = self.recorder.image();
        self.recorder.take_events();
        let outcome = self.volume.apply(op)?;
        let events = self.recorder.take_events();
        if matches!(op, Op::Become { .. } | Op::Clock { .. }) {
            self.session.push(op.clone());
        }
        if outcome.is_ok() && !events.is_empty() && self.tested < OPERATIONS_PER_CASE {
            self.tested += 1;
            let ends = [
                snapshot(&self.locate(Arc::new(image.clone())))?,
                snapshot(&self.locate(self.recorder.clone()))?,
            ];
            for (how, cut) in recorder::cuts(&image, &events, self.atom) {
                self.note("power cut");
                self.judge(cut, op, &ends).map_err(|why| format!("cut {how}, {why}"))?;
            }
            self.fail_each_call(&image, op, &ends)?;
        }
        Ok(Some(outcome))
    }

    fn image(&mut self) -> Result<Option<Arc<dyn Device>>, Broke> {
        Ok(Some(self.recorder.clone()))
    }
}

fn snapshot(located: &Located) -> Result<Snapshot, Broke> {
    let mut volume = located.open(Context::fixed(0))?;
    volume.context().caller = Caller::default().knowing(crate::golden::PASSPHRASE);
    let items = volume.survey(&Path::root(), usize::MAX)?.items.into_iter();
    let entry = |item: fsref_impl::Item| {
        let mut content = Vec::new();
        let is_read = item.stat.kind == Kind::File && volume.copy_item(&item, &mut content).is_ok();
        (item.path, (item.stat, is_read.then_some(content)))
    };
    Ok(items.map(entry).collect())
}

fn stats(snapshot: &Snapshot) -> impl Iterator<Item = (&Path, &Stat)> {
    snapshot.iter().map(|(path, (stat, _))| (path, stat))
}

fn ensure_untouched(op: &Op, before: &Snapshot, found: &Snapshot) -> Result<(), Broke> {
    let is_touched = |path: &Path| match op {
        Op::Rename { from, to } => path == to || path == from || path.is_inside(from),
        Op::Put { path: own, .. }
        | Op::Write { path: own, .. }
        | Op::Append { path: own, .. }
        | Op::Truncate { path: own, .. } => path == own,
        Op::Unlink { path: own } | Op::Rmdir { path: own } => path == own,
        _ => false,
    };
    let is_intact = |path, (stat, content): &(Stat, _)| {
        found
            .get(path)
            .is_some_and(|found: &(Stat, _)| (found.0.size, &found.1) == (stat.size, content))
    };
    let is_recoded = |path: &Path| matches!(op, Op::Set { path: own, key, .. } if own == path && key == "encrypted");
    match before
        .iter()
        .find(|(path, entry)| !is_touched(path) && !is_recoded(path) && !is_intact(*path, entry))
    {
        Some((path, _)) => Err(format!("{path} is lost or changed").into()),
        None => Ok(()),
    }
}

/// What was being moved is somewhere.
fn ensure_moved_survives(op: &Op, before: &Snapshot, found: &Snapshot) -> Result<(), Broke> {
    let Op::Rename { from, .. } = op else { return Ok(()) };
    let mut moved = before.iter().filter(|(path, _)| *path == from || path.is_inside(from));
    match moved.find(|(_, (_, content))| !found.values().any(|(_, other)| other == content)) {
        Some((path, _)) => Err(format!("{path} is nowhere").into()),
        None => Ok(()),
    }
}
