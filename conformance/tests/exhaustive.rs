//! Every short sequence of operations, from each starting state.

use fsref_conformance::power::{Exhaustive, ExhaustiveStats};
use fsref_spec::{Profile, exos, kos, wlfs};

fn run(profile: Profile, depth: usize, power_cuts: bool) -> ExhaustiveStats {
    let mut test = Exhaustive::new(profile, depth);
    test.power_cuts = power_cuts;
    test.run(&|| ()).unwrap_or_else(|failure| panic!("{failure}"))
}

#[test]
fn every_pair_of_operations_agrees_with_the_model() {
    for profile in Profile::all() {
        let ExhaustiveStats { sequences, states, coverage, .. } = run(profile, 2, false);
        assert!(200 < states && states < sequences, "{profile}: {states} of {sequences}");
        assert!(coverage.seen.contains_key("no space left"), "{profile} never runs full");
    }
}

/// The full volumes of XOS and AFS have megabytes, which take too long to read after each cut.
#[test]
fn every_single_operation_survives_a_power_cut() {
    for profile in [kos::DOCUMENT, kos::UPSTREAM, wlfs::DOCUMENT, wlfs::UPSTREAM, exos::DOCUMENT] {
        let ExhaustiveStats { sequences, coverage, .. } = run(profile, 1, true);
        assert!(coverage.seen["power cut"] > sequences, "{profile}");
        assert_eq!(coverage.seen.contains_key("cut while wiping"), profile == exos::DOCUMENT);
    }
}
