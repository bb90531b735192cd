//! Our implementation against the model, and the proof that this test can fail.

use std::sync::Arc;

use fsref_conformance::{Broke, Coverage, Reference, Script, Standard, Subject, Trial, Verify};
use fsref_impl::Device;
use fsref_spec::{Blueprint, Op, Outcome, Profile, Refusal, Reply, afs, exos, kos, wlfs, xos};
use pretty_assertions::assert_eq;

/// Runs `cases` for each profile of a format, and asserts that they reach everything in `wanted`.
fn agrees(profile: Profile, cases: u64, wanted: &[&str]) {
    for profile in profile.format().profiles() {
        let Coverage { seen, .. } = Verify::new(profile, cases)
            .reference(&|| ())
            .unwrap_or_else(|failure| panic!("{failure}"));
        let attributes = profile.format().attributes.iter().map(|attribute| attribute.key);
        let common =
            ["full", "no space left", "name too long", "file too large", "rename", "truncate"];
        let missed: Vec<_> = wanted
            .iter()
            .copied()
            .chain(attributes)
            .chain(common)
            .filter(|what| !seen.contains_key(*what))
            .collect();
        assert!(missed.is_empty(), "{profile} never reached {missed:?}");
    }
}

#[test]
fn kos_agrees_with_its_model() {
    agrees(kos::DOCUMENT, 150, &["cannot move into itself", "directory not empty"]);
}

#[test]
fn xos_agrees_with_its_model() {
    agrees(xos::DOCUMENT, 60, &["write-slot", "invalid name", "invalid value"]);
}

#[test]
fn wlfs_agrees_with_its_model_on_chained_tables() {
    agrees(
        wlfs::DOCUMENT,
        150,
        &[
            "cluster table, continued",
            "file table, continued",
            "directory, continued",
            "bad or reserved",
        ],
    );
}

#[test]
fn exos_agrees_with_its_model_on_chained_pages() {
    agrees(
        exos::DOCUMENT,
        150,
        &["further page of a file", "further page of a folder", "bad cluster", "access denied"],
    );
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
    ];
    let refusals = ["access denied", "quota exceeded", "missing or wrong passphrase"];
    agrees(afs::DOCUMENT, 300, &[&structures[..], &refusals].concat());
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
    verify.standard = Standard::REFERENCE;
    let failure = verify.run(mount).expect_err("the fault goes unnoticed");
    assert!(failure.message.contains(symptom) && failure.script.ops.len() <= most, "{failure}");

    let saved = Script::parse(failure.script.to_string().as_bytes()).expect("a script reads back");
    assert_eq!(saved, failure.script);
    let subject = mount(&saved.blueprint).unwrap_or_else(|why: Broke| panic!("{why}"));
    assert!(Trial::replay(subject, &saved, Standard::REFERENCE).is_err());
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
