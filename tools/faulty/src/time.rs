//! Times as seconds since 1970.

use chrono::{DateTime, SecondsFormat};
use serde_json::Value;

/// The present in seconds since 1970.
pub fn now() -> u64 {
    std::time::UNIX_EPOCH.elapsed().map_or(0, |time| time.as_secs())
}

/// A count of seconds since 1970 in RFC 3339, if the calendar reaches that far.
pub fn unix_time(seconds: u64) -> Option<Value> {
    let time = DateTime::from_timestamp(seconds.try_into().ok()?, 0)?;
    Some(time.to_rfc3339_opts(SecondsFormat::AutoSi, true).into())
}
