//! Every operation survives a power cut and an I/O error at each of its steps.

use fsref_conformance::{Verify, power};
use fsref_spec::{Profile, afs, exos, expfs, kos, wlfs, xos};

/// `wanted` are things that the cuts must really have left, so that the test is known to bite.
fn survives(profile: Profile, cases: u64, wanted: &[&str]) {
    // Many small volumes show more in the time than a few large ones.
    let mut verify = Verify::new(profile, cases);
    verify.cut_reads = 1500;
    let coverage =
        power::test_power_cuts(verify, &|| ()).unwrap_or_else(|failure| panic!("{failure}"));
    let missed: Vec<_> = wanted
        .iter()
        .chain(&["power cut", "I/O error", "written after a cut", "writing back fails"])
        .filter(|what| !coverage.seen.contains_key(**what))
        .collect();
    assert!(missed.is_empty(), "{profile} never reached {missed:?}");
}

#[test]
fn kos() {
    survives(kos::DOCUMENT, 20, &["kos/leaked-sector"]);
    survives(kos::UPSTREAM, 20, &["kos/bootloader-extent-wrong"]);
}

#[test]
fn xos() {
    survives(xos::UPSTREAM, 6, &["xos/leaked-block", "xos/size-disagrees", "cut while wiping"]);
}

#[test]
fn expfs() {
    let left = ["expfs/leaked-block", "expfs/root-entry-missing", "cut while wiping"];
    survives(expfs::DOCUMENT, 5, &left);
}

#[test]
fn wlfs() {
    survives(wlfs::DOCUMENT, 12, &["wlfs/orphan", "wlfs/size-disagrees"]);
    survives(wlfs::UPSTREAM, 12, &["wlfs/leaked-cluster"]);
}

#[test]
fn exos() {
    survives(exos::DOCUMENT, 12, &["exos/leaked-cluster"]);
    survives(exos::UPSTREAM, 12, &["exos/free-count-stale"]);
}

#[test]
fn afs() {
    survives(afs::DOCUMENT, 24, &["afs/orphan", "afs/ext-journal-pending"]);
}
