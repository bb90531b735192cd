//! Our implementation against the model, and the proof that this test can fail.

use std::sync::Arc;

use fsref_conformance::{
    Broke, Coverage, ModelRunner, PassCriteria, Reference, Script, Subject, Verify,
};
use fsref_impl::{Device, Located, Window};
use fsref_spec::{
    Blueprint, Op, Outcome, Profile, Refusal, Reply, afs, exos, expfs, kos, wlfs, xos,
};
use pretty_assertions::assert_eq;

/// An operation, a refusal or an attribute must be met so often.
const OFTEN: u64 = 20;
/// And a structure in so many images.
const SEVERAL: u64 = 3;

/// The refusals that every format has.
const REFUSALS: [Refusal; 9] = [
    Refusal::NotFound,
    Refusal::NotADirectory,
    Refusal::IsADirectory,
    Refusal::AlreadyExists,
    Refusal::IsRoot,
    Refusal::NameTooLong,
    Refusal::TooLarge,
    Refusal::NoSpace,
    Refusal::Unsupported,
];

/// Runs `cases` for each profile of a format, and asserts that they often reach every operation,
/// attribute and refusal, and several times each of the `structures`.
fn agrees(profile: Profile, cases: u64, refusals: &[Refusal], structures: &[&str]) {
    let (format, is_flat) = (profile.format(), !profile.format().has_directories);
    let of_trees = [Refusal::NotEmpty, Refusal::IntoItself].iter().filter(|_| !is_flat);
    let refusals = REFUSALS.iter().chain(refusals).chain(of_trees).map(Refusal::to_string);
    let has_operation = |name: &&str| match *name {
        "mkdir" | "rmdir" => !is_flat,
        "read-slot" | "write-slot" => !format.slots.is_empty(),
        // It is counted by its attribute.
        "set" => false,
        _ => true,
    };
    let operations = Op::NAMES.iter().copied().filter(has_operation);
    let attributes = format.attributes.iter().map(|attribute| attribute.key);
    let often = operations.chain(attributes).map(str::to_owned).chain(refusals);
    let several = structures.iter().chain(&["full"]).map(|&name| (name.to_owned(), SEVERAL));
    let wanted: Vec<_> = often.map(|what| (what, OFTEN)).chain(several).collect();
    for profile in format.profiles() {
        let Coverage { seen, .. } = Verify::new(profile, cases)
            .reference(&|| ())
            .unwrap_or_else(|failure| panic!("{failure}"));
        let count = |what: &String| seen.get(what).copied().unwrap_or(0);
        let rare = wanted.iter().filter(|(what, least)| count(what) < *least);
        let rare: Vec<_> = rare.map(|(what, _)| (what, count(what))).collect();
        assert!(rare.is_empty(), "{profile} seldom reaches {rare:?}");
    }
}

#[test]
fn kos_agrees_with_its_model() {
    agrees(kos::DOCUMENT, 250, &[Refusal::InvalidValue], &["longest path"]);
}

#[test]
fn xos_agrees_with_its_model() {
    agrees(xos::DOCUMENT, 100, &[Refusal::InvalidName, Refusal::InvalidValue], &[]);
}

#[test]
fn expfs_agrees_with_its_model_with_users_on_both_machines() {
    let refusals = [Refusal::InvalidName, Refusal::InvalidValue, Refusal::AccessDenied];
    agrees(expfs::DOCUMENT, 120, &refusals, &["module11", "slack"]);
}

#[test]
fn wlfs_agrees_with_its_model_on_chained_tables() {
    let structures = [
        "cluster table, continued",
        "file table, continued",
        "directory, continued",
        "bad or reserved",
        "longest path",
    ];
    agrees(wlfs::DOCUMENT, 150, &[Refusal::ReadOnly, Refusal::InvalidValue], &structures);
}

