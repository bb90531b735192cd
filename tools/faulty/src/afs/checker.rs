//! Finding the errors of an AFS volume.

use std::collections::HashMap;

use super::bugs::*;
use super::mdb::{KNOWN_ALGORITHM, Mdb, kind};
use super::reader::Afs;
use super::*;
use crate::disk::Disk;
use crate::error::{Result, ensure};
use crate::field::BitOrder;
use crate::runs::Runs;
use crate::volume::walk;

pub fn check(disk: Disk) -> Result<()> {
    let volume = Afs::open(disk)?;
    let end = volume.geometry.block_at(volume.geometry.usable_blocks());
    ensure(end <= volume.disk.length, "the volume is longer than the image")?;
    let mut checker = Checker { volume: &volume, used: Runs::default() };
    checker.check_descriptors()?;
    let entries = walk(&volume)?;
    // For each entry, the first ACB of the nearest list at or above it.
    let mut nearest_acbs: Vec<u64> = Vec::new();
    for entry in &entries {
        let node = Mdb::read(&volume, entry.node.id)?;
        node.blocks
            .iter()
            .take(LATER_MDBS_NOT_CLAIMED.cap(usize::MAX, 1))
            .try_for_each(|&block| checker.claim(block))?;
        let parent = mdb::PARENT.get(&node.header);
        let is_right =
            parent == entries[entry.parent].node.id || (entry.path.is_empty() && parent == 0);
        ensure(is_right || (FILE_PARENT_UNCHECKED.on() && !node.is_dir()), "a parent is wrong")?;
        let inherited = nearest_acbs.get(entry.parent).copied().unwrap_or(0);
        nearest_acbs.push(checker.check_lists(&node, inherited)?);
        if node.is_dir() { checker.check_directory(&node)? } else { checker.check_file(&node)? }
    }
    checker.check_bitmaps()
}

struct Checker<'a> {
    volume: &'a Afs,
    used: Runs,
}

