//! The sizes and places of each format. A reader and a writer that share a wrong one still agree,
//! so each is held against a figure from the format's document, or is found again by counting.

mod afs;
mod exos;
mod kos;
mod wlfs;
mod xos;

use std::ops::Range;

use fsref_spec::{Blueprint, Profile, Run};
use proptest::test_runner::{Config, RngSeed};

fn seeded() -> Config {
    Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

fn blueprint(profile: Profile, size: u64, options: &[(&str, u64)]) -> Blueprint {
    options.iter().fold(Blueprint::new(profile, size), |blueprint, (key, value)| {
        blueprint.with(key, &value.to_string()).expect("an option of the format")
    })
}

fn range(run: Run) -> Range<u64> {
    run.start.0..run.start.0 + run.len
}

/// The first count from 1 on that is enough. It searches where the code under test divides.
fn fewest(is_enough: impl Fn(u64) -> bool) -> u64 {
    (1..).find(|&count| is_enough(count)).expect("a count")
}

/// The last count that fits.
fn most(fits: impl Fn(u64) -> bool) -> u64 {
    fewest(|count| !fits(count)) - 1
}
