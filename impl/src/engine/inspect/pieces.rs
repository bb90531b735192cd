//! The map's regions, which nest, as pieces that do not.

use std::ops::Range;

use crate::Region;

/// Bytes that all have the same innermost region.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Piece {
    pub range: Range<u64>,
    /// The region's index in the map, or `None` for bytes that the walk never reached.
    pub region: Option<usize>,
}

impl Piece {
    pub fn within(&self, range: &Range<u64>) -> Option<Self> {
        let range = self.range.start.max(range.start)..self.range.end.min(range.end);
        (!range.is_empty()).then_some(Self { range, region: self.region })
    }
}

/// Cuts an image of `size` bytes wherever one of the sorted `regions` begins or ends.
pub(super) fn flatten(regions: &[Region], size: u64) -> Vec<Piece> {
    let end = regions.iter().map(|region| region.range().end).fold(size, u64::max);
    let (mut pieces, mut open, mut done) = (Vec::new(), Vec::<usize>::new(), 0);
    for (index, until) in regions.iter().map(|region| region.offset).chain([end]).enumerate() {
        while done < until {
            while open.pop_if(|last| regions[*last].range().end <= done).is_some() {}
            let region = open.last().copied();
            let end = region.map_or(until, |inner| regions[inner].range().end.min(until));
            pieces.push(Piece { range: done..end, region });
            done = end;
        }
        open.push(index);
    }
    pieces
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use crate::{Map, Region, Role};

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn each_byte_is_in_one_piece_of_its_innermost_region(
            spans in prop::collection::vec((0..60u64, 1..30u64), 0..12),
        ) {
            let region = |&(offset, len): &(u64, u64)| {
                Region { offset, len, name: "", role: Role::Slack, layout: None, owner: None }
            };
            let map = Map { regions: spans.iter().map(region).collect(), ..Map::default() }.sorted();
            let mut next = 0;
            for piece in super::flatten(&map.regions, 100) {
                prop_assert_eq!(piece.range.start, next);
                next = piece.range.end;
                let found = piece.region.map(|index| map.regions[index].range());
                for offset in piece.range {
                    prop_assert_eq!(&found, &map.at(offset).map(Region::range));
                }
            }
            prop_assert_eq!(next, 100);
        }
    }
}
