//! Waiting until a host file, and then its name, are on the medium.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::path::Path;

/// Syncs a file with its owner and its mode.
pub fn file(file: &File) -> io::Result<()> {
    match file.sync_all() {
        // Some shared folders have no such call, and then there is nothing to wait for.
        Err(error) if matches!(error.kind(), ErrorKind::InvalidInput | ErrorKind::Unsupported) => {
            Ok(())
        }
        synced => synced,
    }
}

/// Syncs the names in `dir`, where `member` has just got one.
pub fn directory(dir: &Path, member: &File) -> io::Result<()> {
    match File::open(dir) {
        Ok(dir) => file(&dir),
        // A directory can be writable and not readable, and Windows opens none in this way.
        Err(_) => whole_filesystem(member),
    }
}

#[cfg(target_os = "linux")]
fn whole_filesystem(member: &File) -> io::Result<()> {
    Ok(rustix::fs::syncfs(member)?)
}

/// Syncs only the file, which is the closest that these hosts offer.
#[cfg(not(target_os = "linux"))]
fn whole_filesystem(member: &File) -> io::Result<()> {
    file(member)
}
