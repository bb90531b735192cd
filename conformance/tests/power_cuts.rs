//! Every operation survives a power cut and an I/O error at each of its steps.

use fsref_conformance::{Verify, faults};
use fsref_spec::{Profile, afs, exos, kos, wlfs, xos};

/// `wanted` are things that the cuts must really have left, so that the test is known to bite.
fn survives(profile: Profile, cases: u64, wanted: &[&str]) {
    let coverage = faults::survive(Verify::new(profile, cases), &|| ())
        .unwrap_or_else(|failure| panic!("{failure}"));
    let missed: Vec<_> = wanted
        .iter()
        .chain(&["power cut", "I/O error"])
        .filter(|what| !coverage.seen.contains_key(**what))
        .collect();
    assert!(missed.is_empty(), "{profile} never reached {missed:?}");
}

#[test]
fn kos() {
    survives(kos::DOCUMENT, 8, &["kos/leaked-sector"]);
    survives(kos::UPSTREAM, 16, &["kos/bootloader-extent-wrong"]);
}

#[test]
fn xos() {
    survives(xos::UPSTREAM, 3, &["xos/leaked-block", "xos/size-disagrees"]);
}

#[test]
fn wlfs() {
    survives(wlfs::DOCUMENT, 6, &["wlfs/orphan", "wlfs/size-disagrees"]);
    survives(wlfs::UPSTREAM, 4, &["wlfs/leaked-cluster"]);
}

#[test]
fn exos() {
    survives(exos::DOCUMENT, 6, &["exos/leaked-cluster"]);
    survives(exos::UPSTREAM, 4, &["exos/free-count-stale"]);
}

#[test]
fn afs() {
    survives(afs::DOCUMENT, 8, &["afs/orphan", "afs/ext-journal-pending"]);
}
