//! Assembles a file's content from its nodes, by our rulings and by other interpretations.

use fsref_spec::kos::{IndexNode, NodeFlags, NodeId, SECTOR_SIZE, readings};
use smallvec::{SmallVec, smallvec};

use super::table::Table;
use crate::interface::driver::Node;

/// The nodes of one file. Most files have one.
pub(super) type Holders = SmallVec<[Node; 2]>;

fn is_nameless_file(node: &IndexNode) -> bool {
    !node.is_directory() && node.name.text().is_empty()
}

fn room(node: &IndexNode) -> u64 {
    node.extent().map_or(0, |extent| extent.len * SECTOR_SIZE)
}

pub(super) fn fills_own_extent(node: &IndexNode) -> bool {
    node.length > 0 && u64::from(node.length) == room(node)
}

fn ends_in_own_extent(node: &IndexNode) -> bool {
    node.length > 0 && u64::from(node.length).next_multiple_of(SECTOR_SIZE) == room(node)
}

impl Table {
    /// The children of a file that could be its fragments, whether or not it is contiguous.
    pub fn would_be_fragments(&self, file: Node) -> impl Iterator<Item = Node> {
        let has_content = self.get(file).length > 0;
        self.children(file).filter(move |&slot| {
            let child = self.get(slot);
            !child.is_directory() && (has_content || child.name.text().is_empty())
        })
    }

    /// The nodes that hold the extents of the one in `slot`, in order: itself and its fragments.
    pub fn holders(&self, slot: Node) -> Holders {
        let mut holders = smallvec![slot];
        if self.get(slot).flags.intersects(NodeFlags::CONTIGUOUS | NodeFlags::DIRECTORY) {
            return holders;
        }
        holders.extend(self.would_be_fragments(slot));
        if self.readings.has(readings::FRAGMENTS_NESTED) {
            // A node has one parent, so only the file itself can be met again.
            let mut next = 1;
            while let Some(&fragment) = holders.get(next) {
                holders.extend(self.nested_in(fragment).filter(|&child| child != slot));
                next += 1;
            }
        }
        if self.readings.has(readings::FRAGMENTS_BY_SLOT) {
            holders[1..].sort();
        }
        holders
    }

    /// The bytes in `file`.
    pub fn length(&self, file: Node) -> u64 {
        let own = |slot| u64::from(self.get(slot).length);
        match self.readings.has(readings::OWN_LENGTHS) && fills_own_extent(self.get(file)) {
            true => self.holders(file).into_iter().map(own).sum(),
            false => own(file),
        }
    }

    /// The nodes that could be fragments of `fragment`.
    pub fn nested_in(&self, fragment: Node) -> impl Iterator<Item = Node> {
        let children = is_nameless_file(self.get(fragment)).then(|| self.children(fragment));
        children.into_iter().flatten().filter(|&child| is_nameless_file(self.get(child)))
    }

    /// True if some node is explained only by another interpretation.
    pub fn has_odd_fragments(&self) -> bool {
        let is_nested = |parent: NodeId| {
            self.find(parent).is_some_and(|parent| is_nameless_file(self.get(parent)))
        };
        let mut fragments =
            self.slots().map(|slot| self.get(slot)).filter(|node| is_nameless_file(node));
        fragments.any(|fragment| fragment.length > 0 || is_nested(fragment.parent))
    }

    /// True if each of `fragments`, in this order, has the length of its own extent. Only the last
    /// extent of a file may end early.
    pub fn have_own_lengths(&self, fragments: &[Node]) -> bool {
        fragments.split_last().is_some_and(|(&last, others)| {
            ends_in_own_extent(self.get(last))
                && others.iter().all(|&slot| fills_own_extent(self.get(slot)))
        })
    }
}
