//! The kernel's mount table. Reading it never waits for a filesystem.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;

/// The source name of our mounts.
pub const SOURCE: &str = "fsref";

#[derive(Clone, PartialEq, Eq)]
pub struct Mounted {
    pub id: u64,
    /// The mount in which `dir` lies, or which this one covers.
    pub parent: u64,
    /// The device number of its files.
    pub device: u64,
    pub dir: PathBuf,
    pub is_ours: bool,
}

/// Every mount. There are none if the table cannot be read.
pub fn all() -> Vec<Mounted> {
    let table = std::fs::read("/proc/self/mountinfo").unwrap_or_default();
    table.split(|&byte| byte == b'\n').filter_map(parse).collect()
}

fn parse(line: &[u8]) -> Option<Mounted> {
    let text = String::from_utf8_lossy(line);
    let mut fields = text.split(' ');
    let (id, parent) = (fields.next()?.parse().ok()?, fields.next()?.parse().ok()?);
    let (major, minor) = fields.next()?.split_once(':')?;
    Some(Mounted {
        id,
        parent,
        device: rustix::fs::makedev(major.parse().ok()?, minor.parse().ok()?),
        dir: unescaped(line.split(|&byte| byte == b' ').nth(4)?),
        is_ours: text.contains(&format!(" - fuse {SOURCE} ")),
    })
}

/// The table spells a space, a tab, a newline and a backslash in octal, as in `\040`.
fn unescaped(field: &[u8]) -> PathBuf {
    let mut parts = field.split(|&byte| byte == b'\\');
    let mut path = parts.next().unwrap_or_default().to_vec();
    for part in parts {
        let (digits, rest) = part.split_at(part.len().min(3));
        path.extend(u8::from_str_radix(&String::from_utf8_lossy(digits), 8).ok());
        path.extend(rest);
    }
    OsString::from_vec(path).into()
}
