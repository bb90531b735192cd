//! The files that are to be stored, from directories, tar files and other images, in an order that
//! does not depend on the host.

mod archive;
mod directory;
mod exclusion;
mod image;
mod selection;

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io;
use std::path::PathBuf;
use std::sync::Arc;

pub(super) use directory::{PIPE, special};
pub use exclusion::Exclusion;
use fsref_spec::{Attributes, Kind, Name, Path, Timestamp};
pub(super) use image::Belongings;
pub(super) use image::Rebuild;
pub use selection::{Selection, Symlinks, own_name};

use super::Content;
use super::input::{Version, whole_file};
use crate::storage::host_file::FileId;
use crate::{Error, Result};

/// A file or directory to be stored.
#[derive(Clone)]
pub(super) struct Entry {
    pub path: Path,
    pub kind: Kind,
    pub size: u64,
    pub modified: Option<Timestamp>,
    /// Those that are to be set once all is stored.
    pub attributes: Attributes,
    pub origin: Origin,
}

/// Where the bytes of an entry are.
#[derive(Clone)]
pub(super) enum Origin {
    /// In a host file of their own.
    File(PathBuf, Version),
    /// From an offset on, in a file that holds many.
    Packed(Arc<Pack>, u64),
}

/// A tar file, or the copy that was made of an image's files.
pub(super) struct Pack {
    pub name: PathBuf,
    pub file: File,
    pub version: Version,
    /// Whether its files are in the form in which the new volume stores them.
    pub is_raw: bool,
}

impl Entry {
    /// The host file that its bytes come from.
    pub fn source(&self) -> &std::path::Path {
        match &self.origin {
            Origin::File(name, _) => name,
            Origin::Packed(pack, _) => &pack.name,
        }
    }

    /// How it is stored, if `wanted` is how host files are.
    pub fn content(&self, wanted: Content) -> Content {
        if matches!(&self.origin, Origin::Packed(pack, _) if pack.is_raw) {
            Content::Raw
        } else {
            wanted
        }
    }
}

/// A tree as it is gathered. A later source is laid over the earlier ones.
pub(super) struct Tree<'a> {
    selection: &'a Selection,
    /// The file that the tree goes into, which is left out of it.
    image: Option<FileId>,
    /// The entries of each directory.
    listings: BTreeMap<Path, BTreeMap<Name, Entry>>,
    /// What the last source that is an image has besides its files.
    pub belongings: Belongings,
    pub warnings: Vec<String>,
}

impl<'a> Tree<'a> {
    pub fn new(selection: &'a Selection, image: Option<FileId>) -> Self {
        let (listings, belongings, warnings) = Default::default();
        Self { selection, image, listings, belongings, warnings }
    }

    /// Adds a directory, a tar file or an image. `-` is standard input.
    pub fn add(&mut self, source: &std::path::Path, rebuild: &Rebuild) -> Result<()> {
        if source.as_os_str() != "-" && fs::metadata(source).map_err(Error::host(source))?.is_dir()
        {
            return self.add_directory(source);
        }
        let file = whole_file(source).map_err(Error::host(source))?;
        match archive::is_tar(&file).map_err(Error::host(source))? {
            true => self.add_archive(source, file),
            false => self.add_image(source, file, rebuild),
        }
    }

    /// A file replaces a file, and two directories become one.
    fn insert(&mut self, entry: Entry) -> Result<()> {
        let Some((dir, name)) = entry.path.split() else { return Ok(()) };
        let listing = self.listings.entry(dir).or_default();
        if let Some(earlier) = listing.get(&name).filter(|earlier| earlier.kind != entry.kind) {
            let other = fsref_spec::text::escape(earlier.source().as_os_str().as_encoded_bytes());
            let kind = if earlier.kind == Kind::Dir { "directory" } else { "file" };
            let why = io::Error::other(format!("{} is a {kind} in {other}", entry.path));
            return Err(Error::Host(entry.source().to_owned(), why));
        }
        listing.insert(name, entry);
        Ok(())
    }

    /// Each directory's entries together and by name, parents first, and how many each one has.
    pub fn take_entries(&mut self) -> (Vec<Entry>, Vec<u64>) {
        let (mut entries, mut dir_sizes) = (Vec::<Entry>::new(), Vec::new());
        let mut pending = vec![Path::root()];
        while let Some(dir) = pending.pop() {
            let listing = self.listings.remove(&dir).unwrap_or_default();
            dir_sizes.push(listing.len() as u64);
            let dirs = listing.values().rev().filter(|entry| entry.kind == Kind::Dir);
            pending.extend(dirs.map(|entry| entry.path.clone()));
            entries.extend(listing.into_values());
        }
        (entries, dir_sizes)
    }
}

fn unstorable(what: &str) -> io::Error {
    io::Error::other(format!("is {what}, which no format here can store"))
}

fn refused_link() -> io::Error {
    io::Error::other(
        "is a symbolic link, which no format here can store; --symlinks can follow or skip it",
    )
}

fn looping_link() -> io::Error {
    io::Error::other("leads back to a directory that it is in")
}
