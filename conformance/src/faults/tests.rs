//! What `Volume::defer_syncs` promises, on generated cases.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use fsref_impl::{Context, Device, Located, MemoryDevice, Volume, Window};
use fsref_spec::{Blueprint, Caller, Kind, Op, Outcome, Path, Profile, afs, kos};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::recorder::{Event, Failing, Recorder, atom_of, tear};
use super::snapshot;
use crate::{Broke, Standard, Subject, Verify};

/// Each stretch without a sync is cut once for each of these chances that a write is kept.
const CHANCES: [f64; 4] = [0.2, 0.5, 0.5, 0.9];

/// Our implementation with its syncs deferred. Each stretch without one is cut in many ways.
struct Deferring<'a> {
    recorder: Arc<Recorder>,
    volume: Volume,
    atom: (u64, u64),
    passphrases: Vec<String>,
    /// The image after the last operation that synced, and the writes since.
    synced: MemoryDevice,
    unsynced: Vec<Event>,
    cuts_read: &'a AtomicU64,
}

impl<'a> Deferring<'a> {
    fn new(blueprint: &Blueprint, cuts_read: &'a AtomicU64) -> Result<Self, Broke> {
        let recorder = Arc::new(Recorder::new(MemoryDevice::new(blueprint.size)));
        let located = Located::format(recorder.clone(), blueprint, Context::fixed(0))?;
        let atom = atom_of(blueprint.profile, Some(&located.map()?.1));
        let mut volume = located.open_writable(Context::fixed(1))?;
        volume.defer_syncs();
        recorder.take_events();
        let (synced, passphrases, unsynced) = (recorder.image(), Vec::new(), Vec::new());
        Ok(Self { recorder, volume, atom, passphrases, synced, unsynced, cuts_read })
    }

    fn files_in(&self, image: MemoryDevice) -> Result<snapshot::Snapshot, Broke> {
        let window = Window::new(Arc::new(image), 0, None);
        snapshot::take(&Located::assume(window, self.volume.profile()), &self.passphrases)
    }

    fn ensure_cuts_spare_older_files(&self) -> Result<(), Broke> {
        let older = self.files_in(self.synced.clone())?;
        let pieces = Vec::from_iter(self.unsynced.iter().flat_map(|event| tear(event, self.atom)));
        let mut random = ChaCha8Rng::seed_from_u64(pieces.len() as u64);
        for chance in CHANCES {
            let cut = self.synced.clone();
            for (offset, bytes) in pieces.iter().filter(|_| random.random_bool(chance)) {
                cut.overwrite(*offset, bytes);
            }
            let left = self.files_in(cut).map_err(|why| format!("after a cut, {why}"))?;
            for (path, old) in older.iter().filter(|(_, old)| old.stat.kind == Kind::File) {
                if left.get(path).map(snapshot::Entry::substance) != Some(old.substance()) {
                    return Err(format!("a cut has harmed {path}").into());
                }
            }
            self.cuts_read.fetch_add(1, Ordering::Relaxed);
        }
        Ok(())
    }
}

impl Subject for Deferring<'_> {
    fn apply(&mut self, op: &Op) -> Result<Option<Outcome>, Broke> {
        if let Op::Become { caller: Caller { passphrase: Some(passphrase), .. } } = op {
            self.passphrases.push(passphrase.clone());
        }
        let (outcome, events) = (self.volume.apply(op)?, self.recorder.take_events());
        if !events.contains(&Event::Sync) {
            // What a refused operation has written lies in free blocks.
            self.unsynced.extend(events.into_iter().filter(|_| outcome.is_ok()));
            return Ok(Some(outcome));
        }
        if !self.unsynced.is_empty() {
            self.ensure_cuts_spare_older_files()?;
        }
        (self.synced, self.unsynced) = (self.recorder.image(), Vec::new());
        Ok(Some(outcome))
    }

    fn image(&mut self) -> Result<Option<Arc<dyn Device>>, Broke> {
        Ok(Some(self.recorder.clone()))
    }
}