#[test]
fn exos_agrees_with_its_model_on_chained_pages() {
    let refusals = [Refusal::ReadOnly, Refusal::AccessDenied, Refusal::InvalidValue];
    let structures =
        ["further page of a file", "further page of a folder", "bad cluster", "longest path"];
    agrees(exos::DOCUMENT, 250, &refusals, &structures);
}

#[test]
fn afs_agrees_with_its_model_with_access_lists_quotas_and_every_extension() {
    let structures = [
        "further MDB",
        "further DHB",
        "further DDB",
        "further ACB",
        "further QCB",
        "ChunkHeader",
        "journal",
        "UDB",
        "longest path",
    ];
    let refusals =
        [Refusal::AccessDenied, Refusal::QuotaExceeded, Refusal::WrongKey, Refusal::InvalidValue];
    agrees(afs::DOCUMENT, 300, &refusals, &structures);
}

/// Our implementation twice. The second forgets everything before each operation.
struct Twins([Reference; 2]);

impl Subject for Twins {
    fn apply(&mut self, op: &Op) -> Result<Option<Outcome>, Broke> {
        let [steady, forgetful] = &mut self.0;
        forgetful.volume.remount()?;
        let outcome = steady.apply(op)?;
        let is_same = forgetful.apply(op)? == outcome;
        if is_same { Ok(outcome) } else { Err("a remount changes the outcome".into()) }
    }

    fn image(&mut self) -> Result<Option<Arc<dyn Device>>, Broke> {
        let places = |twin: &Reference| -> Result<Vec<_>, Broke> {
            let window = Window::new(twin.device.clone(), 0, None);
            let regions = Located::assume(window, twin.volume.profile()).map()?.1.regions;
            Ok(regions
                .into_iter()
                .map(|region| (region.offset, region.len, region.owner))
                .collect())
        };
        let is_same = places(&self.0[0])? == places(&self.0[1])?;
        if is_same { self.0[0].image() } else { Err("a remount changes where blocks go".into()) }
    }
}

/// The model leaves a driver free to choose blocks, so it cannot see a stale hint.
#[test]
fn what_a_driver_remembers_changes_nothing() {
    for profile in Profile::all() {
        let mut verify = Verify::new(profile, 20);
        (verify.criteria, verify.extensions, verify.seed) = (PassCriteria::REFERENCE, true, 1);
        let mount = |plan: &Blueprint| Ok(Twins([Reference::new(plan)?, Reference::new(plan)?]));
        verify.run(mount).unwrap_or_else(|failure| panic!("{failure}"));
    }
}

/// Keeps each operation, and asserts that its line in a script reads back.
struct Scribe(Reference, Blueprint);

impl Subject for Scribe {
    fn apply(&mut self, op: &Op) -> Result<Option<Outcome>, Broke> {
        let has_data = op.name().contains("write") || ["put", "append"].contains(&op.name());
        let script = Script { blueprint: self.1.clone(), ops: vec![op.clone()] };
        if !has_data && Script::parse(script.to_string().as_bytes())? != script {
            return Err("its line reads back as another operation".into());
        }
        self.0.apply(op)
    }

    fn image(&mut self) -> Result<Option<Arc<dyn Device>>, Broke> {
        self.0.image()
    }
}

#[test]
fn whatever_is_generated_can_be_saved_as_a_script() {
    for profile in [exos::DOCUMENT, xos::DOCUMENT, afs::DOCUMENT] {
        let mut verify = Verify::new(profile, 20);
        (verify.criteria, verify.extensions, verify.seed) = (PassCriteria::REFERENCE, true, 2);
        let mount = |plan: &Blueprint| Ok(Scribe(Reference::new(plan)?, plan.clone()));
        verify.run(mount).unwrap_or_else(|failure| panic!("{failure}"));
    }
}

