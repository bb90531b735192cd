//! Listing a host directory in an order that does not depend on the host.

use std::fs::{self, FileType};
use std::io;
use std::path::PathBuf;
use std::time::{SystemTime, UNIX_EPOCH};

use fsref_spec::{Kind, Name, Path, Timestamp};

use super::input::Version;
use crate::interface::census::Census;
use crate::storage::host_file::FileId;
use crate::{Error, Result};

pub(super) const PIPE: &str = "a named pipe";

/// A file or directory to be stored.
pub(super) struct HostEntry {
    pub host: PathBuf,
    pub path: Path,
    pub kind: Kind,
    pub size: u64,
    pub modified: Timestamp,
    pub version: Version,
    id: Option<FileId>,
}

/// A host directory, as it is to be stored.
#[derive(Default)]
pub(super) struct HostTree {
    /// Each directory's entries together and by name, parents first.
    pub entries: Vec<HostEntry>,
    pub census: Census,
    /// The names that the image itself has in it, which are left out.
    pub image_names: Vec<PathBuf>,
}

/// Everything below `top` but the `image` that it is to go into.
pub(super) fn scan(top: Option<&std::path::Path>, image: Option<FileId>) -> Result<HostTree> {
    let mut tree = HostTree::default();
    let mut pending: Vec<_> = top.map(|top| (top.to_owned(), Path::root())).into_iter().collect();
    while let Some((host, path)) = pending.pop() {
        let mut entries = list(&host, &path)?;
        let images = entries.extract_if(.., |entry| image.is_some() && entry.id == image);
        tree.image_names.extend(images.map(|entry| entry.host));
        tree.census.dir_sizes.push(entries.len() as u64);
        for entry in entries.iter().rev() {
            match entry.kind {
                Kind::Dir => pending.push((entry.host.clone(), entry.path.clone())),
                Kind::File => tree.census.file_sizes.push(entry.size),
            }
        }
        tree.entries.extend(entries);
    }
    if top.is_none() {
        tree.census.dir_sizes.push(0);
    }
    Ok(tree)
}

fn list(dir: &std::path::Path, path: &Path) -> Result<Vec<HostEntry>> {
    let found = fs::read_dir(dir).and_then(Iterator::collect::<io::Result<Vec<_>>>);
    let mut found = found.map_err(Error::host(dir))?;
    found.sort_by_cached_key(fs::DirEntry::file_name);
    found
        .iter()
        .map(|entry| describe(entry, path).map_err(|e| Error::Host(entry.path(), e)))
        .collect()
}

fn describe(entry: &fs::DirEntry, dir: &Path) -> io::Result<HostEntry> {
    let metadata = entry.metadata()?;
    if let Some(what) = special(metadata.file_type()) {
        return Err(io::Error::other(format!("is {what}, which no format here can store")));
    }
    let name = Name::new(entry.file_name().as_encoded_bytes()).map_err(io::Error::other)?;
    let (kind, size) =
        if metadata.is_dir() { (Kind::Dir, 0) } else { (Kind::File, metadata.len()) };
    let modified = timestamp(metadata.modified()?);
    let (version, id) = (Version::of(&metadata), FileId::of(&metadata));
    Ok(HostEntry { host: entry.path(), path: dir.join(&name), kind, size, modified, version, id })
}

fn timestamp(time: SystemTime) -> Timestamp {
    let millis = |span: std::time::Duration| i64::try_from(span.as_millis()).unwrap_or(i64::MAX);
    Timestamp::from_millis(
        time.duration_since(UNIX_EPOCH).map_or_else(|e| -millis(e.duration()), millis),
    )
}

/// What a thing is that is neither a file nor a directory.
pub(super) fn special(kind: FileType) -> Option<&'static str> {
    #[cfg(unix)]
    {
        use std::os::unix::fs::FileTypeExt;
        if kind.is_fifo() {
            return Some(PIPE);
        }
        if kind.is_socket() {
            return Some("a socket");
        }
    }
    match kind {
        _ if kind.is_file() || kind.is_dir() => None,
        _ if kind.is_symlink() => Some("a symbolic link"),
        _ => Some("a device"),
    }
}
