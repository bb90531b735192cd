//! Reading an AFS volume.

use std::collections::hash_map::Entry;
use std::collections::{HashMap, HashSet};

use super::bugs::*;
use super::geometry::Geometry;
use super::mdb::{Mdb, kind};
use super::*;
use crate::disk::Disk;
use crate::error::{Result, ensure, failed, refuse_if};
use crate::volume::{Attributes, Content, Node, Origin, Volume};

/// An open volume. The `id` of a [`Node`] is the number of its first MDB.
pub struct Afs {
    pub(super) disk: Disk,
    pub(super) geometry: Geometry,
    pub(super) rdb: Vec<u8>,
}

/// What the links of a directory reach.
#[derive(Default)]
pub(super) struct Tree {
    pub dhbs: HashMap<u64, Vec<u8>>,
    /// The MDB and the hash of each entry that names one.
    pub entries: Vec<(u64, u64)>,
}

impl Afs {
    pub fn open(disk: Disk) -> Result<Afs> {
        let (geometry, rdb) = Geometry::find(&disk)?;
        ensure(rdb::VERSION.get(&rdb) == 1, "the version is unknown")?;
        // The upper bound keeps every byte offset far from overflowing.
        let possible = geometry.group_size()..1 << 46;
        ensure(possible.contains(&geometry.block_count), "the block count is impossible")?;
        let volume = Afs { disk, geometry, rdb };
        volume.replay_journal()?;
        Ok(volume)
    }

    pub(super) fn block_at(&self, block: u64) -> Result<u64> {
        ensure(block < self.geometry.usable_blocks(), "a block is out of range")?;
        Ok(self.geometry.block_at(block))
    }

    pub(super) fn block(&self, number: u64) -> Result<Vec<u8>> {
        self.disk.read(self.block_at(number)?, self.geometry.block_size)
    }

    /// A block that must end in its checksum.
    pub(super) fn metadata(&self, number: u64) -> Result<Vec<u8>> {
        self.checked(number, false)
    }

    fn checked(&self, number: u64, may_be_early: bool) -> Result<Vec<u8>> {
        let block = self.block(number)?;
        let holds =
            is_sealed(&block) || (may_be_early && has_checksum_at(&block, block.len() - 32));
        ensure(holds, "a checksum is wrong")?;
        Ok(block)
    }

    /// The blocks of a chain that is linked through the field `next`.
    pub(super) fn follow(&self, mut block: u64, next: Field) -> Result<Vec<u64>> {
        let (mut chain, mut met) = (Vec::new(), HashSet::new());
        while block != 0 {
            ensure(met.insert(block), "a chain loops")?;
            chain.push(block);
            block =
                next.get(&self.disk.read(self.block_at(block)?, (next.at + next.width) as u64)?);
        }
        Ok(chain)
    }

    /// The entries in a chain of ACBs or QCBs.
    pub(super) fn list(&self, first: u64, kind: &ListKind) -> Result<Vec<Vec<u8>>> {
        let mut entries = Vec::new();
        for number in
            self.follow(first, kind.next)?.into_iter().take(ONE_LIST_BLOCK.cap(usize::MAX, 1))
        {
            let block = self.checked(number, kind.may_have_early_checksum)?;
            let end = LIST_ENTRIES_AT + kind.count.get(&block) * kind.entry_size;
            ensure(
                end + CHECKSUM_SIZE <= self.geometry.block_size,
                "a block has too many entries",
            )?;
            let used = &block[LIST_ENTRIES_AT as usize..end as usize];
            entries.extend(used.chunks(kind.entry_size as usize).map(<[u8]>::to_vec));
        }
        Ok(entries)
    }

    pub(super) fn tree(&self, dir: &Mdb) -> Result<Tree> {
        let (mut tree, mut met) = (Tree::default(), HashSet::new());
        let mut to_visit = vec![(mdb::CONTENT.get(&dir.header), dhb::ENTRIES_AT, 0)];
        while let Some((block, offset, depth)) = to_visit.pop() {
            if block == 0 || (TREE_STACK_OF_32.on() && depth > 32) {
                continue;
            }
            ensure(met.insert((block, offset)), "a directory's tree loops")?;
            ensure(self.is_entry_offset(offset), "a link names no entry")?;
            let bytes = match tree.dhbs.entry(block) {
                Entry::Occupied(known) => known.into_mut(),
                Entry::Vacant(new) => {
                    new.insert(self.checked(block, !EARLY_CHECKSUM_REJECTED.on())?)
                }
            };
            let entry = &bytes[offset as usize..];
            if dhb::MDB.get(entry) != 0 {
                let mdb = MDB_POINTER_16_BITS.narrow(dhb::MDB.get(entry), 16);
                tree.entries.push((mdb, dhb::HASH.get(entry)));
            }
            for (block, offset) in &dhb::LINKS[..NEXT_LINKS_IGNORED.swap(3, 2)] {
                let offset = LINK_OFFSET_12_BITS.narrow(offset.get(entry), 12);
                to_visit.push((block.get(entry), offset, depth + 1));
            }
        }
        Ok(tree)
    }

