//! The map of an image: the purpose of each byte.

use std::ops::Range;

use fsref_spec::{Field, Grid, Layout, Path, Run, Structure};

use super::Audit;
use crate::interface::driver::Quirks;
use crate::storage::space::Runs;
use crate::storage::store::Store;
use crate::{MemoryDevice, Result};

/// A function that updates the checksum of a block.
type Seal = fn(&mut [u8]);

/// The purpose of a region.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, serde::Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Role {
    /// Describes the volume as a whole.
    Header,
    /// Records which blocks are used.
    Allocation,
    /// Describes files and directories.
    Metadata,
    /// The content of a file or a slot.
    Content,
    /// Allocated but unused space. It may hold any bytes.
    Slack,
    /// Unallocated space. It may hold any bytes.
    Free,
}

/// A range of bytes with one purpose, such as a structure or an array of structures.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Region {
    /// The region's byte offset in the image.
    pub offset: u64,
    /// The region's length in bytes.
    pub len: u64,
    /// The name of the region's structure, or a short description.
    pub name: &'static str,
    /// The region's purpose.
    pub role: Role,
    /// The layout of the structures in the region, if it has any.
    pub layout: Option<&'static Layout>,
    /// The file or directory that the region belongs to.
    pub owner: Option<Path>,
}

impl Region {
    /// The region's byte range.
    pub fn range(&self) -> Range<u64> {
        self.offset..self.offset.saturating_add(self.len)
    }

    /// Each field of each structure in the region, with the offset of the structure.
    pub fn fields(&self) -> impl Iterator<Item = (u64, Field)> + use<> {
        let range = self.range();
        self.layout.into_iter().flat_map(move |layout| {
            let starts = range.clone().step_by(layout.size);
            starts.flat_map(|start| layout.fields.iter().map(move |&field| (start, field)))
        })
    }

    /// The field that holds the byte at `offset`, with the offset of its structure.
    pub fn field_at(&self, offset: u64) -> Option<(u64, Field)> {
        let layout = self.layout.filter(|_| self.range().contains(&offset))?;
        let within = (offset - self.offset) % layout.size as u64;
        Some((offset - within, *layout.fields.iter().rfind(|field| field.offset <= within)?))
    }
}

/// The regions of a volume, by offset. A region may lie inside a larger one.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Map {
    /// The regions. If two have the same offset, the larger comes first.
    pub regions: Vec<Region>,
    /// The position of the volume's blocks in the image.
    pub grid: Option<Grid>,
    /// The blocks that end in a CRC-32 of their other bytes, by offset.
    pub seals: Vec<Range<u64>>,
    pub(crate) seal: Option<Seal>,
    pub(crate) quirks: Quirks,
}

impl Map {
    /// The smallest region that holds the byte at `offset`.
    pub fn at(&self, offset: u64) -> Option<&Region> {
        let before =
            &self.regions[..self.regions.partition_point(|region| region.offset <= offset)];
        before.iter().rev().find(|region| region.range().contains(&offset))
    }

    /// Updates the checksum that covers the byte at `offset` of `image`, if there is one.
    pub fn reseal(&self, image: &MemoryDevice, offset: u64) {
        if let Some((block, seal)) = self.seal_over(offset) {
            let mut bytes = image.bytes(block.start, (block.end - block.start) as usize);
            seal(&mut bytes);
            image.overwrite(block.start, &bytes);
        }
    }

    /// Stages `bytes` at `offset` of the volume, and updates the checksum that covers them.
    pub(crate) fn patch(&self, store: &mut Store, offset: u64, bytes: &[u8]) -> Result<()> {
        store.write(offset, bytes)?;
        let Some((block, seal)) = self.seal_over(offset + store.origin()) else { return Ok(()) };
        let start = block.start - store.origin();
        let mut bytes = store.bytes(start, block.end - block.start)?;
        seal(&mut bytes);
        store.write(start, &bytes)
    }

    fn seal_over(&self, offset: u64) -> Option<(&Range<u64>, Seal)> {
        let next = self.seals.partition_point(|block| block.end <= offset);
        self.seals.get(next).filter(|block| block.contains(&offset)).zip(self.seal)
    }

    pub(crate) fn sorted(mut self) -> Self {
        self.regions.sort_by_key(|region| (region.offset, std::cmp::Reverse(region.len)));
        self.seals.sort_by_key(|block| block.start);
        self
    }
}

impl Audit {
    pub fn is_charting(&self) -> bool {
        self.map.is_some()
    }

    pub fn chart_grid(&mut self, mut grid: Grid) {
        self.grid = Some(grid);
        grid.origin = grid.origin.saturating_add(self.store.origin());
        self.map.iter_mut().for_each(|map| map.grid = Some(grid));
    }

    /// Puts `count` structures at `offset` on the map.
    pub fn chart<S: Structure>(
        &mut self,
        role: Role,
        offset: u64,
        count: u64,
        owner: Option<&Path>,
    ) {
        let range = offset..offset.saturating_add(count.saturating_mul(S::SIZE));
        self.chart_region(S::LAYOUT.name, role, range, Some(S::LAYOUT), owner);
    }

    /// Puts consecutive structures on the map, as many as fit in `range`.
    pub fn chart_sequence(
        &mut self,
        rest: &'static str,
        layouts: &[&'static Layout],
        mut range: Range<u64>,
        owner: Option<&Path>,
    ) {
        for &layout in layouts {
            let end = range.start + layout.size as u64;
            if end > range.end {
                break;
            }
            self.chart_region(layout.name, Role::Metadata, range.start..end, Some(layout), owner);
            range.start = end;
        }
        self.chart_area(rest, Role::Metadata, range, owner);
    }

    /// Puts bytes without fields on the map.
    pub fn chart_area(
        &mut self,
        name: &'static str,
        role: Role,
        range: Range<u64>,
        owner: Option<&Path>,
    ) {
        self.chart_region(name, role, range, None, owner);
    }

    pub fn chart_blocks(
        &mut self,
        name: &'static str,
        role: Role,
        grid: Grid,
        run: Run,
        owner: Option<&Path>,
    ) {
        self.chart_area(name, role, grid.offset(run.start)..grid.offset(run.end()), owner);
    }

    /// Puts a file of `size` bytes that fills `runs` on the map, and the slack after it.
    pub fn chart_content(&mut self, grid: Grid, runs: &Runs, size: u64, owner: &Path) {
        if self.map.is_none() {
            return;
        }
        let parts = [("content", Role::Content, 0, size), ("slack", Role::Slack, size, u64::MAX)];
        for (name, role, from, len) in parts {
            for (offset, len) in runs.spans(grid, from, len) {
                self.chart_area(name, role, offset..offset.saturating_add(len), Some(owner));
            }
        }
    }

    fn chart_region(
        &mut self,
        name: &'static str,
        role: Role,
        range: Range<u64>,
        layout: Option<&'static Layout>,
        owner: Option<&Path>,
    ) {
        let Some(map) = &mut self.map else { return };
        let len = range.end.min(self.store.size()).saturating_sub(range.start);
        if len > 0 {
            let offset = range.start + self.store.origin();
            map.regions.push(Region { offset, len, name, role, layout, owner: owner.cloned() });
        }
    }
}
