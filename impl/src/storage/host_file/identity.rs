//! Telling whether two names, links or devices lead to the same bytes.

use std::fs::Metadata;
use std::path::PathBuf;

/// The identity of a host file, which all its names share.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum FileId {
    #[cfg(unix)]
    File { filesystem: u64, inode: u64 },
    #[cfg(unix)]
    BlockDevice(u64),
    /// Stable Rust gives no file id on Windows. This errs on the safe side: it may take two files
    /// for one.
    #[cfg(not(unix))]
    Likeness { created: std::time::SystemTime, len: u64 },
}

impl FileId {
    /// A loop device counts as the file behind it. `None` on a host that does not tell.
    #[cfg(unix)]
    pub fn of(file: &Metadata) -> Option<Self> {
        use std::os::unix::fs::{FileTypeExt, MetadataExt};
        let plain = |file: &Metadata| Self::File { filesystem: file.dev(), inode: file.ino() };
        if !file.file_type().is_block_device() {
            return Some(plain(file));
        }
        let behind = behind_loop(file).and_then(|name| std::fs::metadata(name).ok());
        Some(behind.map_or(Self::BlockDevice(file.rdev()), |file| plain(&file)))
    }

    #[cfg(not(unix))]
    pub fn of(file: &Metadata) -> Option<Self> {
        Some(Self::Likeness { created: file.created().ok()?, len: file.len() })
    }
}

/// The file behind a loop device, or behind a partition of one.
#[cfg(target_os = "linux")]
pub(crate) fn behind_loop(device: &Metadata) -> Option<PathBuf> {
    use std::os::unix::fs::{FileTypeExt, MetadataExt};
    let number = device.file_type().is_block_device().then(|| device.rdev())?;
    let (major, minor) = (rustix::fs::major(number), rustix::fs::minor(number));
    let name = ["loop", "../loop"].into_iter().find_map(|place| {
        std::fs::read_to_string(format!("/sys/dev/block/{major}:{minor}/{place}/backing_file")).ok()
    })?;
    Some(name.trim_end_matches('\n').into())
}

#[cfg(not(target_os = "linux"))]
pub(crate) fn behind_loop(_: &Metadata) -> Option<PathBuf> {
    None
}
