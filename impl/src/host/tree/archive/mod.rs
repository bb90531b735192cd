//! A tar file as a source. It is untrusted: its paths and links never leave it, and nothing is sized
//! by what it claims.

mod header;
mod members;
mod pax;
mod reader;

use std::fs::File;
use std::io::{self, Read, Seek};
use std::sync::Arc;

use fsref_spec::{Kind, Path};
use header::{Header, RECORD};
use members::{Body, MOST_HOPS, Member, Members};

use super::{Entry, Origin, Pack, Symlinks, Tree, looping_link, refused_link};
use crate::host::input::Version;
use crate::host::preserve::attributes_from;
use crate::{Error, Result};

/// True if `file` begins with a tar header, even a damaged one, or is an empty archive.
pub(super) fn is_tar(mut file: &File) -> io::Result<bool> {
    const LONGEST_EMPTY: u64 = 20 * RECORD;
    let mut start = Vec::new();
    file.take(LONGEST_EMPTY + 1).read_to_end(&mut start)?;
    file.rewind()?;
    let Some(first) = start.first_chunk().copied().map(Header) else { return Ok(false) };
    let is_empty = start.len() as u64 <= LONGEST_EMPTY && start.iter().all(|&byte| byte == 0);
    Ok(is_empty || first.has_magic() || first.has_right_checksum())
}

fn about(path: &dyn std::fmt::Display, why: io::Error) -> io::Error {
    io::Error::other(format!("{path}: {why}"))
}

/// A directory of the archive that is yet to be listed.
struct Pending {
    /// The directory's path in the archive. It differs from `path` if a link was followed.
    real: Path,
    path: Path,
    /// The real places of the links that were followed on the way to it.
    links: Vec<Path>,
}

impl Pending {
    /// If `member` is a link, replaces it by what it leads to.
    fn follow(&mut self, members: &Members, member: &mut Member) -> io::Result<()> {
        let Body::Link(target) = &member.body else { return Ok(()) };
        let is_looping = self.links.contains(&self.real) || self.links.len() == MOST_HOPS;
        self.links.push(self.real.clone());
        let dir = self.real.split().map_or(Path::root(), |(dir, _)| dir);
        self.real = members.resolve(&dir, target)?;
        *member = members.get(&self.real).cloned().unwrap_or_default();
        if is_looping { Err(looping_link()) } else { Ok(()) }
    }
}

impl Tree<'_> {
    pub(super) fn add_archive(&mut self, name: &std::path::Path, file: File) -> Result<()> {
        let version = Version::of(&file.metadata().map_err(Error::host(name))?);
        let mut members = Members::read(&file, version.len).map_err(Error::host(name))?;
        let pack = Arc::new(Pack { name: name.to_owned(), file, version });
        let mut pending = vec![Pending { real: Path::root(), path: Path::root(), links: vec![] }];
        while let Some(dir) = pending.pop() {
            for (own, member) in members.listing(&dir.real) {
                let (real, path) = (dir.real.join(&own), dir.path.join(&own));
                let next = Pending { real, path: path.clone(), links: dir.links.clone() };
                let taken = self.take_member(&mut members, &pack, member, next, &mut pending);
                let entry = taken.map_err(|why| Error::host(name)(about(&path, why)))?;
                entry.map_or(Ok(()), |entry| self.insert(entry))?;
            }
        }
        Ok(())
    }

    /// `None` if it is left out. A directory is added to `pending`.
    fn take_member(
        &self,
        members: &mut Members,
        pack: &Arc<Pack>,
        mut member: Member,
        mut place: Pending,
        pending: &mut Vec<Pending>,
    ) -> io::Result<Option<Entry>> {
        members.spend(&place.path)?;
        let mut followed = Ok(());
        if self.selection.symlinks == Symlinks::Follow {
            followed = place.follow(members, &mut member);
        }
        let kind = if matches!(member.body, Body::Dir) { Kind::Dir } else { Kind::File };
        // What is left out is never a reason to refuse.
        if self.selection.excludes(&place.path, kind) {
            return Ok(None);
        }
        followed?;
        let (offset, size) = match member.body {
            Body::File { offset, size } => (offset, size),
            Body::Dir => (0, 0),
            Body::Link(_) if self.selection.symlinks == Symlinks::Skip => return Ok(None),
            Body::Link(_) => return Err(refused_link()),
            Body::Refused(why) => return Err(why()),
        };
        let mode = member.mode.filter(|_| self.selection.preserve);
        let entry = Entry {
            path: place.path.clone(),
            kind,
            size,
            modified: member.modified,
            attributes: mode
                .map(|mode| attributes_from(kind, mode, member.modified))
                .unwrap_or_default(),
            inherited: Default::default(),
            origin: Origin::Packed(pack.clone(), offset),
        };
        pending.extend((kind == Kind::Dir).then_some(place));
        Ok(Some(entry))
    }
}
