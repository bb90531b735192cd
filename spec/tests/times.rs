//! EXOS's packed times, against a calendar that is counted out here and owes nothing to `chrono`.

use fsref_spec::Timestamp;
use fsref_spec::exos::PackedTime;
use pretty_assertions::assert_eq;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

/// The year, month, day, hour, minute, second and millisecond.
type Parts = [u32; 7];

const WIDTHS: Parts = [22, 4, 6, 6, 6, 6, 10];
const LAST_YEAR: u32 = 4_194_303;

fn pack(parts: Parts) -> PackedTime {
    let highest_first = parts.into_iter().zip(WIDTHS).rev();
    PackedTime(highest_first.fold(0, |bits, (part, width)| bits << width | u64::from(part)))
}

fn month_lengths(year: u32) -> [u32; 12] {
    let is_leap = year.is_multiple_of(if year.is_multiple_of(100) { 400 } else { 4 });
    [31, 28 + u32::from(is_leap), 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]
}

fn days_before(year: u32) -> i64 {
    i64::from(year * 365 + year.div_ceil(4) - year.div_ceil(100) + year.div_ceil(400))
}

fn instant([year, month, day, hour, minute, second, milli]: Parts) -> Option<Timestamp> {
    let lengths = month_lengths(year);
    let (earlier, rest) = lengths.split_at_checked(month.checked_sub(1)? as usize)?;
    if !(1..=*rest.first()?).contains(&day) || hour > 23 || minute > 59 || second > 59 {
        return None;
    }
    let in_year = earlier.iter().sum::<u32>() + day - 1;
    let days = days_before(year) - days_before(1970) + i64::from(in_year);
    let in_day = ((hour * 60 + minute) * 60 + second) * 1000 + milli;
    (milli < 1000).then(|| Timestamp::from_millis(days * 86_400_000 + i64::from(in_day)))
}

fn assert_agrees(parts: Parts) {
    let (packed, time) = (pack(parts), instant(parts));
    assert_eq!((packed.parts(), packed.time()), (parts, time));
    assert_eq!(time.and_then(PackedTime::of), time.map(|_| packed), "{parts:?}");
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, cases: 2000, ..Config::default() })]

    #[test]
    fn any_date_packs_and_unpacks(
        year in prop_oneof![0..=LAST_YEAR, 1890..2110u32],
        (month, day) in (1..=12u32, 1..=31u32),
        (hour, minute, second, milli) in (0..24u32, 0..60u32, 0..60u32, 0..1000u32),
    ) {
        assert_agrees([year, month, day, hour, minute, second, milli]);
    }
}

#[test]
fn every_value_of_a_field_is_a_time_or_is_none() {
    for (field, width) in WIDTHS.into_iter().enumerate().skip(1) {
        for value in 0..1 << width {
            // In the last second of a minute, `chrono` takes 1000 milliseconds for a leap second.
            let mut parts = [2023, 12, 31, 23, 59, 59, 999];
            parts[field] = value;
            assert_agrees(parts);
        }
    }
}

#[test]
fn february_has_its_leap_day_in_the_right_years() {
    for year in (0..=2400).chain(LAST_YEAR - 800..=LAST_YEAR) {
        assert_agrees([year, 2, 29, 0, 0, 0, 0]);
        assert_agrees([year, 3, 1, 0, 0, 0, 0]);
    }
}

#[test]
fn years_run_from_zero_to_the_end_of_22_bits() {
    for (parts, outward) in [([0, 1, 1, 0, 0, 0, 0], -1), ([LAST_YEAR, 12, 31, 23, 59, 59, 999], 1)]
    {
        assert_agrees(parts);
        let beyond = Timestamp::from_millis(instant(parts).unwrap().millis() + outward);
        assert_eq!(PackedTime::of(beyond), None);
    }
    assert_eq!([i64::MIN, i64::MAX].map(Timestamp::from_millis).map(PackedTime::of), [None; 2]);
}

#[test]
fn a_date_is_real_from_zero_if_one_more_month_or_day_or_both_make_it_so() {
    let is_real = |(month, day)| pack([2023, month, day, 0, 0, 0, 0]).is_real_from_zero();
    assert_eq!([(0, 31), (12, 0), (0, 0)].map(is_real), [true; 3]);
    assert_eq!([(0, 32), (13, 0), (12, 31), (1, 31)].map(is_real), [false; 4]);
}
