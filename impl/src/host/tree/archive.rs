//! A tar file as a source. It is untrusted: its paths and links never leave it, and nothing is sized
//! by what it claims.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::sync::Arc;

use fsref_spec::text::escape;
use fsref_spec::{Kind, Name, Path, Timestamp};
use tar::EntryType;

use super::{Entry, Origin, Pack, Symlinks, Tree, looping_link, refused_link, unstorable};
use crate::host::input::Version;
use crate::host::preserve::attributes_from;
use crate::{Error, Result};

const RECORD: u64 = 512;
/// As many links as Linux follows for one path.
const MOST_HOPS: usize = 40;
/// Deep names and followed links multiply the paths. They may take this many bytes, and so many
/// more for each byte of the tar file.
const PATH_BYTES: (u64, u64) = (64 << 20, 4);
/// What an entry takes besides its path.
const ENTRY_BYTES: u64 = 128;

#[derive(Clone, Default)]
struct Member {
    body: Body,
    modified: Option<Timestamp>,
    mode: Option<u32>,
}

#[derive(Clone, Default)]
enum Body {
    #[default]
    Dir,
    File {
        offset: u64,
        size: u64,
    },
    Link(Vec<u8>),
    Unstorable(&'static str),
}

/// The members of each directory.
struct Members {
    listings: BTreeMap<Path, BTreeMap<Name, Member>>,
    bytes_left: u64,
}

/// Whether it begins with a header, or is an archive of nothing.
pub(super) fn is_tar(mut file: &File) -> io::Result<bool> {
    const LONGEST_EMPTY: u64 = 20 * RECORD;
    let mut start = Vec::new();
    file.take(LONGEST_EMPTY + 1).read_to_end(&mut start)?;
    file.rewind()?;
    let Some(first) = start.first_chunk::<{ RECORD as usize }>() else { return Ok(false) };
    let (header, mut summed) = (tar::Header::from_byte_slice(first), tar::Header::new_old());
    summed.as_mut_bytes().copy_from_slice(first);
    summed.set_cksum();
    let is_empty = start.len() as u64 <= LONGEST_EMPTY && start.iter().all(|&byte| byte == 0);
    Ok(is_empty || header.cksum().ok() == summed.cksum().ok())
}

fn about(path: &dyn std::fmt::Display, why: io::Error) -> io::Error {
    io::Error::other(format!("{path}: {why}"))
}

fn cut_short() -> io::Error {
    io::Error::other("the tar file is cut short")
}

impl Members {
    fn read(file: &File, len: u64) -> io::Result<Self> {
        let bytes_left = PATH_BYTES.0.saturating_add(len.saturating_mul(PATH_BYTES.1));
        let mut members = Self { listings: BTreeMap::new(), bytes_left };
        let (mut archive, mut end) = (tar::Archive::new(file), 0);
        let damaged = |why: io::Error| {
            let why = escape(why.to_string().as_bytes());
            io::Error::other(format!("the tar file is damaged or cut short: {why:.200}"))
        };
        for entry in archive.entries_with_seek().map_err(damaged)? {
            let mut entry = entry.map_err(damaged)?;
            let data_end = entry.raw_file_position().checked_add(entry.size());
            let is_sparse = entry.header().entry_type() == EntryType::GNUSparse;
            let name = escape(&entry.path_bytes());
            if is_sparse {
                return Err(about(&name, io::Error::other(SPARSE)));
            }
            end = data_end.filter(|&end| end <= len).ok_or_else(cut_short)?;
            members.add(&mut entry).map_err(|why| about(&format_args!("{name:.200}"), why))?;
        }
        // A pipe that breaks between two members leaves no other sign.
        let (mut file, mut mark) = (file, [0; RECORD as usize]);
        file.seek(SeekFrom::Start(end.next_multiple_of(RECORD)))?;
        file.read_exact(&mut mark).map_err(|_| cut_short())?;
        Ok(members)
    }

    fn add(&mut self, entry: &mut tar::Entry<&File>) -> io::Result<()> {
        if entry.header().entry_type() == EntryType::XGlobalHeader {
            return Ok(());
        }
        let name = entry.path_bytes().into_owned();
        let seconds = entry.header().mtime().ok().map(Timestamp::from_unsigned);
        let modified = extended_time(entry)?.or(seconds);
        let target = entry.link_name_bytes().unwrap_or_default();
        let body = match entry.header().entry_type() {
            EntryType::Directory => Body::Dir,
            EntryType::Regular if name.ends_with(b"/") => Body::Dir,
            EntryType::Regular | EntryType::Continuous => {
                Body::File { offset: entry.raw_file_position(), size: entry.size() }
            }
            EntryType::Symlink if target.len() <= Path::MAX_BYTES => Body::Link(target.into()),
            EntryType::Link => {
                let earlier = Path::parse(&target).ok().and_then(|path| self.get(&path));
                let earlier = earlier.filter(|member| !matches!(member.body, Body::Dir));
                earlier
                    .ok_or_else(|| io::Error::other("is a hard link to no earlier file"))?
                    .body
                    .clone()
            }
            EntryType::Char | EntryType::Block => Body::Unstorable("a device"),
            EntryType::Fifo => Body::Unstorable(super::PIPE),
            _ => Body::Unstorable("a member of an unknown kind"),
        };
        let path = Path::parse(&name).map_err(io::Error::other)?;
        self.insert(&path, Member { body, modified, mode: entry.header().mode().ok() })
    }

    fn get(&self, path: &Path) -> Option<&Member> {
        let (dir, name) = path.split()?;
        self.listings.get(&dir)?.get(&name)
    }

