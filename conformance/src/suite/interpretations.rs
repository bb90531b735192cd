//! Learning how an implementation settles the points that its format leaves open.
//!
//! It is shown one small volume, first by our rulings and then by other readings. It is held to the
//! first with which it is right, in every case. So a fault that looks like a reading only now and
//! then is still a fault.

use std::time::Instant;

use fsref_impl::InterpretationHints;
use fsref_spec::{Interpretation, Profile, Severity};

use super::case::Judging;
use crate::Broke;

/// The stance of an implementation that has shown just these readings on the witness.
pub(super) fn hints_of(profile: Profile, shown: &[&'static Interpretation]) -> InterpretationHints {
    let is_open = |reading| profile.facts().rarely_shown.contains(reading);
    let all = profile.format().readings.iter().filter(|&reading| !is_open(reading));
    let settled =
        all.fold(InterpretationHints::UNKNOWN, |hints, reading| hints.ruling_out(reading));
    shown.iter().fold(settled, |hints, reading| hints.taking(reading))
}

/// Each set of readings that do not exclude each other, from the smallest.
fn choices(profile: Profile) -> Vec<Vec<&'static Interpretation>> {
    let mut all: Vec<Vec<&Interpretation>> = vec![Vec::new()];
    for &reading in profile.format().readings {
        let open = all.iter().filter(|set| set.iter().all(|other| other.ruling != reading.ruling));
        all.extend(Vec::from_iter(open.map(|set| [&set[..], &[reading]].concat())));
    }
    all.sort_by_key(Vec::len);
    all
}

/// The first stance with which the implementation `is_right`, or else that of our rulings.
pub(super) fn learn(
    judging: &Judging,
    is_right: impl Fn(InterpretationHints) -> Result<bool, Broke>,
) -> InterpretationHints {
    let (profile, start) = (judging.profile, Instant::now());
    if judging.failing == Severity::Note {
        return InterpretationHints::OUR_RULINGS;
    }
    let all = choices(profile);
    let is_open = all.len() > 1;
    let mut in_time =
        all.into_iter().take_while(|_| is_open && start.elapsed() < judging.time_limit);
    // What keeps us from asking keeps us from running the cases too, and those report it.
    let shown = in_time.find(|set| is_right(hints_of(profile, set)).unwrap_or(false));
    let shown = shown.unwrap_or_default();
    judging.learn(shown.iter().copied());
    hints_of(profile, &shown)
}
