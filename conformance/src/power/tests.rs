//! `Volume::defer_syncs` changes no outcome, on generated cases. `impl/tests/raw/groups.rs` cuts
//! the power in a group.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use fsref_impl::{Context, Device, Located, MemoryDevice, Volume};
use fsref_spec::{Blueprint, Op, Outcome, Path, Profile, afs, kos};

use super::recorder::{Event, Failing, Recorder};
use crate::{Broke, PassCriteria, Subject, Verify};

/// Our implementation with its syncs deferred.
struct Deferring<'a> {
    recorder: Arc<Recorder>,
    volume: Volume,
    /// The number of operations that began and ended with the same group waiting.
    grouped: &'a AtomicU64,
}

impl<'a> Deferring<'a> {
    fn new(blueprint: &Blueprint, grouped: &'a AtomicU64) -> Result<Self, Broke> {
        let recorder = Arc::new(Recorder::new(MemoryDevice::new(blueprint.size)));
        let located = Located::format(recorder.clone(), blueprint, Context::fixed(0))?;
        let mut volume = located.open_writable(Context::fixed(1))?;
        volume.defer_syncs();
        recorder.take_events();
        Ok(Self { recorder, volume, grouped })
    }
}

impl Subject for Deferring<'_> {
    fn apply(&mut self, op: &Op) -> Result<Option<Outcome>, Broke> {
        let group = self.volume.waiting_group();
        let outcome = self.volume.apply(op)?;
        if group.is_some() && group == self.volume.waiting_group() {
            self.grouped.fetch_add(1, Ordering::Relaxed);
        }
        Ok(Some(outcome))
    }

    /// `None` while a group waits, because the image is then out of date.
    fn image(&mut self) -> Result<Option<Arc<dyn Device>>, Broke> {
        Ok(self.volume.waiting_group().is_none().then(|| self.recorder.clone() as _))
    }
}

#[test]
fn a_volume_that_defers_its_syncs_agrees_with_the_model() {
    for profile in Profile::all() {
        let mut verify = Verify::new(profile, 16);
        (verify.criteria, verify.extensions) = (PassCriteria::REFERENCE, true);
        let grouped = AtomicU64::new(0);
        let agreed = verify.run(|blueprint| Deferring::new(blueprint, &grouped));
        agreed.unwrap_or_else(|failure| panic!("{failure}"));
        assert!(grouped.into_inner() > 20, "{profile}");
    }
}

/// For each operation of `script`, its writes as `w` and its syncs as `S`. Repeats count once.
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
fn only_new_files_and_writes_wait_for_a_sync() {
    let (script, expected): (Vec<_>, Vec<_>) = [
        ("mkdir /d", ""),
        ("put /d/a text:one", "w"),
        ("append /d/a text:two", ""),
        ("sync", "wSwSwS"),
        ("sync", ""),
        ("create /b", ""),
        ("set /b device=6", ""),
        ("write /d/a 0 text:old", ""),
        ("rename /d/a /a", "wSwSwS"),
        ("set /b device=7", "wS"),
        ("put /c text:new", "w"),
        ("truncate /c 0", "wSwSwSwS"),
        ("create /e", ""),
        ("remount", "wS"),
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
fn a_batch_ends_in_a_sync_and_a_group_that_fails_is_taken_back() {
    let (blueprint, unused) = (Blueprint::new(kos::DOCUMENT, 1 << 20), AtomicU64::new(0));
    let Deferring { mut volume, recorder, .. } = Deferring::new(&blueprint, &unused).unwrap();
    let [first, second, third] = ["/a", "/b", "/c"].map(|path| path.parse::<Path>().unwrap());
    volume.batch(|volume| volume.create(&first)).unwrap().unwrap();
    assert_eq!(recorder.take_events().last(), Some(&Event::Sync));

    volume.create(&second).unwrap();
    recorder.fail(Failing::Once(0));
    assert!(volume.unlink(&first).is_err());
    assert!(volume.sync().is_err(), "the next sync does not tell of the loss");
    volume.create(&third).and_then(|()| volume.sync()).unwrap();
    assert_eq!([first, second, third].map(|path| volume.kind(&path).is_ok()), [true, false, true]);
}
