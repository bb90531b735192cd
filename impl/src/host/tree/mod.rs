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
use fsref_spec::{Attributes, FORMATS, Kind, Name, Path, Profile, Refusal, Timestamp};
pub(super) use image::Rebuild;
pub use selection::{Selection, Symlinks, own_name};

use super::Content;
use super::input::{Version, whole_file};
use super::rebuild::SourceImage;
use crate::storage::host_file::FileId;
use crate::{DirEntry, Error, Result};

/// A file or directory to be stored.
#[derive(Clone)]
pub(super) struct Entry {
    pub path: Path,
    pub kind: Kind,
    pub size: u64,
    pub modified: Option<Timestamp>,
    /// The attributes from the host, which are set after all files are stored.
    pub attributes: Attributes,
    /// The attributes that the entry has in a source image.
    pub inherited: Attributes,
    pub origin: Origin,
}

/// The location of an entry's bytes.
#[derive(Clone)]
pub(super) enum Origin {
    /// In a host file of their own.
    File(PathBuf, Version),
    /// From an offset on, in a file that holds many.
    Packed(Arc<Pack>, u64),
    /// In an image.
    Image { image: Arc<SourceImage>, item: Box<DirEntry>, has_holes: bool },
    /// In an image as words, and here as text.
    Text { image: Arc<SourceImage>, text: Arc<[u8]>, changes_words: bool },
    /// Nowhere: the file from this source is stored empty, as it must not be stored as plaintext.
    Withheld(PathBuf),
}

/// A tar file.
pub(super) struct Pack {
    pub name: PathBuf,
    pub file: File,
    pub version: Version,
}

impl Entry {
    /// The host file that its bytes come from.
    pub fn source(&self) -> &std::path::Path {
        match &self.origin {
            Origin::File(name, _) | Origin::Withheld(name) => name,
            Origin::Image { image, .. } | Origin::Text { image, .. } => &image.name,
            Origin::Packed(pack, _) => &pack.name,
        }
    }

    /// The conversion for this entry in a volume of `profile`. `wanted` applies to host files.
    pub fn content(&self, wanted: Content, profile: Profile) -> Content {
        match &self.origin {
            Origin::Image { image, .. } if image.located.profile().format() == profile.format() => {
                Content::Raw
            }
            _ => wanted,
        }
    }

    /// Replaces `earlier`, and keeps the attributes that `earlier` has in an image. This entry's
    /// own attributes win, unless they would change how the file is protected.
    fn take_the_place_of(&mut self, earlier: Self) -> Result<()> {
        let mut kept = earlier.inherited;
        if self.kind == Kind::File {
            if kept.contains_key("read-only") {
                return Err(Error::from(Refusal::ReadOnly).at(&self.path));
            }
            kept.remove("modified");
        }
        kept.retain(|key, _| !self.attributes.contains_key(key));
        let protects = |key: &str| {
            FORMATS
                .iter()
                .any(|format| format.attribute(key).is_ok_and(|own| own.protection.is_some()))
        };
        self.inherited.retain(|key, _| !(protects(key) && kept.contains_key(key)));
        kept.append(&mut self.inherited);
        self.inherited = kept;
        Ok(())
    }
}

/// The tree that is being gathered. A later source overrides the earlier ones.
pub(super) struct Tree<'a> {
    selection: &'a Selection,
    /// The file that the tree goes into, which is left out of it.
    image: Option<FileId>,
    /// The entries of each directory.
    listings: BTreeMap<Path, BTreeMap<Name, Entry>>,
    /// The sources that are images.
    pub images: Vec<Arc<SourceImage>>,
    pub warnings: Vec<String>,
}

impl<'a> Tree<'a> {
    pub fn new(selection: &'a Selection, image: Option<FileId>) -> Self {
        Self {
            selection,
            image,
            listings: BTreeMap::new(),
            images: Vec::new(),
            warnings: Vec::new(),
        }
    }

    /// Adds a directory, a tar file or an image. `-` is standard input.
    pub fn add(&mut self, source: &std::path::Path, rebuild: &Rebuild) -> Result<()> {
        if source.as_os_str() != "-" && fs::metadata(source).map_err(Error::host(source))?.is_dir()
        {
            return self.add_directory(source);
        }
        let file =
            whole_file(source, rebuild.caller.passphrase.is_some()).map_err(Error::host(source))?;
        match archive::is_tar(&file).map_err(Error::host(source))? {
            true => self.add_archive(source, file),
            false => self.add_image(source, file, rebuild),
        }
    }

    /// A file replaces a file as `put` does, and two directories become one.
    fn insert(&mut self, mut entry: Entry) -> Result<()> {
        let Some((dir, name)) = entry.path.split() else { return Ok(()) };
        let listing = self.listings.entry(dir).or_default();
        if let Some(earlier) = listing.get(&name).filter(|earlier| earlier.kind != entry.kind) {
            let other = fsref_spec::text::escape(earlier.source().as_os_str().as_encoded_bytes());
            let kind = if earlier.kind == Kind::Dir { "directory" } else { "file" };
            let why = io::Error::other(format!("{} is a {kind} in {other}", entry.path));
            return Err(Error::Host(entry.source().to_owned(), why));
        }
        if let Some(earlier) = listing.remove(&name) {
            entry.take_the_place_of(earlier)?;
        }
        listing.insert(name, entry);
        Ok(())
    }

    /// Takes the entries, grouped by directory and sorted, parents first, and each directory's
    /// count.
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
