//! The two levels of bitmaps: RBBs say which groups are set up, and each of those has a GBB.

use std::cell::RefCell;

use fsref_spec::afs::{Rdb, Seal, rules};
use fsref_spec::{Block, Run};

use super::head::{Head, OrDamage};
use crate::Result;
use crate::storage::space::{AllocationMap, BitOrder, Bits, Pointer};
use crate::storage::store::Store;

pub(super) struct Bitmaps {
    head: Head,
    /// The RBB that was read last.
    rbb: RefCell<(Block, Vec<u8>)>,
    /// True if a damaged bitmap is an error. Otherwise it counts as having no free block.
    strict: bool,
}

/// The RBBs. The author's formatter points at the RDB's second copy when it has one.
pub(super) fn rbbs(head: &Head) -> Pointer {
    let first = if head.rdb.rbb < head.present.start { head.present.start } else { head.rdb.rbb };
    head.pointer(Rdb::rbb, first)
}

impl Bitmaps {
    pub fn new(head: &Head) -> Self {
        Self { head: *head, rbb: RefCell::default(), strict: true }
    }

    /// For the checker, which reports damaged bitmaps itself.
    pub fn lenient(head: &Head) -> Self {
        Self { strict: false, ..Self::new(head) }
    }

    pub fn gbb(&self, group: u64) -> Pointer {
        let first = self.head.pointer(Rdb::first_gbb, self.head.rdb.first_gbb);
        if group == 0 { first } else { Pointer { to: Block(group * self.segment_len()), ..first } }
    }

    /// The RBB that has the bit of `group`, and which bit that is.
    pub fn rbb_of(&self, group: u64) -> (Pointer, u64) {
        let first = rbbs(&self.head);
        (
            Pointer { to: first.to.plus(group / self.segment_len()), ..first },
            group % self.segment_len(),
        )
    }

    /// Group 0 holds the RDB, so it is set up whatever its bit says.
    pub fn is_untouched(&self, store: &mut Store, group: u64) -> Result<OrDamage<bool>> {
        let ((pointer, bit), mut cached) = (self.rbb_of(group), self.rbb.borrow_mut());
        if group == 0 {
            return Ok(Ok(false));
        }
        if cached.0 != pointer.to {
            match self.head.block(store, pointer, "RBB")? {
                Ok(bytes) => *cached = (pointer.to, bytes),
                Err(finding) => return Ok(Err(finding)),
            }
        }
        Ok(Ok(cached.1[(bit / 8) as usize] >> (bit % 8) & 1 == 1))
    }

    /// The GBB of a group in which only the GBB itself is used.
    pub fn blank_gbb(&self, group: u64) -> Vec<u8> {
        let mut bytes = vec![0xFF; self.head.grid.block_size as usize];
        bytes[0] = if group == 0 { 0xFF } else { 0xFE };
        bytes
    }

    /// The bytes of a group's GBB, and whether they are on the disk yet.
    pub fn read(&self, store: &mut Store, group: u64) -> Result<OrDamage<(Vec<u8>, bool)>> {
        let pointer = self.gbb(group);
        Ok(match self.is_untouched(store, group)? {
            Err(finding) => Err(finding),
            Ok(true) => Ok((self.blank_gbb(group), false)),
            Ok(false) => match self.head.block(store, pointer, "GBB")? {
                Err(finding)
                    if group > 0
                        && finding.rule == rules::BAD_CHECKSUM
                        && self.is_blank(store, pointer.to)? =>
                {
                    let (rbb, bit) = self.rbb_of(group);
                    let found = format!(
                        "the bit of group {group} is 0, and block {} is all zero",
                        pointer.to
                    );
                    Err(rules::GBB_MISSING.broken(self.head.grid.offset(rbb.to) + bit / 8, found))
                }
                read => read.map(|bytes| (bytes, true)),
            },
        })
    }

    fn is_blank(&self, store: &mut Store, block: Block) -> Result<bool> {
        Ok(self.head.raw(store, block)?.iter().all(|&byte| byte == 0))
    }

    /// An RBB made anew: a group is set up if its first block has a valid checksum.
    pub fn rebuilt_rbb(&self, store: &mut Store, index: u64) -> Result<Vec<u8>> {
        let (mut bytes, first) =
            (vec![0; self.head.grid.block_size as usize], index * self.segment_len());
        for group in
            (first.max(1)..self.groups()).take_while(|group| group - first < self.segment_len())
        {
            let is_untouched = Seal::of(&self.head.raw(store, self.gbb(group).to)?) != Seal::AtEnd;
            BitOrder::LeastFirst.set(&mut bytes, group - first..group - first + 1, is_untouched);
        }
        Ok(self.head.sealed(bytes))
    }

    /// The groups that are in the image, wholly or in part.
    pub fn groups(&self) -> u64 {
        self.head.present.end().0.div_ceil(self.segment_len())
    }
}

impl AllocationMap for Bitmaps {
    fn blocks(&self) -> Run {
        Run::between(Block(0), self.head.present.end())
    }

    fn segment_len(&self) -> u64 {
        self.head.geometry.group_size()
    }

    fn load(&self, store: &mut Store, segment: Run) -> Result<Bits> {
        match self.read(store, segment.start.0 / self.segment_len())? {
            Ok((bytes, _)) => Ok(Bits::from_bytes(&bytes, segment.len).inverted()),
            Err(finding) if finding.rule == rules::GBB_MISSING => {
                Ok(Bits::from_bytes(&self.blank_gbb(1), segment.len).inverted())
            }
            Err(finding) if self.strict => Err(store.corrupt(finding)),
            Err(_) => Ok(Bits::filled(segment.len, true)),
        }
    }

    fn mark(&self, store: &mut Store, run: Run, used: bool) -> Result<()> {
        let (group, first) = (run.start.0 / self.segment_len(), run.start.0 % self.segment_len());
        let (mut bytes, is_set_up) =
            self.read(store, group)?.map_err(|finding| store.corrupt(finding))?;
        BitOrder::LeastFirst.set(&mut bytes, first..first + run.len, !used);
        self.head.save(store, self.gbb(group).to, bytes)?;
        if is_set_up {
            return Ok(());
        }
        let (bit, mut rbb) = (self.rbb_of(group).1, self.rbb.borrow_mut());
        BitOrder::LeastFirst.set(&mut rbb.1, bit..bit + 1, false);
        // All that is allocated in this group later counts on this bit.
        store.transaction.keep_apart();
        store.barrier();
        self.head.save(store, rbb.0, rbb.1.clone())
    }

    fn byte_of(&self, block: Block) -> u64 {
        let gbb = self.gbb(block.0 / self.segment_len()).to;
        self.head.grid.offset(gbb).saturating_add(block.0 % self.segment_len() / 8)
    }
}
