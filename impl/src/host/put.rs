//! Storing host files and whole directories in a volume that exists.

use std::io::Read;

use fsref_spec::{Kind, Name, Path};

use super::convert::{blame_stream, put_stream};
use super::feed::with_contents;
use super::input::is_the_image;
use super::preserve::{Keeper, attributes_of};
use super::tree::{Entry, Tree};
use super::{Content, Input, Selection};
use crate::storage::host_file::FileId;
use crate::{Error, Result, Volume};

/// Stores a series of files in one volume. Each file is stored whole or not at all, and a refusal
/// leaves the earlier ones in place.
pub struct Put<'a> {
    volume: &'a mut Volume,
    content: Content,
    selection: &'a Selection,
    keeper: Keeper,
}

impl<'a> Put<'a> {
    /// Prepares to store files in `volume`.
    pub fn new(volume: &'a mut Volume, content: Content, selection: &'a Selection) -> Self {
        Self { volume, content, selection, keeper: Keeper::default() }
    }

    /// Stores `input` at `path`.
    pub fn file(&mut self, input: Input, path: &Path) -> Result<()> {
        let original = input.original().filter(|file| self.selection.preserve && file.is_file());
        let attributes = original.map(attributes_of).unwrap_or_default();
        input.put(self.volume, path, self.content)?;
        self.keeper.keep(self.volume, path, &attributes)
    }

    /// Stores what is in the host directory `source` in the directory `path`, which is made if need
    /// be. `image` is the host file that holds the volume.
    pub fn directory(
        &mut self,
        source: &std::path::Path,
        path: &Path,
        image: &std::path::Path,
    ) -> Result<()> {
        let image = std::fs::metadata(image).ok();
        let selection = self.selection.inside(source);
        let mut tree = Tree::new(&selection, image.as_ref().and_then(FileId::of));
        tree.add_directory(source)?;
        let (mut entries, _) = tree.take_entries();
        tree.warnings.into_iter().for_each(|warning| self.volume.warn(warning));
        for entry in &mut entries {
            let names = entry.path.names().map(Name::from_bytes_lossy);
            entry.path = names.fold(path.clone(), |dir, name| dir.join(&name));
        }
        let own = std::fs::metadata(source).map_err(Error::host(source))?;
        self.volume.mkdir_unless_there(path)?;
        with_contents(&entries, |contents| {
            entries.iter().try_for_each(|entry| self.store(entry, contents))
        })?;
        for entry in entries.iter().rev() {
            self.keeper.keep(self.volume, &entry.path, &entry.attributes)?;
        }
        if self.selection.preserve && !path.is_root() {
            self.keeper.keep(self.volume, path, &attributes_of(&own))?;
        }
        Ok(())
    }

    fn store(&mut self, entry: &Entry, contents: &mut dyn Read) -> Result<()> {
        if entry.kind == Kind::Dir {
            return self.volume.mkdir_unless_there(&entry.path);
        }
        // The file behind a loop device is the image too.
        if std::fs::metadata(entry.source()).is_ok_and(|file| self.volume.lies_in(&file)) {
            return Err(is_the_image(entry.source()));
        }
        put_stream(self.volume, contents, entry.size, &entry.path, self.content)
            .map_err(|error| blame_stream(error, entry.source()))
    }

    /// Adds warnings to the volume about the attributes that it could not store.
    pub fn finish(self) {
        self.keeper.finish(self.volume);
    }
}
