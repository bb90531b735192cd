//! Times, packed into bit fields.

use alloc::string::String;

use chrono::{DateTime, Datelike, NaiveDate, Timelike};

use crate::Timestamp;

/// The calendar repeats every 400 years, which carries it to years that `chrono` lacks.
const CYCLE_MILLIS: i64 = 146_097 * 86_400_000;
/// From the start of the year 0 to the epoch.
const EPOCH_MILLIS: i64 = 719_528 * 86_400_000;
/// The first bit and the width of the year, month, day, hour, minute, second and millisecond.
const FIELDS: [(u32, u32); 7] = [(0, 22), (22, 4), (26, 6), (32, 6), (38, 6), (44, 6), (50, 10)];

number_field! {
    /// A date and time in UTC. Zero means that none was recorded.
    pub struct PackedTime(u64): Number {
        fn gloss(value: u64) -> Option<String> {
            Self(value).time().map(String::from)
        }
    }
}

impl PackedTime {
    /// The packed form of `time`, if its year is from 0 to 4,194,303.
    pub fn of(time: Timestamp) -> Option<Self> {
        let since_zero = time.millis().checked_add(EPOCH_MILLIS).filter(|&millis| millis >= 0)?;
        let date = DateTime::from_timestamp_millis(since_zero % CYCLE_MILLIS - EPOCH_MILLIS)?;
        let year = u32::try_from(since_zero / CYCLE_MILLIS * 400 + i64::from(date.year())).ok()?;
        let parts = [
            year,
            date.month(),
            date.day(),
            date.hour(),
            date.minute(),
            date.second(),
            date.timestamp_subsec_millis(),
        ];
        let packed =
            parts.into_iter().zip(FIELDS).map(|(part, (shift, _))| u64::from(part) << shift);
        (year < 1 << 22).then(|| Self(packed.sum()))
    }

    /// The year, month, day, hour, minute, second and millisecond, whether or not they make sense.
    pub fn parts(self) -> [u32; 7] {
        FIELDS.map(|(shift, width)| (self.0 >> shift & ((1 << width) - 1)) as u32)
    }

    /// The instant, if the fields make a real date and time.
    pub fn time(self) -> Option<Timestamp> {
        Self::instant(self.parts())
    }

    /// True if the fields make a real date and time when the month, the day or both count from 0.
    pub fn is_real_from_zero(self) -> bool {
        let [year, month, day, hour, minute, second, milli] = self.parts();
        [(month + 1, day), (month, day + 1), (month + 1, day + 1)].into_iter().any(
            |(month, day)| Self::instant([year, month, day, hour, minute, second, milli]).is_some(),
        )
    }

    fn instant([year, month, day, hour, minute, second, milli]: [u32; 7]) -> Option<Timestamp> {
        let date = NaiveDate::from_ymd_opt((year % 400).cast_signed(), month, day)?;
        let time = date.and_hms_milli_opt(hour, minute, second, milli).filter(|_| milli < 1000)?;
        Some(Timestamp::from_millis(
            time.and_utc().timestamp_millis() + i64::from(year / 400) * CYCLE_MILLIS,
        ))
    }
}
