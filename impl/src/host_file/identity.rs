//! Telling whether two names, links or devices lead to the same bytes.

use std::fs::Metadata;

/// What all the names of one host file have in common.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum FileId {
    File { filesystem: u64, inode: u64 },
    BlockDevice(u64),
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
        Some(behind_loop(file.rdev()).map_or(Self::BlockDevice(file.rdev()), |file| plain(&file)))
    }

    #[cfg(not(unix))]
    pub fn of(_: &Metadata) -> Option<Self> {
        None
    }
}

#[cfg(target_os = "linux")]
fn behind_loop(device: u64) -> Option<Metadata> {
    let (major, minor) = (rustix::fs::major(device), rustix::fs::minor(device));
    let name = std::fs::read_to_string(format!("/sys/dev/block/{major}:{minor}/loop/backing_file"));
    std::fs::metadata(name.ok()?.trim_end_matches('\n')).ok()
}

#[cfg(all(unix, not(target_os = "linux")))]
fn behind_loop(_: u64) -> Option<Metadata> {
    None
}
