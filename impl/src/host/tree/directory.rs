//! A host directory as a source.

use std::fs::{self, DirEntry, FileType, Metadata};
use std::io;
use std::path::PathBuf;

use fsref_spec::text::escape;
use fsref_spec::{Kind, Name, Path, Timestamp};

use super::{Entry, Origin, Symlinks, Tree, looping_link, refused_link, unstorable};
use crate::host::input::Version;
use crate::host::preserve::attributes_of;
use crate::storage::host_file::FileId;
use crate::{Error, Result};

pub const PIPE: &str = "a named pipe";

/// A directory that is yet to be listed.
struct Pending {
    host: PathBuf,
    path: Path,
    /// The real paths of this directory and its ancestors, if links are followed.
    ancestors: Vec<PathBuf>,
}

impl Tree<'_> {
    pub fn add_directory(&mut self, top: &std::path::Path) -> Result<()> {
        let mut pending =
            vec![Pending { host: top.to_owned(), path: Path::root(), ancestors: Vec::new() }];
        while let Some(Pending { host, path, mut ancestors }) = pending.pop() {
            if self.selection.symlinks == Symlinks::Follow {
                let real = host.canonicalize().map_err(Error::host(&host))?;
                if ancestors.contains(&real) {
                    return Err(Error::Host(host, looping_link()));
                }
                ancestors.push(real);
            }
            let found = fs::read_dir(&host).and_then(Iterator::collect::<io::Result<Vec<_>>>);
            let mut found = found.map_err(Error::host(&host))?;
            found.sort_by_cached_key(DirEntry::file_name);
            for each in &found {
                let entry = self.describe(each, &path).map_err(|why| Error::Host(each.path(), why));
                let Some(entry) = entry? else { continue };
                if entry.kind == Kind::Dir {
                    let (path, ancestors) = (entry.path.clone(), ancestors.clone());
                    pending.push(Pending { host: each.path(), path, ancestors });
                }
                self.insert(entry)?;
            }
        }
        Ok(())
    }

    /// `None` if it is left out.
    fn describe(&mut self, found: &DirEntry, dir: &Path) -> io::Result<Option<Entry>> {
        let name = Name::new(found.file_name().as_encoded_bytes()).map_err(io::Error::other)?;
        let (path, host) = (dir.join(&name), found.path());
        let metadata = self.through_link(found);
        let is_dir = matches!(&metadata, Ok(Some(metadata)) if metadata.is_dir());
        let kind = if is_dir { Kind::Dir } else { Kind::File };
        // What is left out is never a reason to refuse.
        if self.selection.excludes(&path, kind) {
            return Ok(None);
        }
        let Some(metadata) = metadata? else { return Ok(None) };
        if self.image.is_some() && FileId::of(&metadata) == self.image {
            let name = escape(host.as_os_str().as_encoded_bytes());
            self.warnings.push(format!("{name} is the image itself, and is left out"));
            return Ok(None);
        }
        if let Some(what) = special(metadata.file_type()) {
            return Err(unstorable(what));
        }
        Ok(Some(Entry {
            path,
            kind,
            size: if kind == Kind::Dir { 0 } else { metadata.len() },
            modified: Some(Timestamp::of_host(metadata.modified()?)),
            attributes: if self.selection.preserve {
                attributes_of(&metadata)
            } else {
                Default::default()
            },
            inherited: Default::default(),
            origin: Origin::File(host, Version::of(&metadata)),
        }))
    }

    fn through_link(&self, found: &DirEntry) -> io::Result<Option<Metadata>> {
        let own = found.metadata()?;
        let dangling = |why| io::Error::other(format!("is a link that cannot be followed: {why}"));
        match self.selection.symlinks {
            _ if !own.is_symlink() => Ok(Some(own)),
            Symlinks::Refuse => Err(refused_link()),
            Symlinks::Follow => fs::metadata(found.path()).map(Some).map_err(dangling),
            Symlinks::Skip => Ok(None),
        }
    }
}

/// Names the type of something that is neither a file nor a directory. Links have been followed.
pub fn special(kind: FileType) -> Option<&'static str> {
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
    (!kind.is_file() && !kind.is_dir()).then_some("a device")
}
