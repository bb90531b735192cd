//! The sizes and places of each format. A reader and a writer that share a wrong one still agree,
//! so each is held against a figure from the format's document, or is found again by counting.

mod afs;
mod exos;
mod expfs;
mod kos;
mod wlfs;
mod xos;

use std::ops::Range;

use fsref_spec::{Blueprint, Invalid, Profile, Run};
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

/// The size that is named when `plan` refuses a size of 0 must be just enough.
fn assert_names_the_least(plan: impl Fn(u64) -> Result<(), Invalid>) {
    let message = plan(0).expect_err("too small").to_string();
    let least =
        message.split("at least ").nth(1).and_then(|rest| rest.split(' ').next()?.parse().ok());
    let least: u64 = least.unwrap_or_else(|| panic!("{message}"));
    assert!(plan(least).is_ok() && plan(least - 1).is_err(), "{message}");
}

#[test]
fn a_size_that_is_too_small_is_refused_with_the_least_that_fits() {
    use fsref_spec::{afs, kos};
    for indexes in [8, 40] {
        let blueprint = |size| blueprint(kos::DOCUMENT, size, &[("indexes", indexes)]);
        assert_names_the_least(|size| kos::Geometry::plan(&blueprint(size)).map(drop));
    }
    for block_size in [512, 1536] {
        let plan = |size, options: &[_]| {
            let options = [options, &[("block-size", block_size)]].concat();
            afs::Plan::new(&blueprint(afs::DOCUMENT, size, &options)).map(drop)
        };
        assert_names_the_least(|size| plan(size, &[]));
    }
}
