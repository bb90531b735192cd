//! What following a chain of blocks takes.

use foldhash::HashSet;
use fsref_spec::{Block, Run};

use super::Runs;

/// A block number, and the offset at which it is stored.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Pointer {
    pub at: u64,
    pub to: Block,
}

/// Why `run` cannot be read: it is not among the blocks that a pointer may name `in_volume`, or
/// not among those of them that are `in_image`.
pub(crate) fn why_out_of_range(unit: &str, run: Run, in_volume: Run, in_image: Run) -> String {
    match in_volume.covers(run) {
        true => format!("the image is cut short before {unit} {run}"),
        false => format!("the {unit} is {run}, not one of {in_image}"),
    }
}

/// Tells when a chain comes back to a block. While the chain only ascends, it keeps nothing.
#[derive(Default)]
pub(crate) struct Visited(Option<HashSet<Block>>);

impl Visited {
    /// Whether `block` is new. `so_far` is every block that was inserted before it.
    pub fn insert(&mut self, block: Block, so_far: &Runs) -> bool {
        if self.0.is_none() && so_far.last().is_none_or(|last| last < block) {
            return true;
        }
        self.0.get_or_insert_with(|| so_far.blocks().collect()).insert(block)
    }
}
