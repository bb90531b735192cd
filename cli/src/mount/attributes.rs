//! Between a format's attributes and POSIX modes and times.

use std::ops::RangeInclusive;
use std::time::UNIX_EPOCH;

use fsref_spec::{Format, Kind, Stat, Timestamp, Value};
use fuser::{FileAttr, FileType, INodeNo, TimeOrNow};

/// The seconds that formats can hold, from the widest range to the narrowest.
pub const TIME_RANGES: [RangeInclusive<i64>; 3] =
    [i64::MIN..=i64::MAX, 0..=i64::MAX, 0..=u32::MAX as i64];

/// True if root mounted the volume, and so makes every request.
pub fn is_root_user() -> bool {
    rustix::process::getuid().is_root()
}

pub fn file_type(kind: Kind) -> FileType {
    if kind == Kind::Dir { FileType::Directory } else { FileType::RegularFile }
}

/// Everything belongs to the user who mounted it. Nobody else can reach it.
pub fn to_posix(ino: INodeNo, stat: &Stat) -> FileAttr {
    let has = |key| stat.attributes.contains_key(key);
    let time = |key| stat.attributes.get(key).and_then(Value::as_time).and_then(Timestamp::on_host);
    let mtime = time("modified").unwrap_or(UNIX_EPOCH);
    let write = if has("read-only") { 0 } else { 0o200 };
    let execute = if has("executable") || stat.kind == Kind::Dir { 0o111 } else { 0 };
    FileAttr {
        ino,
        size: stat.size.min(i64::MAX.cast_unsigned()),
        blocks: stat.size.div_ceil(512),
        atime: time("accessed").unwrap_or(mtime),
        mtime,
        ctime: mtime,
        crtime: time("created").unwrap_or(mtime),
        kind: file_type(stat.kind),
        perm: 0o444 | write | execute,
        // For a directory, 1 tells `find` that subdirectories are not counted.
        nlink: 1,
        uid: rustix::process::getuid().as_raw(),
        gid: rustix::process::getgid().as_raw(),
        rdev: 0,
        blksize: 128 << 10,
        flags: 0,
    }
}

/// The changes that `chmod` and `touch` request.
#[derive(Default)]
pub struct Wishes {
    pub mode: Option<u32>,
    pub accessed: Option<TimeOrNow>,
    pub modified: Option<TimeOrNow>,
}

impl Wishes {
    /// The attributes of `stat` to change. What `format` cannot store is dropped, so that `cp -a` works.
    pub fn changes(
        &self,
        format: &Format,
        stat: &Stat,
        now: Timestamp,
        seconds: RangeInclusive<i64>,
    ) -> Vec<(&'static str, Value)> {
        let [first, last] = [*seconds.start(), *seconds.end()].map(Timestamp::from_seconds);
        let time = |time| match time {
            TimeOrNow::SpecificTime(time) => Timestamp::of_host(time).clamp(first, last).into(),
            TimeOrNow::Now => now.clamp(first, last).into(),
        };
        let file_mode = self.mode.filter(|_| stat.kind == Kind::File);
        let wished = [
            ("read-only", self.mode.map(|mode| (mode & 0o222 == 0).into())),
            ("executable", file_mode.map(|mode| (mode & 0o111 != 0).into())),
            ("accessed", self.accessed.map(time)),
            ("modified", self.modified.map(time)),
        ];
        let differs = |key, value: &Value| {
            stat.attributes.get(key).map_or(!value.is_default(), |old| old != value)
        };
        let wished = wished.into_iter().filter_map(|(key, value)| Some((key, value?)));
        wished
            .filter(|(key, value)| format.attribute(key).is_ok() && differs(*key, value))
            .collect()
    }
}