impl Checker<'_> {
    fn claim(&mut self, block: u64) -> Result<()> {
        self.volume.block_at(block)?;
        self.used.claim(block)
    }

    /// Checks the RDBs, and claims what they point to beside the root and the GBB.
    fn check_descriptors(&mut self) -> Result<()> {
        let volume = self.volume;
        for copy in 0..TWO_RDB_COPIES.cap(rdb::COPIES.get(&volume.rdb), 2) {
            let is_same = volume.metadata(copy)? == volume.rdb;
            ensure(is_same || COPIES_NOT_COMPARED.on(), "the copies of the RDB differ")?;
            self.claim(copy)?;
        }
        let first_rbb = rdb::RBB.get(&volume.rdb);
        (0..volume.geometry.rbb_count()).try_for_each(|index| self.claim(first_rbb + index))?;
        let first = rdb::JOURNAL.get(&volume.rdb);
        match volume.journal()? {
            Some((_, blocks)) => self.used.claim_run(blocks)?,
            None if first != 0 => self.claim(first)?,
            None => {}
        }
        let udb = rdb::UDB.get(&volume.rdb);
        if udb != 0 {
            self.claim(udb)?;
            if volume.block(udb)?.starts_with(b"FSREFUD1") {
                volume.metadata(udb)?;
            }
        }
        Ok(())
    }

    /// Checks a node's access list and quotas, and gives the first ACB that applies to it.
    fn check_lists(&mut self, node: &Mdb, inherited: u64) -> Result<u64> {
        let (acb, qcb) = (node.pointer(kind::ACCESS), node.pointer(kind::QUOTA));
        for (first, kind) in [(acb, &ACB), (qcb, &QCB)] {
            self.volume.list(first, kind)?;
            if !LIST_BLOCKS_NOT_CLAIMED.on() {
                let blocks = self.volume.follow(first, kind.next)?;
                blocks.into_iter().try_for_each(|block| self.claim(block))?;
            }
        }
        if acb == 0 {
            return Ok(inherited);
        }
        let parent = ACB_PARENT.get(&self.volume.block(acb)?);
        ensure(
            parent == inherited || (parent == 0 && ACB_PARENT_ZERO_ACCEPTED.on()),
            "an ACB's parent is wrong",
        )?;
        Ok(acb)
    }

    fn check_directory(&mut self, dir: &Mdb) -> Result<()> {
        let tree = self.volume.tree(dir)?;
        tree.dhbs.keys().try_for_each(|&block| self.claim(block))?;
        for (child, hash) in tree.entries {
            let child = Mdb::read(self.volume, child)?;
            let right = child.name().map(crc);
            let own = child.body(kind::NAME).map(|body| mdb::NAME_HASH.get(body));
            ensure(own == right || NAME_HASH_UNCHECKED.on(), "the hash of a name is wrong")?;
            ensure(Some(hash) == right || ENTRY_HASH_UNCHECKED.on(), "an entry's hash is wrong")?;
        }
        Ok(())
    }

    fn check_file(&mut self, file: &Mdb) -> Result<()> {
        let volume = self.volume;
        let (ddbs, mut previous) = (volume.ddbs(file)?, 0);
        for &number in &ddbs {
            let unchecked = LATER_DDB_CHECKSUMS_UNCHECKED.on() && previous != 0;
            let block = if unchecked { volume.block(number)? } else { volume.metadata(number)? };
            let is_linked = ddb::PREVIOUS.get(&block) == previous || PREVIOUS_UNCHECKED.on();
            ensure(is_linked, "a link to the previous DDB is wrong")?;
            if previous == 0 || !LATER_DDBS_NOT_CLAIMED.on() {
                self.claim(number)?;
            }
            let mut data = volume.slots(&block).into_iter().filter(|&slot| slot != 0);
            data.try_for_each(|slot| self.claim(slot))?;
            previous = number;
        }
        let size = mdb::SIZE.get(&file.header);
        match [kind::COMPRESSION, kind::ENCRYPTION].map(|kind| file.algorithm(kind)) {
            [0, 0] => {
                let slots = ddbs.len() as u64
                    * (volume.geometry.slots_per_ddb() + SLOTS_COUNT_RESERVED_BYTES.swap(0, 1));
                ensure(
                    size.div_ceil(volume.geometry.block_size) <= slots,
                    "a file is longer than its DDBs",
                )
            }
            [0 | KNOWN_ALGORITHM, 0 | KNOWN_ALGORITHM] => {
                volume.unpacked_content(file, size).map(drop)
            }
            // Nothing is known of how someone else's algorithm uses its blocks.
            _ => Ok(()),
        }
    }

    fn check_bitmaps(&mut self) -> Result<()> {
        let (volume, size) = (self.volume, self.volume.geometry.group_size());
        let first_rbb = rdb::RBB.get(&volume.rdb);
        let rbbs = (0..volume.geometry.rbb_count()).map(|index| volume.metadata(first_rbb + index));
        let rbbs = rbbs.collect::<Result<Vec<_>>>()?;
        let mut gbbs = HashMap::new();
        for group in 0..volume.geometry.group_count() {
            if !BitOrder::LowFirst.get(&rbbs[(group / size) as usize], group % size) {
                let number =
                    if group == 0 { rdb::FIRST_GBB.get(&volume.rdb) } else { group * size };
                self.claim(number)?;
                let unchecked = LATER_GBB_CHECKSUMS_UNCHECKED.on() && group > 0;
                gbbs.insert(
                    group,
                    if unchecked { volume.block(number)? } else { volume.metadata(number)? },
                );
            }
        }
        for block in self.used.numbers().take_while(|&block| block < size || !ONLY_GROUP_ZERO.on())
        {
            let gbb = gbbs.get(&(block / size));
            let is_marked = gbb.is_some_and(|gbb| !BitOrder::LowFirst.get(gbb, block % size));
            ensure(is_marked, "a used block is free")?;
        }
        Ok(())
    }
}
