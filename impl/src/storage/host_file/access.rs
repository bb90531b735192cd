//! Gives a new file exactly the permissions of the file that it replaces.

use std::fs::{File, Metadata};
use std::io;
use std::path::Path;

/// The mode of a new file, before the umask or its directory's default access list narrows it.
pub const USUAL: u32 = 0o666;
/// The mode of a file that will replace another, while it is written. It also masks every entry
/// that the file gets from its directory's default access list.
pub const PRIVATE: u32 = 0o600;

#[cfg_attr(not(unix), expect(unused_variables))]
pub fn create_new(path: &Path, mode: u32) -> io::Result<File> {
    let mut options = File::options();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, mode);
    options.read(true).write(true).create_new(true).open(path)
}

/// Gives `new` the owner, the access list and the mode of the `old` file at `path`. In this order,
/// nobody has a right in between that they lack at the end.
#[cfg(unix)]
pub fn inherit(new: &File, path: &Path, old: &Metadata) -> io::Result<()> {
    use std::os::unix::fs::{MetadataExt, fchown};
    let own = new.metadata()?;
    if (own.uid(), own.gid()) != (old.uid(), old.gid()) {
        fchown(new, Some(old.uid()), Some(old.gid())).map_err(|why| {
            io::Error::other(format!("its owner cannot be kept ({why}); remove it first"))
        })?;
    }
    copy_access_list(new, path)?;
    copy_mode(new, old)
}

#[cfg(not(unix))]
pub fn inherit(new: &File, _: &Path, old: &Metadata) -> io::Result<()> {
    copy_mode(new, old)
}

/// The set-ID bits are left out, as a write to the old file would have cleared them.
#[cfg(unix)]
pub fn copy_mode(new: &File, old: &Metadata) -> io::Result<()> {
    use std::os::unix::fs::{MetadataExt, PermissionsExt};
    // A filesystem with one mode for all its files may refuse any `chmod`.
    if new.metadata()?.mode() == old.mode() {
        return Ok(());
    }
    new.set_permissions(std::fs::Permissions::from_mode(old.mode() & 0o1777))
}

#[cfg(not(unix))]
pub fn copy_mode(new: &File, old: &Metadata) -> io::Result<()> {
    new.set_permissions(old.permissions())
}

/// If the old file has no POSIX access list, the new one loses the one that its directory gave it.
#[cfg(target_os = "linux")]
fn copy_access_list(new: &File, old: &Path) -> io::Result<()> {
    use rustix::fs::{XattrFlags, fgetxattr, fremovexattr, fsetxattr, lgetxattr};
    const KEY: &str = "system.posix_acl_access";
    let mut list = vec![0; 64 << 10];
    if let Ok(len) = lgetxattr(old, KEY, &mut list[..]) {
        fsetxattr(new, KEY, &list[..len], XattrFlags::empty())?;
    } else if fgetxattr(new, KEY, &mut list[..]).is_ok() {
        fremovexattr(new, KEY)?;
    }
    Ok(())
}

#[cfg(all(unix, not(target_os = "linux")))]
fn copy_access_list(_: &File, _: &Path) -> io::Result<()> {
    Ok(())
}