#[test]
fn a_power_cut_spares_every_file_that_was_there_at_the_last_sync() {
    for profile in Profile::all() {
        let mut verify = Verify::new(profile, 16);
        (verify.standard, verify.extensions) = (Standard::REFERENCE, true);
        let cuts_read = AtomicU64::new(0);
        let survived = verify.run(|blueprint| Deferring::new(blueprint, &cuts_read));
        survived.unwrap_or_else(|failure| panic!("{failure}"));
        assert!(cuts_read.into_inner() > 20, "{profile}");
    }
}

/// The end of a process leaves the first so many writes, which are then those of any power cut.
#[test]
fn the_writes_are_the_same_and_in_the_same_order() {
    for profile in Profile::all().filter(|profile| profile.format().fixed_size.is_none()) {
        let [each, deferred] = [false, true].map(|defers| {
            let recorder = Arc::new(Recorder::new(MemoryDevice::new(4 << 20)));
            let located = Located::format(
                recorder.clone(),
                &Blueprint::new(profile, 4 << 20),
                Context::fixed(0),
            );
            let mut volume = located.unwrap().open_writable(Context::fixed(1)).unwrap();
            if defers {
                volume.defer_syncs();
            }
            for path in (0..40).map(|index| format!("/{index}").parse().unwrap()) {
                volume.put(&path, b"new").and_then(|()| volume.append(&path, &[7; 5000])).unwrap();
            }
            Vec::from_iter(recorder.take_events().into_iter().filter(|event| *event != Event::Sync))
        });
        assert!(each == deferred, "{profile}");
    }
}

/// For each operation of `script`, its writes as `w` and its syncs as `S`. A row of one counts once.
fn shapes(blueprint: &Blueprint, script: &[&str]) -> Vec<String> {
    let unused = AtomicU64::new(0);
    let Deferring { mut volume, recorder, .. } = Deferring::new(blueprint, &unused).unwrap();
    let shape = |line: &&str| {
        match line.split(' ').collect::<Vec<_>>()[..] {
            ["sync"] => volume.sync().unwrap(),
            ref words => {
                _ = volume
                    .perform(&crate::Script::operation(blueprint.profile, words).unwrap())
                    .unwrap()
            }
        }
        let letter = |event| if event == Event::Sync { 'S' } else { 'w' };
        let mut letters: Vec<char> = recorder.take_events().into_iter().map(letter).collect();
        letters.dedup();
        String::from_iter(letters)
    };
    script.iter().map(shape).collect()
}

#[test]
fn only_new_files_go_without_syncs() {
    let (script, expected): (Vec<_>, Vec<_>) = [
        ("mkdir /d", "w"),
        ("put /d/a text:one", "w"),
        ("append /d/a text:two", "w"),
        ("sync", "S"),
        ("sync", ""),
        ("create /b", "w"),
        ("set /b device=6", "w"),
        ("write /d/a 0 text:old", "SwSwS"),
        ("set /b device=7", "wS"),
        ("put /c text:new", "w"),
        ("truncate /c 0", "SwSwS"),
        ("create /e", "w"),
        ("remount", "S"),
    ]
    .into_iter()
    .unzip();
    assert_eq!(shapes(&Blueprint::new(kos::DOCUMENT, 1 << 20), &script), expected);
}

#[test]
fn a_journal_defers_nothing() {
    let journalled = Blueprint::new(afs::DOCUMENT, 4 << 20).with("journal", "64K").unwrap();
    assert_eq!(shapes(&journalled, &["create /a", "sync"]), ["wSwSwSwS", ""]);
}

#[test]
fn a_batch_ends_in_a_sync_and_a_failed_one_ends_all_writing() {
    let (blueprint, unused) = (Blueprint::new(kos::DOCUMENT, 1 << 20), AtomicU64::new(0));
    let Deferring { mut volume, recorder, .. } = Deferring::new(&blueprint, &unused).unwrap();
    let [first, second, third] = ["/a", "/b", "/c"].map(|path| path.parse::<Path>().unwrap());
    volume.batch(|volume| volume.create(&first)).unwrap().unwrap();
    assert_eq!(recorder.take_events().last(), Some(&Event::Sync));

    volume.create(&second).unwrap();
    recorder.fail(Failing::Once(0));
    assert!(volume.sync().is_err() && volume.sync().is_err() && volume.create(&third).is_err());
}