    fn is_entry_offset(&self, offset: u64) -> bool {
        offset.checked_sub(dhb::ENTRIES_AT).is_some_and(|within| {
            within.is_multiple_of(dhb::ENTRY_SIZE)
                && within / dhb::ENTRY_SIZE < self.geometry.entries_per_dhb()
        })
    }

    pub(super) fn ddbs(&self, file: &Mdb) -> Result<Vec<u64>> {
        let mut chain = self.follow(mdb::CONTENT.get(&file.header), ddb::NEXT)?;
        if DDBS_SORTED.on() {
            chain.sort_unstable();
        }
        chain.truncate(TWO_DDBS.cap(chain.len(), 2));
        Ok(chain)
    }

    pub(super) fn slots(&self, ddb: &[u8]) -> Vec<u64> {
        (0..self.geometry.slots_per_ddb()).map(|index| ddb::slot(index).get(ddb)).collect()
    }

    fn plain_content(&self, file: &Mdb, size: u64) -> Result<Content> {
        let mut content = Content::default();
        for number in self.ddbs(file)? {
            for block in self.slots(&self.metadata(number)?) {
                let length = self.geometry.block_size.min(size - content.size);
                match block {
                    _ if length == 0 => break,
                    0 => content.push(Origin::Hole, length),
                    _ => content.push(
                        Origin::Stored(self.block_at(DATA_POINTER_16_BITS.narrow(block, 16))?),
                        length,
                    ),
                }
            }
        }
        Ok(content)
    }
}

impl Volume for Afs {
    fn disk(&self) -> &Disk {
        &self.disk
    }

    fn root(&self) -> Result<Node> {
        let behind_gbb = rdb::FIRST_GBB.get(&self.rdb).saturating_add(1);
        let id = ROOT_BEHIND_GBB.swap(rdb::ROOT.get(&self.rdb), behind_gbb);
        ensure(Mdb::read(self, id)?.is_dir(), "the root is no directory")?;
        Ok(Node { name: Vec::new(), is_dir: true, id })
    }

    fn children(&self, dir: &Node) -> Result<Vec<Node>> {
        let node = |(id, _)| {
            let child = Mdb::read(self, id)?;
            let name = child.name().ok_or_else(|| failed("a file has no name"))?.to_vec();
            Ok(Node { name, is_dir: child.is_dir(), id })
        };
        self.tree(&Mdb::read(self, dir.id)?)?.entries.into_iter().map(node).collect()
    }

    fn size(&self, file: &Node) -> Result<u64> {
        Ok(mdb::SIZE.get(&Mdb::read(self, file.id)?.header))
    }

    fn content(&self, file: &Node) -> Result<Content> {
        let file = Mdb::read(self, file.id)?;
        let size = SIZE_32_BITS.narrow(mdb::SIZE.get(&file.header), 32);
        refuse_if(file.algorithm(kind::ENCRYPTION) != 0, "wrong-key")?;
        refuse_if(
            ANY_CAE_MEANS_COMPRESSED.on()
                && file.body(kind::COMPRESSION).is_some_and(|body| body[0] == 0),
            "unsupported",
        )?;
        let content = match file.algorithm(kind::COMPRESSION) {
            0 => self.plain_content(&file, size)?,
            algorithm => {
                refuse_if(algorithm != mdb::KNOWN_ALGORITHM, "unsupported")?;
                self.unpacked_content(&file, size)?
            }
        };
        ensure(content.size == size, "a file is longer than its DDBs")?;
        Ok(content)
    }

    fn attributes(&self, node: &Node) -> Result<Attributes> {
        attributes::describe(self, &Mdb::read(self, node.id)?)
    }
}
