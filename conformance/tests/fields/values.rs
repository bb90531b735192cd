//! The values that a field is given.

use std::collections::BTreeSet;

use fsref_spec::Shape;

use crate::case::Case;
use crate::table::Entry;

/// `edge` and its two neighbours.
pub fn around(edges: &[u64]) -> Vec<u64> {
    edges.iter().flat_map(|edge| [edge.wrapping_sub(1), *edge, edge.wrapping_add(1)]).collect()
}

/// The sizes on each side of those that need as many blocks as the old one.
pub fn size_edges(case: &Case) -> Vec<u64> {
    let size = case.sample.grid.block_size;
    let most = case.old.next_multiple_of(size);
    around(&[most, most.saturating_sub(size)])
}

/// Each side of the volume's ends, the structure's own block, and the first and the last block of
/// each kind among its owner's and among the rest.
pub fn blocks(case: &Case) -> Vec<u64> {
    let (sample, edges) = (case.sample, case.sample.edge_blocks());
    let mut blocks = around(&[sample.grid.blocks.start.0 + 1, sample.end()]);
    blocks.extend(sample.block_at(case.at));
    let kind = |block: u64| (sample.kind(block), sample.owner(block) == case.owner);
    let kinds: Vec<_> = edges.into_iter().map(|block| (kind(block), block)).collect();
    let (mut firsts, mut lasts) = (BTreeSet::new(), BTreeSet::new());
    blocks.extend(kinds.iter().filter(|(kind, _)| firsts.insert(kind)).map(|(_, block)| block));
    blocks
        .extend(kinds.iter().rev().filter(|(kind, _)| lasts.insert(kind)).map(|(_, block)| block));
    blocks
}

/// Every value for the field of `case` but the one that it has.
pub fn all(case: &Case, entry: &Entry) -> BTreeSet<Vec<u8>> {
    let (field, old, size) = (case.field, case.old, case.field.size);
    let mut numbers: Vec<u64> = entry.numbers.iter().flat_map(|numbers| numbers(case)).collect();
    let mut values: Vec<Vec<u8>> = entry.texts.iter().map(|text| text.to_vec()).collect();
    values.extend([vec![0; size], vec![0xFF; size]]);
    let flipped = |index: usize, bits: u8| {
        let mut bytes = case.bytes.clone();
        bytes[index] ^= bits;
        bytes
    };
    match field.shape {
        Shape::Flags => numbers.extend((0..8 * size).map(|bit| old ^ 1 << bit)),
        Shape::Number | Shape::Pointer => {
            numbers.extend(around(&[1, old]));
            // A comparison in too few bits misses these.
            values.extend([flipped(size / 2, 1), flipped(size - 1, 0x80)]);
        }
        Shape::Decimal => {
            numbers.extend(around(&[u64::MAX, 1, old]));
            numbers.push(old.wrapping_add(1 << 32));
            values.extend([b"abc".to_vec(), b"30x".to_vec(), flipped(size - 1, b'7')]);
        }
        Shape::Text => {
            values.extend([".", "..", "...", "/", "x/y", "x/", "x", "é"].map(Vec::from));
            values.extend([vec![b'n'; size], vec![b'n'; size - 1], flipped(size - 1, b'/')]);
            values.extend(case.siblings().take(1).chain(case.siblings().last()).map(Vec::from));
        }
        _ => values.extend([flipped(0, 1), flipped(size / 2, 0x10), flipped(size - 1, 0x80)]),
    }
    values.extend(numbers.into_iter().map(|number| field.encode(number)));
    values.iter_mut().for_each(|bytes| bytes.resize(size, 0));
    values.into_iter().filter(|bytes| *bytes != case.bytes).collect()
}
