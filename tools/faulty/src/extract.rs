//! The reader: copies a volume's tree into a directory of the host.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::FileExt;
use std::path::Path;

use crate::error::Result;
use crate::field::is_zero;
use crate::shared_bugs::*;
use crate::volume::{Budget, Entry, Volume, walk};

pub fn extract(volume: &dyn Volume, out: &Path) -> Result<()> {
    let entries = walk(volume)?;
    // A path that the volume allows may be too long for the host with `out` in front of it.
    std::env::set_current_dir(out)?;
    let mut budget = Budget::new(volume);
    for entry in &entries[1..] {
        let path = host_path(entry);
        let path = Path::new(OsStr::from_bytes(&path));
        if entry.node.is_dir {
            if !DIRECTORIES_ON_DEMAND.on() {
                fs::create_dir(path)?;
            }
            continue;
        }
        if let Some(parent) = path.parent().filter(|_| DIRECTORIES_ON_DEMAND.on()) {
            fs::create_dir_all(parent)?;
        }
        copy_out(volume, entry, &File::create_new(path)?, &mut budget)?;
    }
    Ok(())
}

fn host_path(entry: &Entry) -> Vec<u8> {
    let mut path = entry.path[1..].to_vec();
    path.truncate(PATH_BUFFER_1024.cap(path.len(), 1023));
    if NAMES_THROUGH_UTF8.on() {
        path = String::from_utf8_lossy(&path).into_owned().into_bytes();
    }
    if DOS_CHARACTERS_REPLACED.on() {
        path.iter_mut().filter(|byte| b":*?".contains(byte)).for_each(|byte| *byte = b'_');
    }
    if NAME_AS_FORMAT_STRING.on() {
        path.dedup_by(|second, first| (*first, *second) == (b'%', b'%'));
    }
    path
}

fn copy_out(volume: &dyn Volume, entry: &Entry, file: &File, budget: &mut Budget) -> Result<()> {
    let mut written = 0;
    for piece in volume.content(&entry.node)?.all() {
        budget.spend(&piece)?;
        if piece.is_hole() {
            written += piece.length;
            continue;
        }
        let mut bytes = volume.read(&piece)?;
        if BYTE_ORDER_MARK_DROPPED.on() && written == 0 && bytes.starts_with(b"\xEF\xBB\xBF") {
            bytes.drain(..3);
        }
        // Leaving zeroes out keeps the file sparse.
        if !is_zero(&bytes) {
            file.write_all_at(&bytes, written)?;
        }
        written += bytes.len() as u64;
    }
    if !FINAL_ZEROES_LOST.on() {
        file.set_len(written)?;
    }
    Ok(())
}
