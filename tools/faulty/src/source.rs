//! The tree on the host from which a writer fills a volume.

use std::fs::{self, File};
use std::io::{Cursor, Read};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use crate::disk::Disk;
use crate::error::{Result, ensure, refuse_if};
use crate::field::is_zero;
use crate::shared_bugs::*;
use crate::volume::Content;

const LONGEST_PATH: usize = 4096;

/// A file or directory of the host.
#[derive(Default)]
pub struct Item {
    pub name: Vec<u8>,
    pub is_dir: bool,
    /// 0 for a directory.
    pub size: u64,
    /// In seconds since 1970.
    pub modified: u64,
    pub parent: usize,
    /// Indexes of items, in the order of their names.
    pub children: Vec<usize>,
    path: PathBuf,
}

/// The root is item 0, and each directory comes before what it holds.
pub struct Source {
    pub items: Vec<Item>,
}

impl Source {
    pub fn scan(dir: &Path) -> Result<Source> {
        // A path that the volume allows may be too long for the host with `dir` in front of it.
        std::env::set_current_dir(dir)?;
        let mut items = vec![Item { is_dir: true, ..Item::default() }];
        let mut parent = 0;
        while parent < items.len() {
            if items[parent].is_dir {
                for child in scan_one(&items[parent].path, parent)? {
                    let index = items.len();
                    items[parent].children.push(index);
                    items.push(child);
                }
            }
            parent += 1;
        }
        Ok(Source { items })
    }
}

fn scan_one(dir: &Path, parent: usize) -> Result<Vec<Item>> {
    let mut items = Vec::new();
    for found in fs::read_dir(if parent == 0 { Path::new(".") } else { dir })? {
        let found = found?;
        let path = dir.join(found.file_name());
        let mut name = found.file_name().as_bytes().to_vec();
        refuse_if(path.as_os_str().len() >= LONGEST_PATH, "name-too-long")?;
        let too_long = LONG_PATHS_SKIPPED.on() && path.as_os_str().len() > 255;
        if too_long || (DOT_FILES_SKIPPED.on() && name.starts_with(b".")) {
            continue;
        }
        if BACKUP_FILES_SKIPPED.on() && name.ends_with(b"~") {
            continue;
        }
        if NAMES_TRIMMED.on() {
            name = name.trim_ascii().to_vec();
        }
        if BACKSLASH_SPLITS_NAME.on() {
            name = name.rsplit(|&byte| byte == b'\\').next().unwrap_or_default().to_vec();
        }
        if TRAILING_DOT_DROPPED.on() && name.len() > 1 {
            name.pop_if(|byte| *byte == b'.');
        }
        let facts = found.metadata()?;
        ensure(facts.is_dir() || facts.is_file(), "only files and directories can be stored")?;
        let is_dir = facts.is_dir();
        let size = if is_dir { 0 } else { facts.len() };
        let modified = u64::try_from(facts.mtime()).unwrap_or(0);
        let mut item = Item { name, is_dir, size, modified, parent, path, children: Vec::new() };
        if !is_dir && is_text_mode() {
            item.size = item.read_all()?.len() as u64;
        }
        items.push(item);
    }
    items.sort_by(|a, b| a.name.cmp(&b.name));
    if NAMES_MERGED_BY_CASE.on() {
        items.sort_by_key(|item| item.name.to_ascii_lowercase());
        items.dedup_by(|a, b| a.name.eq_ignore_ascii_case(&b.name));
    }
    Ok(items)
}

fn is_text_mode() -> bool {
    CRLF_BECOMES_LF.on() || STOPS_AT_BYTE_FF.on()
}

impl Item {
    pub fn read_all(&self) -> Result<Vec<u8>> {
        let mut bytes = fs::read(&self.path)?;
        if CRLF_BECOMES_LF.on() {
            let kept = (0..bytes.len()).filter(|&at| !bytes[at..].starts_with(b"\r\n"));
            bytes = kept.map(|at| bytes[at]).collect();
        }
        if STOPS_AT_BYTE_FF.on() {
            bytes.truncate(bytes.iter().position(|&byte| byte == 0xFF).unwrap_or(bytes.len()));
        }
        Ok(bytes)
    }

    pub fn open(&self) -> Result<Box<dyn Read>> {
        Ok(if is_text_mode() {
            Box::new(Cursor::new(self.read_all()?))
        } else {
            Box::new(File::open(&self.path)?)
        })
    }

    /// Copies the file to its place in a blank image.
    pub fn copy_to(&self, disk: &Disk, place: &Content) -> Result<()> {
        const BUFFER: u64 = 64 * 1024;
        let last_buffer_lost = FULL_LAST_BUFFER_LOST.on() && self.size.is_multiple_of(BUFFER);
        let length = if last_buffer_lost { self.size.saturating_sub(BUFFER) } else { self.size };
        let mut file = self.open()?;
        for piece in place.range(0, length) {
            let mut bytes = vec![0; piece.length as usize];
            file.read_exact(&mut bytes)?;
            // Leaving zeroes out keeps the image sparse.
            if let Some(at) = piece.stored_at().filter(|_| !is_zero(&bytes)) {
                disk.write(at, &bytes)?;
            }
        }
        Ok(())
    }
}
