//! A valid image with its map, and what can be asked of them.

use std::sync::Arc;

use fsref_conformance::{Reference, Script, Subject};
use fsref_impl::{Located, Map, MemoryDevice, Placement, Region, Role, Window};
use fsref_spec::{Block, Field, Grid, Layout, Path, Profile, Structure};

#[derive(Clone)]
pub struct Sample {
    pub profile: Profile,
    pub image: MemoryDevice,
    pub map: Map,
    pub grid: Grid,
}

/// One structure in a sample.
#[derive(Clone, Copy)]
pub struct Site<'a> {
    pub sample: &'a Sample,
    pub layout: &'static Layout,
    pub owner: Option<&'a Path>,
    pub at: u64,
}

pub fn locate(image: &MemoryDevice, profile: Profile) -> Located {
    Located::assume(Window::new(Arc::new(image.clone()), 0, None), profile)
}

impl Sample {
    /// Runs the lines of `script`, which have semicolons between them, on a new volume. From the
    /// line `scatter` on, files take every other block.
    pub fn new(profile: Profile, size_and_options: &str, script: &str) -> Self {
        let parse = |lines: &str| {
            let text = format!("mkfs {profile} {size_and_options}\n{}", lines.replace(';', "\n"));
            Script::parse(text.as_bytes()).unwrap()
        };
        let mut subject = Reference::new(&parse("").blueprint).unwrap();
        for part in script.split("scatter") {
            for op in parse(part).ops {
                let outcome = subject.apply(&op).unwrap();
                assert!(matches!(outcome, Some(Ok(_))), "{}: {outcome:?}", Script::line(&op));
            }
            subject.volume.place(Placement::Scattered);
        }
        let image = (*subject.device).clone();
        let (report, map) = locate(&image, profile).map().unwrap();
        assert_eq!(report.findings, [], "{profile} {size_and_options}");
        Self { profile, image, grid: map.grid.unwrap(), map }
    }

    pub fn sites(&self) -> impl Iterator<Item = Site<'_>> {
        self.map.regions.iter().flat_map(|region| self.sites_in(region))
    }

    fn sites_in<'a>(&'a self, region: &'a Region) -> impl Iterator<Item = Site<'a>> {
        let owner = region.owner.as_ref();
        region.layout.into_iter().flat_map(move |layout| {
            let starts = region.range().step_by(layout.size);
            starts.map(move |at| Site { sample: self, layout, owner, at })
        })
    }

    pub fn all<S: Structure>(&self) -> impl Iterator<Item = Site<'_>> {
        self.named(S::LAYOUT.name).flat_map(|region| self.sites_in(region))
    }

    pub fn named(&self, name: &'static str) -> impl Iterator<Item = &Region> {
        self.map.regions.iter().filter(move |region| region.name == name)
    }

    /// The smallest region without fields that holds the byte at `offset`.
    pub fn area(&self, offset: u64) -> Option<&Region> {
        let holds = |region: &&Region| region.layout.is_none() && region.range().contains(&offset);
        self.map.regions.iter().rfind(holds)
    }

    pub fn offset(&self, block: u64) -> u64 {
        self.grid.offset(Block(block))
    }

    pub fn block_at(&self, offset: u64) -> Option<u64> {
        self.grid.block_at(offset).map(|block| block.0)
    }

    /// The block behind the last.
    pub fn end(&self) -> u64 {
        self.grid.blocks.end().0
    }

    /// What the map calls the start of `block`.
    pub fn kind(&self, block: u64) -> &'static str {
        self.area(self.offset(block)).map_or("", |region| region.name)
    }

    pub fn owner(&self, block: u64) -> Option<&Path> {
        self.map.at(self.offset(block))?.owner.as_ref()
    }

    pub fn is_free(&self, block: u64) -> bool {
        self.map.at(self.offset(block)).is_some_and(|region| region.role == Role::Free)
    }

    /// The first and the last block of every region, which are each side of every edge.
    pub fn edge_blocks(&self) -> Vec<u64> {
        let ends =
            self.map.regions.iter().flat_map(|region| [region.offset, region.range().end - 1]);
        let mut blocks: Vec<_> = ends.filter_map(|offset| self.block_at(offset)).collect();
        blocks.sort_unstable();
        blocks.dedup();
        blocks
    }

    pub fn read(&self, structure: u64, field: Field) -> u64 {
        field.read(&self.image.bytes(structure, field.offset as usize + field.size))
    }

    pub fn paths(&self) -> impl Iterator<Item = &Path> {
        self.map.regions.iter().filter_map(|region| region.owner.as_ref())
    }
}

impl Site<'_> {
    pub fn get(&self, field: Field) -> u64 {
        self.sample.read(self.at, field)
    }

    pub fn holds<S: Structure>(&self) -> bool {
        self.layout.name == S::LAYOUT.name
    }

    pub fn block(&self) -> u64 {
        self.sample.block_at(self.at).unwrap()
    }

    pub fn is_upstream(&self) -> bool {
        self.sample.profile.is_upstream()
    }

    pub fn is_root(&self) -> bool {
        self.owner == Some(&Path::root())
    }

    pub fn has_children(&self) -> bool {
        self.sample.paths().any(|path| self.is_above(Some(path)))
    }

    /// Whether `path` is reached only through its owner.
    pub fn is_above(&self, path: Option<&Path>) -> bool {
        path.zip(self.owner).is_some_and(|(path, own)| path != own && path.is_inside(own))
    }

    /// Whether `path` is its owner or leads to that.
    pub fn is_within(&self, path: Option<&Path>) -> bool {
        path.zip(self.owner).is_some_and(|(path, own)| path == own || own.is_inside(path))
    }

    /// The names of the other entries in its owner's directory.
    pub fn siblings(&self) -> impl Iterator<Item = &[u8]> {
        fn split(path: &Path) -> (&[u8], &[u8]) {
            let bytes = path.as_bytes();
            bytes.split_at(bytes.iter().rposition(|&byte| byte == b'/').map_or(0, |at| at + 1))
        }
        let own = self.owner.map(split);
        self.sample.paths().map(split).filter_map(move |(dir, name)| {
            own.filter(|own| dir == own.0 && name != own.1 && !name.is_empty()).map(|_| name)
        })
    }
}
