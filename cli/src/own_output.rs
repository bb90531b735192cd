//! Stops a command's output from damaging or blocking the image that the command reads.

use std::fs::{self, File};
use std::io::{Read, Seek, SeekFrom, Write};
use std::path::Path;

use fsref_impl::{Device, FileDevice};

use crate::failure::{Failure, Result, fall_silent};
use crate::output::shown;

/// `fsref cat a.img /f >> a.img` would write over what it reads.
pub fn ensure_streams_are_elsewhere(image: &Path) -> Result<()> {
    let Ok(device) = FileDevice::open(image) else { return Ok(()) };
    let is_image = |stream| fs::metadata(stream).is_ok_and(|file| device.is_host_file(&file));
    let (has_output, has_errors) = (is_image("/dev/stdout"), is_image("/dev/stderr"));
    if has_errors {
        fall_silent();
    }
    if has_output || has_errors {
        let why = format!("{}: standard output is the image itself", shown(image));
        return Err(Failure::usage(why));
    }
    Ok(())
}

/// True if `target` may be inside the mount of `image`. Writing there would deadlock: the mount
/// waits for us to finish reading, and we wait for the mount to store our writes.
pub fn may_be_in_own_mount(image: &Path, target: &Path) -> bool {
    let has_writer = || File::open(image).is_ok_and(|file| file.try_lock_shared().is_err());
    is_in_a_mount_of_ours(target).unwrap_or(false) && has_writer()
}

#[cfg(all(feature = "mount", target_os = "linux"))]
fn is_in_a_mount_of_ours(target: &Path) -> Option<bool> {
    use std::os::unix::fs::MetadataExt;
    let target = std::path::absolute(target).ok()?;
    let device = target.ancestors().find_map(|dir| fs::metadata(dir).ok())?.dev();
    let mounts = crate::mount::mount_table::all();
    Some(mounts.iter().any(|mount| mount.is_ours && mount.device == device))
}

#[cfg(not(all(feature = "mount", target_os = "linux")))]
fn is_in_a_mount_of_ours(_: &Path) -> Option<bool> {
    None
}

/// A temporary copy of `image`, with holes for its zeroes.
pub fn private_copy(image: &Path) -> fsref_impl::Result<FileDevice> {
    const PIECE: u64 = 64 << 10;
    let (mut from, mut copy) = (File::open(image)?, tempfile::NamedTempFile::new()?);
    let mut piece = Vec::new();
    while (&mut from).take(PIECE).read_to_end(&mut piece)? > 0 {
        match piece.iter().all(|&byte| byte == 0) {
            true => copy.seek(SeekFrom::Start(from.stream_position()?)).map(drop),
            false => copy.write_all(&piece),
        }?;
        piece.clear();
    }
    copy.as_file().set_len(from.stream_position()?)?;
    FileDevice::open(copy.path())
}
