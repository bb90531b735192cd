//! The blocks that one node takes.

use fsref_spec::Structure;
use fsref_spec::afs::extensions::{CHUNK_BLOCKS, ChunkHeader, KeyTest, TAG_SIZE};
use fsref_spec::afs::text::Attribute;
use fsref_spec::afs::{AcbEntry, AttributeHeader, BlockPointer, Cae, Eae, Fae, Geometry, Tae};

use super::{is_chunked, list};
use crate::cost::{Span, Strictness};
use crate::state::Node;

pub(super) fn blocks(
    geometry: &Geometry,
    node: &Node,
    is_named: bool,
    strictness: Strictness,
) -> Span {
    let content = if node.is_dir() {
        dhbs(geometry, node, strictness)
    } else if is_chunked(node) {
        chunks(geometry, node)
    } else {
        plain(geometry, node, strictness)
    };
    Span::exactly(descriptors(geometry, node, is_named)) + content
}

/// The number of blocks for a node's MDBs and lists.
pub(super) fn descriptors(geometry: &Geometry, node: &Node, is_named: bool) -> u64 {
    let acbs = (list::<AcbEntry>(node, "acl").len() as u64).div_ceil(geometry.acb_entries());
    mdbs(geometry, node, is_named) + acbs + qcbs(geometry, node)
}

pub(super) fn qcbs(geometry: &Geometry, dir: &Node) -> u64 {
    (super::quota::entries(dir).len() as u64).div_ceil(geometry.qcb_entries())
}

/// The fewest DDBs that describe its content.
pub(super) fn ddbs(geometry: &Geometry, file: &Node) -> u64 {
    if is_chunked(file) {
        file.size().div_ceil(geometry.chunk_size()).div_ceil(geometry.chunks_per_ddb())
    } else {
        file.size().div_ceil(geometry.block_size).div_ceil(geometry.ddb_slots())
    }
}

/// Attributes go into MDBs in the order of their types, and the first that does not fit opens the next.
fn mdbs(geometry: &Geometry, node: &Node, is_named: bool) -> u64 {
    let defined = [
        (is_named, Fae::SIZE),
        (true, Tae::SIZE),
        (node.has("acl"), BlockPointer::SIZE),
        (node.has("quota"), BlockPointer::SIZE),
        (node.has("encrypted"), Eae::SIZE + KeyTest::SIZE),
        (node.has("compressed"), Cae::SIZE),
    ];
    let bodies = defined.into_iter().filter(|(is_present, _)| *is_present).map(|(_, size)| size);
    let extra = list::<Attribute>(node, "extra").into_iter().map(|extra| extra.body.len() as u64);
    let (mut count, mut used) = (1, 0);
    for size in bodies.chain(extra).map(|body| AttributeHeader::SIZE + body) {
        (count, used) = if used + size > geometry.attribute_room() {
            (count + 1, size)
        } else {
            (count, used + size)
        };
    }
    count
}

/// The DHBs of a directory. The entries need at least as many as they fill.
///
/// A move has its new entry for a moment beside the old, so the most is that for one slot more. By our
/// rulings an empty DHB is freed unless it is the first. So there is at least one, and no more than
/// there are entries.
pub(super) fn dhbs(geometry: &Geometry, dir: &Node, strictness: Strictness) -> Span {
    let slots = dir.history.slots(strictness);
    let while_moving = Span { most: slots.most + 1, ..slots };
    let blocks = while_moving.in_blocks_of(geometry.dhb_entries(), strictness);
    if strictness != Strictness::Reference {
        return blocks;
    }
    let entries = slots.least;
    Span { least: blocks.least.max(1), most: blocks.most.min(entries).max(1) }
}

/// A reference driver leaves a hole wherever nothing was written.
fn plain(geometry: &Geometry, file: &Node, strictness: Strictness) -> Span {
    let (slots, written) =
        (file.size().div_ceil(geometry.block_size), file.content.occupied(geometry.block_size));
    let data = Span {
        least: written,
        most: if strictness == Strictness::Reference { written } else { slots },
    };
    data + Span::exactly(slots).in_blocks_of(geometry.ddb_slots(), strictness)
}

fn chunks(geometry: &Geometry, file: &Node) -> Span {
    let (count, rest) =
        (file.size().div_ceil(geometry.chunk_size()), file.size() % geometry.chunk_size());
    let overhead = ChunkHeader::SIZE + if file.has("encrypted") { TAG_SIZE } else { 0 };
    let last = if rest > 0 { (overhead + rest).div_ceil(geometry.block_size) } else { 0 };
    let most = file.size() / geometry.chunk_size() * CHUNK_BLOCKS + last;
    let data = Span { least: if file.has("compressed") { count } else { most }, most };
    data + Span::exactly(ddbs(geometry, file))
}
