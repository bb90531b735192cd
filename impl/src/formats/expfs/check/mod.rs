//! The walk over an eXpFS disk.

mod blocks;
mod content;
mod inodes;
mod root_file;
mod users;

use fsref_spec::expfs::{Inode, Machine, rules};
use fsref_spec::xsm::WORD_SIZE;
use fsref_spec::{Block, Path, Run};

use super::file::FileBlocks;
use super::tables::Tables;
use super::{FREE_LIST, slots_of};
use crate::Result;
use crate::formats::xsm::image_end::{self, EndRules};
use crate::interface::audit::{Audit, Role, SpaceRules};
use crate::interface::driver::Node;
use crate::storage::space::AllocationMap;

const END: EndRules = EndRules { partial_block: rules::PARTIAL_BLOCK, cut_short: rules::CUT_SHORT };
const SPACE: SpaceRules =
    SpaceRules { used_marked_free: rules::USED_MARKED_FREE, leak: rules::LEAK };

/// An inode in use.
struct File {
    node: Node,
    inode: Inode,
    path: Path,
    blocks: FileBlocks,
}

impl File {
    /// The offset of its inode.
    fn at(&self) -> u64 {
        Inode::offset(self.node.0)
    }
}

pub(super) fn disk(audit: &mut Audit, machine: Machine) -> Result<()> {
    let (blocks, slots) = (machine.grid().blocks.len, slots_of(machine));
    let has_tables = image_end::check(audit, &END, blocks, Machine::TABLES.end(), &slots)?;
    chart_areas(audit, machine);
    if !has_tables {
        return Ok(());
    }
    let tables = Tables::load(&mut audit.store)?;
    users::check(audit, &tables);
    let files = inodes::check(audit, &tables)?;
    root_file::check(audit, &tables, &files);
    blocks::check(audit, &files)?;
    files.iter().try_for_each(|file| content::check(audit, file))?;
    FREE_LIST.check(audit, rules::INVALID_FREE_LIST_ENTRY, |_| rules::SYSTEM_MARKED_FREE)?;
    swap_marks(audit)?;
    audit.reconcile(&SPACE, machine.grid(), &FREE_LIST)?;
    files.iter().for_each(|file| blocks::check_system_area(audit, file));
    Ok(())
}

fn chart_areas(audit: &mut Audit, machine: Machine) {
    let grid = machine.grid();
    audit.chart_grid(grid);
    let system = Run::between(Block(0), Machine::USER_AREA.start);
    audit.chart_blocks("reserved words", Role::Header, grid, system, None);
    audit.chart_blocks("swap area", Role::Slack, grid, Machine::SWAP, None);
    let behind_swap = Run::between(Machine::SWAP.end(), grid.blocks.end());
    audit.chart_blocks("unallocated block", Role::Slack, grid, behind_swap, None);
    for (slot, blocks) in slots_of(machine) {
        audit.chart_blocks(slot, Role::Content, grid, blocks, None);
    }
}

fn swap_marks(audit: &mut Audit) -> Result<()> {
    let marks = FREE_LIST.marks(&mut audit.store)?;
    for block in Machine::SWAP.blocks() {
        let (at, mark) = (FREE_LIST.byte_of(block), marks[block.0 as usize]);
        if mark.strict_number() != Some(0) {
            let found =
                format!("the entry of block {block} is {mark}, so no page is ever swapped there");
            audit.flag_in_row(rules::SWAP_MARKED_USED, at..at + WORD_SIZE, at, found);
        }
    }
    Ok(())
}