#[test]
fn an_operation_that_is_too_large_for_the_journal_may_be_refused() {
    let text = "mkfs afs 8M block-size=512 journal=8K
                put /a lines:1:1000000
                set /a compressed=true
                write /a 0 noise:2:1000000";
    let script = Script::parse(text.as_bytes()).unwrap();
    let mut trial = ModelRunner::new(
        Reference::new(&script.blueprint).unwrap(),
        &script.blueprint,
        PassCriteria::REFERENCE,
    )
    .unwrap();
    let outcomes: Vec<_> = script.ops.into_iter().map(|op| trial.run(op).unwrap()).collect();
    assert_eq!(outcomes.last(), Some(&Some(Err(Refusal::NoSpace))));
}

type Fault = fn(&mut Reference, &Op) -> Result<Outcome, Broke>;

struct Faulty(Reference, Fault);

impl Subject for Faulty {
    fn apply(&mut self, op: &Op) -> Result<Option<Outcome>, Broke> {
        (self.1)(&mut self.0, op).map(Some)
    }

    fn image(&mut self) -> Result<Option<Arc<dyn Device>>, Broke> {
        self.0.image()
    }
}

/// Asserts that `fault` is found and shrunk to at most `most` operations, and that the script
/// fails again when it is saved and replayed.
fn is_caught(profile: Profile, most: usize, symptom: &str, fault: Fault) {
    let mount = |blueprint: &Blueprint| Ok(Faulty(Reference::new(blueprint)?, fault));
    let mut verify = Verify::new(profile, 200);
    verify.criteria = PassCriteria::REFERENCE;
    let failure = verify.run(mount).expect_err("the fault goes unnoticed");
    assert!(failure.message.contains(symptom) && failure.script.ops.len() <= most, "{failure}");

    let saved = Script::parse(failure.script.to_string().as_bytes()).expect("a script reads back");
    assert_eq!(saved, failure.script);
    let subject = mount(&saved.blueprint).unwrap_or_else(|why: Broke| panic!("{why}"));
    assert!(ModelRunner::replay(subject, &saved, PassCriteria::REFERENCE).is_err());
}

#[test]
fn a_write_that_loses_its_last_byte_at_a_sector_edge_is_caught() {
    is_caught(kos::DOCUMENT, 3, "", |sound, op| {
        let mut op = op.clone();
        if let Op::Write { offset, data, .. } = &mut op
            && offset.wrapping_add(data.0.len() as u64) % 512 == 1
        {
            data.0.pop();
        }
        Ok(sound.volume.apply(&op)?)
    });
}

#[test]
fn a_rename_that_will_not_replace_is_caught() {
    is_caught(kos::DOCUMENT, 3, "already exists", |sound, op| match op {
        Op::Rename { from, to }
            if from != to && [from, to].iter().all(|path| sound.volume.stat(path).is_ok()) =>
        {
            Ok(sound.volume.apply(op)?.and(Err(Refusal::AlreadyExists)))
        }
        _ => Ok(sound.volume.apply(op)?),
    });
}

#[test]
fn a_free_count_that_is_off_by_one_is_caught() {
    is_caught(xos::UPSTREAM, 1, "statfs", |sound, op| {
        let mut outcome = sound.volume.apply(op)?;
        if let Ok(Reply::Usage(usage)) = &mut outcome {
            usage.free_blocks += 1;
        }
        Ok(outcome)
    });
}

#[test]
fn a_removal_that_leaks_a_block_is_caught() {
    is_caught(xos::UPSTREAM, 2, "xos/leaked-block", |sound, op| {
        let outcome = sound.volume.apply(op)?;
        if matches!((op, &outcome), (Op::Unlink { .. }, Ok(_))) {
            sound.device.overwrite(20 * 8192 + 447 * 16, b"1\0");
        }
        Ok(outcome)
    });
}

#[test]
fn no_space_on_a_volume_with_room_is_caught() {
    is_caught(xos::DOCUMENT, 2, "no space left", |sound, op| match op {
        Op::Append { data, .. } if data.0.len() > 8192 && sound.volume.apply(op)?.is_ok() => {
            Ok(Err(Refusal::NoSpace))
        }
        _ => Ok(sound.volume.apply(op)?),
    });
}
