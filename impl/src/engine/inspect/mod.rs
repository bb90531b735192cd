//! Inspecting an image: explaining its bytes, comparing two images, and showing it as a page.
//! Everything here reads the map that the check yields, and knows no format.

mod allocation;
mod diff;
mod explain;
mod page;
mod part;
mod pieces;
mod secrets;
mod words;

use std::ops::Range;

pub use diff::Difference;
pub use explain::Explanation;
use fsref_spec::{Block, Grid};
use pieces::Piece;
use secrets::Secret;

use crate::{Device, Located, Map, Region, Report, Result};

/// A volume that has been checked and mapped. Offsets count from the start of its image.
///
/// ```
/// # use std::sync::Arc;
/// # use fsref_impl::{Context, Inspector, Located, MemoryDevice};
/// # use fsref_spec::{Blueprint, kos};
/// let device = Arc::new(MemoryDevice::new(64 << 10));
/// let located = Located::format(device, &Blueprint::new(kos::DOCUMENT, 64 << 10), Context::fixed(0))?;
///
/// let explanation = Inspector::new(&located)?.explain_byte(8)?;
/// assert!(explanation.to_string().contains("Header.sector_count is 128"));
/// # Ok::<(), fsref_impl::Error>(())
/// ```
pub struct Inspector {
    located: Located,
    report: Report,
    map: Map,
    /// The pieces of the image. Every byte is in exactly one.
    pieces: Vec<Piece>,
    secrets: Vec<Secret>,
}

impl Inspector {
    /// Checks and maps the volume.
    pub fn new(located: &Located) -> Result<Self> {
        let (report, map) = located.map()?;
        let pieces = pieces::flatten(&map.regions, located.window.image().size());
        let inspector = Self { located: located.clone(), report, map, pieces, secrets: Vec::new() };
        Ok(Self { secrets: inspector.find_secrets()?, ..inspector })
    }

    fn image(&self) -> &dyn Device {
        self.located.window.image()
    }

    /// The end of the image, or of a volume that goes on past it as zeroes.
    fn end(&self) -> u64 {
        self.pieces.last().map_or(0, |piece| piece.range.end)
    }

    /// The bytes of a short `range`, with zeroes for those past the image's end.
    fn bytes(&self, range: Range<u64>) -> Result<Vec<u8>> {
        let mut bytes = vec![0; (range.end - range.start) as usize];
        crate::storage::device::read_padded(self.image(), range.start, &mut bytes)?;
        Ok(bytes)
    }

    /// The parts of the pieces that lie in `range`.
    fn pieces_in(&self, range: Range<u64>) -> impl Iterator<Item = Piece> {
        let first = self.pieces.partition_point(|piece| piece.range.end <= range.start);
        self.pieces[first..].iter().map_while(move |piece| piece.within(&range))
    }

    fn piece_at(&self, offset: u64) -> Option<&Piece> {
        self.pieces.get(self.pieces.partition_point(|piece| piece.range.end <= offset))
    }

    fn region(&self, piece: &Piece) -> Option<&Region> {
        piece.region.map(|index| &self.map.regions[index])
    }

    /// The name of a piece, even if it is in no region.
    fn name(&self, piece: &Piece) -> &'static str {
        match self.region(piece) {
            Some(region) => region.name,
            None if self.volume().contains(&piece.range.start) => "unreferenced bytes",
            None => "bytes outside the volume",
        }
    }

    /// The offsets of the volume, as far as its geometry tells.
    fn volume(&self) -> Range<u64> {
        let end = |grid: Grid| grid.offset(grid.blocks.end());
        self.located.offset()..self.map.grid.map_or(u64::MAX, end)
    }

    fn block_at(&self, offset: u64) -> Option<Block> {
        self.map.grid?.block_at(offset)
    }
}
