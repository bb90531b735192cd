//! Following a chain of blocks, which may loop or break off.

use foldhash::HashSet;
use fsref_spec::{Block, Finding, Run};

use super::Runs;
use crate::Result;

/// A block number, and the offset at which it is stored.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Pointer {
    pub at: u64,
    pub to: Block,
}

/// The result of reading one block of a chain.
pub(crate) enum Link {
    /// The block is valid, and points to another.
    Next(Pointer),
    /// The block is valid, and is the last.
    Last,
    /// The block belongs to the chain, and has damage that ends the chain.
    Damaged(Finding),
    /// The block cannot be read as part of the chain.
    Unreadable(Finding),
}

/// The blocks of a chain, up to the first damage.
pub(crate) struct Followed {
    pub blocks: Runs,
    /// The fault that ends the chain early, if any.
    pub broken: Option<Finding>,
}

/// Calls `read` for each block from `start` on. `looped` describes a pointer that leads back.
pub(crate) fn follow_chain(
    start: Pointer,
    looped: impl FnOnce(Pointer) -> Finding,
    mut read: impl FnMut(Pointer) -> Result<Link>,
) -> Result<Followed> {
    let (mut blocks, mut visited, mut pointer) = (Runs::default(), Visited::default(), start);
    let broken = loop {
        if !visited.insert(pointer.to, &blocks) {
            break Some(looped(pointer));
        }
        let link = read(pointer)?;
        if !matches!(link, Link::Unreadable(_)) {
            blocks.push(pointer.to);
        }
        match link {
            Link::Next(next) => pointer = next,
            Link::Last => break None,
            Link::Damaged(finding) | Link::Unreadable(finding) => break Some(finding),
        }
    };
    Ok(Followed { blocks, broken })
}

/// Why `run` cannot be read: it is not among the blocks that a pointer may name `in_volume`, or
/// not among those of them that are `in_image`.
pub(crate) fn why_out_of_range(unit: &str, run: Run, in_volume: Run, in_image: Run) -> String {
    match in_volume.covers(run) {
        true => format!("the image is cut short before {unit} {run}"),
        false => format!("the {unit} is {run}, not one of {in_image}"),
    }
}

/// Detects a chain that returns to a block. While the chain only ascends, it stores nothing.
#[derive(Default)]
pub(super) struct Visited(Option<HashSet<Block>>);

impl Visited {
    /// True if `block` is new. `so_far` is every block that was inserted before it.
    pub fn insert(&mut self, block: Block, so_far: &Runs) -> bool {
        if self.0.is_none() && so_far.last().is_none_or(|last| last < block) {
            return true;
        }
        self.0.get_or_insert_with(|| so_far.blocks().collect()).insert(block)
    }
}
