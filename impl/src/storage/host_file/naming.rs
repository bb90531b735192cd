//! Giving a finished file its name, with whichever calls the host's filesystem has.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::Path;

use tempfile::TempPath;

pub fn directory_of(file: &Path) -> &Path {
    file.parent().filter(|dir| !dir.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Has `make` create something under a temporary name in the directory of `target`.
pub fn name_beside<T>(
    target: &Path,
    make: impl FnMut(&Path) -> io::Result<T>,
) -> io::Result<(T, TempPath)> {
    Ok(tempfile::Builder::new().prefix(".fsref-").make_in(directory_of(target), make)?.into_parts())
}

/// Renames a file, unless `target` exists.
pub fn move_to_free_name(name: TempPath, target: &Path) -> io::Result<()> {
    let name = match name.persist_noclobber(target) {
        Ok(()) => return Ok(()),
        Err(failed) if failed.error.kind() == ErrorKind::AlreadyExists => return Err(failed.error),
        Err(failed) => failed.path,
    };
    // A shared folder has neither hard links nor a rename that refuses to replace. An empty file
    // reserves the name there.
    File::create_new(target)?;
    name.persist(target).map_err(|failed| {
        let _ = fs::remove_file(target);
        failed.error
    })
}

/// Refuses a file onto which nothing can be renamed, before the work of making a new one.
#[cfg(target_os = "linux")]
pub fn ensure_replaceable(file: &Path) -> io::Result<()> {
    use rustix::fs::{AtFlags, CWD, StatxAttributes, StatxFlags};
    let found = rustix::fs::statx(CWD, file, AtFlags::SYMLINK_NOFOLLOW, StatxFlags::empty());
    if found.is_ok_and(|found| found.stx_attributes.contains(StatxAttributes::MOUNT_ROOT)) {
        return Err(io::Error::other(
            "it is a bind mount of a single file, which no new file can replace; \
             mount its directory instead",
        ));
    }
    Ok(())
}

#[cfg(not(target_os = "linux"))]
pub fn ensure_replaceable(_: &Path) -> io::Result<()> {
    Ok(())
}
