//! Finding the errors of an XOS disk.

use super::bugs::*;
use super::reader::{Xos, number};
use super::*;
use crate::disk::Disk;
use crate::error::{Result, ensure};
use crate::runs::Runs;
use crate::volume::walk;

pub fn check(disk: Disk, upstream: bool) -> Result<()> {
    let volume = Xos::open(disk, upstream)?;
    let layout = volume.layout;
    let free_list = volume.block(layout.free_list)?;
    // A word that is neither 0 nor 1 keeps its block from being given out, like 1.
    let is_marked = |block: u64| !matches!(number(word(block).bytes(&free_list)), Ok(0));
    if !SYSTEM_MARKS_UNCHECKED.on() {
        let end = layout.system_end - LAST_SYSTEM_MARK_UNCHECKED.swap(0, 1);
        ensure((0..end).all(is_marked), "a block of the system is free")?;
    }
    if SWAP_MARKS_REJECTED.on() {
        ensure(!(FIRST_SWAP_BLOCK..BLOCK_COUNT).any(is_marked), "a swap block is marked used")?;
    }
    let user_start = INIT_BLOCKS_ALLOWED.swap(layout.first_user_block, layout.system_end);
    let user_end = FIRST_SWAP_BLOCK_ALLOWED.swap(FIRST_SWAP_BLOCK, FIRST_SWAP_BLOCK + 1);
    let user_end = LAST_USER_BLOCK_REJECTED.cap(user_end, FIRST_SWAP_BLOCK - 1);
    let mut used = Runs::default();
    for file in &walk(&volume)?[1..] {
        let basic = volume.basic_block(file.node.id)?;
        let mut data = volume.data_blocks(file.node.id)?;
        if REPEATS_WITHIN_FILE_ACCEPTED.on() {
            data.sort_unstable();
            data.dedup();
        }
        let data = data.into_iter().map(|block| (block, false));
        for (block, is_basic) in data.chain([(basic, true)]) {
            let in_user_area = (user_start..user_end).contains(&block);
            ensure(in_user_area, "a file has a block outside the user area")?;
            if !(is_basic && BASIC_BLOCKS_NOT_CLAIMED.on()) {
                used.claim(block)?;
            }
            if !(is_basic && BASIC_MARK_UNCHECKED.on()) {
                ensure(is_marked(block), "a used block is free")?;
            }
        }
    }
    Ok(())
}
