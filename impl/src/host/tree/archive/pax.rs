//! Extended headers, as POSIX defines them for `pax`: records of the form `LENGTH KEY=VALUE\n`.

use std::collections::BTreeMap;

use fsref_spec::Timestamp;

/// The keys that change what is stored. Owners, access lists and the like do not.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Key {
    Path,
    LinkTarget,
    Size,
    Modified,
    /// The true path of a sparse file, whose header has a made-up one.
    SparsePath,
    /// Any other sign of a sparse file.
    Sparse,
    /// The file that began in the volume before this one.
    Continued,
}

pub type Values = BTreeMap<Key, Vec<u8>>;

impl Key {
    fn parse(key: &[u8]) -> Option<Self> {
        Some(match key {
            b"path" => Self::Path,
            b"linkpath" => Self::LinkTarget,
            b"size" => Self::Size,
            b"mtime" => Self::Modified,
            b"GNU.sparse.name" => Self::SparsePath,
            b"GNU.volume.filename" => Self::Continued,
            b"SUN.holesdata" => Self::Sparse,
            _ if key.starts_with(b"GNU.sparse.") => Self::Sparse,
            _ => return None,
        })
    }
}

/// `None` if a record is malformed. Only its length tells where one ends, since a value may hold
/// any bytes.
pub fn parse(mut records: &[u8]) -> Option<Values> {
    let mut values = Values::new();
    while records.iter().any(|&byte| byte != 0) {
        let (digits, _) = split_at_first(b' ', records)?;
        let (record, rest) = records.split_at_checked(decimal(digits)?.try_into().ok()?)?;
        let (_, pair) = split_at_first(b' ', record.strip_suffix(b"\n")?)?;
        let (key, value) = split_at_first(b'=', pair)?;
        values.extend(Key::parse(key).map(|key| (key, value.to_vec())));
        records = rest;
    }
    Some(values)
}

fn split_at_first(mark: u8, bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    let at = bytes.iter().position(|&byte| byte == mark)?;
    Some((&bytes[..at], &bytes[at + 1..]))
}

pub fn decimal(digits: &[u8]) -> Option<u64> {
    str::from_utf8(digits).ok()?.parse().ok()
}

/// Seconds since 1970, which may be negative and have a fraction.
pub fn time(value: &[u8]) -> Option<Timestamp> {
    let text = str::from_utf8(value).ok()?;
    let (seconds, fraction) = text.split_once('.').unwrap_or((text, ""));
    if !fraction.bytes().all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    let whole = seconds.parse::<i64>().ok()?.saturating_mul(1000);
    let part: i64 = format!("{fraction:0<3.3}").parse().ok()?;
    let part = if seconds.starts_with('-') { -part } else { part };
    Some(Timestamp::from_millis(whole.saturating_add(part)))
}