    fn spend(&mut self, path: &Path) -> io::Result<()> {
        let left = self.bytes_left.checked_sub(ENTRY_BYTES + path.as_bytes().len() as u64);
        self.bytes_left = left.ok_or_else(|| io::Error::other("the tree is too large"))?;
        Ok(())
    }

    /// A later member replaces an earlier one. The directories above it need not be members.
    fn insert(&mut self, path: &Path, mut member: Member) -> io::Result<()> {
        let mut path = path.clone();
        while let Some((dir, name)) = path.split() {
            self.spend(&path)?;
            let has_listing = self.listings.contains_key(&dir);
            let is_dir = matches!(member.body, Body::Dir);
            let earlier =
                self.listings.entry(dir.clone()).or_default().insert(name, member.clone());
            if earlier.is_some_and(|earlier| matches!(earlier.body, Body::Dir) != is_dir) {
                return Err(io::Error::other(format!("{path} is a directory and also a file")));
            }
            if has_listing || self.get(&dir).is_some_and(|dir| matches!(dir.body, Body::Dir)) {
                break;
            }
            (path, member) = (dir, Member::default());
        }
        Ok(())
    }

    /// What the link in `dir` with this `target` leads to. A `/` in front is the top of the archive.
    fn resolve(&self, dir: &Path, target: &[u8]) -> io::Result<Path> {
        let outside = || io::Error::other("is a link to nothing in the tar file");
        let (mut here, mut ahead, mut hops) = (dir.clone(), Vec::new(), 0);
        let mut link = Some(target);
        loop {
            if let Some(target) = link.take() {
                hops += 1;
                if hops > MOST_HOPS {
                    return Err(io::Error::other("is a link in a loop of links"));
                }
                here = if target.starts_with(b"/") { Path::root() } else { here };
                ahead.extend(target.rsplit(|&byte| byte == b'/'));
            }
            match ahead.pop() {
                None => return Ok(here),
                Some(b"" | b".") => {}
                Some(b"..") => here = here.split().ok_or_else(outside)?.0,
                Some(name) => {
                    let next = here.join(&Name::new(name).map_err(|_| outside())?);
                    match &self.get(&next).ok_or_else(outside)?.body {
                        Body::Link(target) => link = Some(target),
                        _ => here = next,
                    }
                }
            }
        }
    }
}

const SPARSE: &str = "is stored sparse; make the tar file without --sparse";

/// The time in a member's PAX header, which may have a fraction or lie before 1970.
fn extended_time(entry: &mut tar::Entry<&File>) -> io::Result<Option<Timestamp>> {
    let mut time = None;
    for record in entry.pax_extensions()?.into_iter().flatten() {
        let record = record?;
        if record.key_bytes().starts_with(b"GNU.sparse.") {
            return Err(io::Error::other(SPARSE));
        }
        if record.key_bytes() == b"mtime" {
            let (seconds, fraction) =
                record.value().map_or(("", ""), |text| text.split_once('.').unwrap_or((text, "")));
            time = format!("{seconds}{fraction:0<3.3}").parse().ok().map(Timestamp::from_millis);
        }
    }
    Ok(time)
}

/// A directory of the archive that is yet to be listed.
struct Pending {
    /// Where it is in the archive, and where it goes. A link that is followed makes them differ.
    real: Path,
    path: Path,
    /// The real places of the links that were followed on the way to it.
    links: Vec<Path>,
}

impl Tree<'_> {
    pub(super) fn add_archive(&mut self, name: &std::path::Path, file: File) -> Result<()> {
        let version = Version::of(&file.metadata().map_err(Error::host(name))?);
        let mut members = Members::read(&file, version.len).map_err(Error::host(name))?;
        let pack = Arc::new(Pack { name: name.to_owned(), file, version, is_raw: false });
        let mut pending = vec![Pending { real: Path::root(), path: Path::root(), links: vec![] }];
        while let Some(dir) = pending.pop() {
            for (own, member) in members.listings.get(&dir.real).cloned().unwrap_or_default() {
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
        if self.selection.excludes(&place.path, Kind::File) {
            return Ok(None);
        }
        if let Body::Link(target) = &member.body {
            match self.selection.symlinks {
                Symlinks::Refuse => return Err(refused_link()),
                Symlinks::Skip => return Ok(None),
                Symlinks::Follow if place.links.contains(&place.real) => return Err(looping_link()),
                Symlinks::Follow if place.links.len() == MOST_HOPS => return Err(looping_link()),
                Symlinks::Follow => place.links.push(place.real.clone()),
            }
            let dir = place.real.split().map_or(Path::root(), |(dir, _)| dir);
            place.real = members.resolve(&dir, target)?;
            member = members.get(&place.real).cloned().unwrap_or_default();
        }
        let (kind, offset, size) = match member.body {
            Body::File { offset, size } => (Kind::File, offset, size),
            Body::Unstorable(what) => return Err(unstorable(what)),
            _ => (Kind::Dir, 0, 0),
        };
        if self.selection.excludes(&place.path, kind) {
            return Ok(None);
        }
        let mode = member.mode.filter(|_| self.selection.preserve);
        let entry = Entry {
            path: place.path.clone(),
            kind,
            size,
            modified: member.modified,
            attributes: mode
                .map(|mode| attributes_from(kind, mode, member.modified))
                .unwrap_or_default(),
            origin: Origin::Packed(pack.clone(), offset),
        };
        pending.extend((kind == Kind::Dir).then_some(place));
        Ok(Some(entry))
    }
}
