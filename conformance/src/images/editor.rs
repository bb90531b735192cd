//! Edits an image through the names in its map. Checksums are fixed after each change.
//!
//! Recipes are constants, so a name that is not in the map is a bug in a recipe, and panics.

use std::collections::BTreeMap;

use fsref_impl::{Map, MemoryDevice, Region};
use fsref_spec::{Block, Field, Grid, Path, Structure};

pub(super) struct Editor<'a> {
    pub image: &'a MemoryDevice,
    pub map: Map,
}

/// A structure in the image.
#[derive(Clone, Copy)]
pub(super) struct Spot<'a> {
    editor: &'a Editor<'a>,
    pub at: u64,
}

impl<'a> Editor<'a> {
    pub fn new(image: &'a MemoryDevice, map: Map) -> Self {
        Self { image, map }
    }

    /// The regions called `name` that belong to `owner`, or to the volume if that is empty.
    pub fn regions(&self, name: &str, owner: &str) -> impl Iterator<Item = &Region> {
        let is_owner = move |region: &Region| {
            region
                .owner
                .as_ref()
                .map_or(owner.is_empty(), |path| path.as_bytes() == owner.as_bytes())
        };
        self.map.regions.iter().filter(move |region| region.name == name && is_owner(region))
    }

    pub fn area(&self, name: &str, owner: &str) -> Spot<'_> {
        let region =
            self.regions(name, owner).next().unwrap_or_else(|| panic!("{owner:?} has no {name}"));
        self.spot(region.offset)
    }

    /// Each structure of this type that `owner` has, by offset.
    pub fn all<S: Structure>(&self, owner: &str) -> Vec<Spot<'_>> {
        let starts = self
            .regions(S::LAYOUT.name, owner)
            .flat_map(|region| region.range().step_by(S::LAYOUT.size));
        starts.map(|at| self.spot(at)).collect()
    }

    /// Each structure of this type, by owner and then by offset.
    pub fn by_owner<S: Structure>(&self) -> BTreeMap<&Path, Vec<Spot<'_>>> {
        let mut all: BTreeMap<&Path, Vec<Spot>> = BTreeMap::new();
        for region in self.map.regions.iter().filter(|region| region.name == S::LAYOUT.name) {
            let spots = region.range().step_by(S::LAYOUT.size).map(|at| self.spot(at));
            if let Some(owner) = &region.owner {
                all.entry(owner).or_default().extend(spots);
            }
        }
        all
    }

    /// The regions called `name`, whoever owns them.
    pub fn every(&self, name: &str) -> impl Iterator<Item = &Region> {
        self.map.regions.iter().filter(move |region| region.name == name)
    }

    /// Moves the bytes of a block, and leaves zeroes behind.
    pub fn move_block(&self, from: u64, to: u64) {
        let size = self.grid().block_size;
        self.image.overwrite(self.block(to).at, &self.block(from).bytes(size));
        self.image.overwrite(self.block(from).at, &vec![0; size as usize]);
    }

    /// The first structure of this type that `owner` has.
    pub fn of<S: Structure>(&self, owner: &str) -> Spot<'_> {
        self.area(S::LAYOUT.name, owner)
    }

    pub fn spot(&self, at: u64) -> Spot<'_> {
        Spot { editor: self, at }
    }

    pub fn grid(&self) -> Grid {
        self.map.grid.expect("a valid volume has a grid")
    }

    pub fn block(&self, number: u64) -> Spot<'_> {
        self.spot(self.grid().offset(Block(number)))
    }

    /// Puts a CR before each LF of the image, and returns the offset of the first.
    pub fn convert_line_ends(&self) -> u64 {
        let bytes = self.image.bytes(0, fsref_impl::Device::size(self.image) as usize);
        let lines = Vec::from_iter(bytes.split(|&byte| byte == b'\n'));
        let converted = lines.join(&b"\r\n"[..]);
        self.image.resize(converted.len() as u64);
        self.image.overwrite(0, &converted);
        lines[0].len() as u64
    }

    /// Drops `bytes` from the end of the image.
    pub fn cut(&self, bytes: u64) {
        self.image.resize(fsref_impl::Device::size(self.image) - bytes);
    }
}

impl Spot<'_> {
    pub fn plus(self, bytes: u64) -> Self {
        Self { at: self.at + bytes, ..self }
    }

    /// The number of the block that contains this spot.
    pub fn block(self) -> u64 {
        self.editor.grid().block_at(self.at).expect("a spot in a block").0
    }

    pub fn bytes(self, len: u64) -> Vec<u8> {
        self.editor.image.bytes(self.at, len as usize)
    }

    pub fn get(self, field: Field) -> u64 {
        field.read(&self.bytes(field.offset + field.size as u64))
    }

    /// Writes `bytes` here. Like the other editing methods, returns the offset of the change.
    pub fn write(self, bytes: &[u8]) -> u64 {
        self.editor.image.overwrite(self.at, bytes);
        self.editor.map.reseal(self.editor.image, self.at);
        self.at
    }

    pub fn set(self, field: Field, value: u64) -> u64 {
        self.plus(field.offset).write(&field.encode(value))
    }

    pub fn add(self, field: Field, change: i64) -> u64 {
        self.set(field, self.get(field).wrapping_add_signed(change))
    }

    /// Fills a field with `text`, padded with zeroes.
    pub fn text(self, field: Field, text: &[u8]) -> u64 {
        self.plus(field.offset).write(&[text, &vec![0; field.size - text.len()]].concat())
    }

    /// Inverts `bits` in the byte at this spot.
    pub fn flip(self, bits: u8) -> u64 {
        self.write(&[self.bytes(1)[0] ^ bits])
    }

    /// Inverts `bits` in the byte at this spot, without fixing the checksum.
    pub fn damage(self, bits: u8) -> u64 {
        self.editor.image.overwrite(self.at, &[self.bytes(1)[0] ^ bits]);
        self.at
    }
}
