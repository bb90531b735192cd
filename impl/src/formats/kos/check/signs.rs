//! The evidence for other interpretations in the fragments of files.
//!
//! These interpretations change content, so none is chosen if one wrong field explains the signs.

use fsref_spec::kos::{IndexNode, NodeFlags, readings, rules};
use fsref_spec::{Interpretation, Path};

use super::super::fragments::fills_own_extent;
use super::super::table::offset;
use super::Walk;
use crate::Result;
use crate::interface::audit::Sign;
use crate::interface::driver::Node;

/// The evidence so far on whether IDs or slots give the order of fragments.
#[derive(Default)]
pub(super) struct OrderEvidence {
    /// The files whose short extent comes last only by slot.
    signs: Vec<(Node, Path)>,
    /// The files in which the two orders differ by more than lengths can tell.
    open: Vec<(Node, Path)>,
}

impl Walk<'_> {
    /// Takes in the `holders` of the file at `path`: its own node, and then its fragments.
    pub fn weigh_fragments(&mut self, holders: &[Node], path: &Path) -> Result<()> {
        let (table, &[file, first, ..]) = (self.table, holders) else { return Ok(()) };
        let fragments = &holders[1..];
        let is_nested = self.weigh_nesting(file)?;
        let (mut by_id, mut by_slot) = (fragments.to_vec(), fragments.to_vec());
        by_id.sort_by_key(|&slot| table.get(slot).id);
        by_slot.sort();

        let is_own_length = fills_own_extent(table.get(file));
        if table.have_own_lengths(fragments) || table.have_own_lengths(&by_slot) {
            let (reading, sign) = match is_own_length {
                true => (readings::OWN_LENGTHS, Sign::Plain),
                false => (readings::FRAGMENTS_HAVE_LENGTHS, Sign::Telling),
            };
            self.audit.reads_as(reading, IndexNode::length.at(offset(first)), sign);
        }
        // Without these readings, such a file would read as a shorter one that is whole.
        if is_own_length && fragments.iter().any(|&slot| table.get(slot).length > 0) {
            self.depends_on(readings::OWN_LENGTHS, file, path);
            if is_nested {
                self.depends_on(readings::FRAGMENTS_NESTED, file, path);
            }
        }
        if !is_nested && by_id != by_slot {
            self.weigh_orders_of(file, path, by_id, by_slot);
        }
        Ok(())
    }

    /// Follows the chain of fragments below `file`, and says whether any is the child of another.
    fn weigh_nesting(&mut self, file: Node) -> Result<bool> {
        let table = self.table;
        let is_contiguous = |slot| table.get(slot).flags.contains(NodeFlags::CONTIGUOUS);
        let mut level = Vec::from_iter(table.would_be_fragments(file));
        let is_nested = level.iter().any(|&slot| table.nested_in(slot).next().is_some());
        // A node has one parent, so only the file itself could be met again.
        while let [parent] = level[..] {
            self.audit.store.spend(0)?;
            level = table.nested_in(parent).filter(|&child| child != file).collect();
            if let [child] = level[..] {
                // The document gives children only to a node that is not contiguous.
                let is_marked = !is_contiguous(parent) && is_contiguous(child);
                let sign = if is_marked { Sign::Plain } else { Sign::Faint };
                let at = IndexNode::parent.at(offset(child));
                self.audit.reads_as(readings::FRAGMENTS_NESTED, at, sign);
            }
        }
        if level.len() > 1 {
            self.audit.refute(readings::FRAGMENTS_NESTED);
        }
        Ok(is_nested)
    }

    /// Takes in a file whose fragments have one order `by_id` and another `by_slot`.
    fn weigh_orders_of(
        &mut self,
        file: Node,
        path: &Path,
        mut by_id: Vec<Node>,
        mut by_slot: Vec<Node>,
    ) {
        match [&by_id, &by_slot].map(|order| self.table.have_own_lengths(order)) {
            [true, false] => return self.audit.refute(readings::FRAGMENTS_BY_SLOT),
            [false, true] => {
                self.order.signs.push((file, path.clone()));
                let last = by_slot.pop();
                by_id.retain(|&slot| Some(slot) != last);
            }
            _ => {}
        }
        if by_id != by_slot {
            self.order.open.push((file, path.clone()));
        }
    }

    /// One wrong ID gives one sign. That is enough only if no other fragment's place rests on it.
    pub fn weigh_order(&mut self) {
        let OrderEvidence { signs, open } = std::mem::take(&mut self.order);
        let Some(&(first, _)) = signs.first() else { return };
        let sign = if signs.len() > 1 || open.is_empty() { Sign::Telling } else { Sign::Faint };
        self.audit.reads_as(readings::FRAGMENTS_BY_SLOT, offset(first), sign);
        for (file, path) in signs.into_iter().chain(open) {
            self.depends_on(readings::FRAGMENTS_BY_SLOT, file, &path);
        }
    }

    fn depends_on(&mut self, reading: &'static Interpretation, file: Node, path: &Path) {
        self.audit.depends_on(reading, (file, path), rules::AMBIGUOUS_FRAGMENTS, offset(file));
    }
}
