//! Reading a kOS.FS volume.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::bugs::*;
use super::*;
use crate::disk::Disk;
use crate::error::{Result, ensure, failed};
use crate::field::until_nul;
use crate::volume::{Attributes, CHUNK, Content, Node, Volume};

/// An open volume. The `id` of a [`Node`] is its slot in the index.
pub struct Kos {
    pub(super) disk: Disk,
    pub(super) header: Vec<u8>,
    /// The valid nodes by slot.
    pub(super) nodes: BTreeMap<u64, IndexNode>,
    /// The slots of the valid nodes by the ID of their parent.
    pub(super) slots_by_parent: HashMap<u64, BTreeSet<u64>>,
    pub(super) bitmap_at: u64,
    pub(super) data_at: u64,
    pub(super) data_sectors: u64,
}

impl Kos {
    pub fn open(disk: Disk) -> Result<Kos> {
        let header = disk.read(0, SECTOR)?;
        ensure(header::MAGIC.bytes(&header) == SIGNATURE, "the magic is missing")?;
        ensure(header::MAJOR_VERSION.get(&header) == 1, "the version is unknown")?;
        let index_sectors = header::INDEX_SECTORS.get(&header);
        let bitmap_sectors = BITMAP_SECTORS_COMPUTED.swap(
            header::BITMAP_SECTORS.get(&header),
            header::BITMAP_BYTES.get(&header).div_ceil(SECTOR),
        );
        let data_start = 1 + INDEX_SECTORS_8_BITS.narrow(index_sectors, 8) + bitmap_sectors;
        let data_sectors = header::SECTOR_COUNT.get(&header).saturating_sub(data_start);
        ensure(index_sectors.min(bitmap_sectors).min(data_sectors) > 0, "an area is empty")?;
        let index_count = header::INDEX_COUNT.get(&header);
        ensure(index_count <= index_sectors * NODES_PER_SECTOR, "the index is too small")?;
        let mut volume = Kos {
            disk,
            header,
            nodes: BTreeMap::new(),
            slots_by_parent: HashMap::new(),
            bitmap_at: (1 + index_sectors) * SECTOR,
            data_at: data_start * SECTOR,
            data_sectors,
        };
        volume.load_index(LAST_NODE_UNREAD.swap(index_count, index_count.saturating_sub(1)))?;
        Ok(volume)
    }

    fn load_index(&mut self, count: u64) -> Result<()> {
        const BATCH: u64 = CHUNK / NODE_SIZE;
        let count = INDEX_BUFFER_64K.cap(count, 128 * NODES_PER_SECTOR);
        for first in (0..count).step_by(BATCH as usize) {
            let length = BATCH.min(count - first) * NODE_SIZE;
            let bytes = self.disk.read(SECTOR + first * NODE_SIZE, length)?;
            for (slot, found) in (first..).zip(bytes.as_chunks().0) {
                if has(found, ANY_FLAG_MEANS_VALID.swap(flag::VALID, u64::MAX)) {
                    self.remember(slot, *found);
                } else if INDEX_ENDS_AT_GAP.on() {
                    return Ok(());
                }
            }
        }
        Ok(())
    }

    pub(super) fn remember(&mut self, slot: u64, index_node: IndexNode) {
        let parent = IDS_READ_AS_16_BITS.narrow(node::PARENT.get(&index_node), 16);
        self.slots_by_parent.entry(parent).or_default().insert(slot);
        self.nodes.insert(slot, index_node);
    }

    pub(super) fn node(&self, slot: u64) -> Result<&IndexNode> {
        self.nodes.get(&slot).ok_or_else(|| failed("a node is gone"))
    }

    fn slots_below(&self, id: u64) -> impl Iterator<Item = u64> {
        self.slots_by_parent.get(&IDS_READ_AS_16_BITS.narrow(id, 16)).into_iter().flatten().copied()
    }

    /// The slots of a file's fragments, in the order of their data.
    pub(super) fn fragments(&self, slot: u64) -> Result<Vec<u64>> {
        let file = self.node(slot)?;
        if has(file, flag::CONTIGUOUS | flag::DIRECTORY) {
            return Ok(Vec::new());
        }
        let mut slots: Vec<u64> = self.slots_below(node::ID.get(file)).collect();
        slots.retain(|&fragment| fragment > slot || !FRAGMENTS_ONLY_BEHIND.on());
        slots.sort_by_key(|fragment| node::ID.get(&self.nodes[fragment]));
        slots.truncate(ONE_FRAGMENT.cap(slots.len(), 1));
        Ok(slots)
    }

    pub(super) fn extents(&self, slot: u64) -> Result<Vec<Extent>> {
        let slots = [slot].into_iter().chain(self.fragments(slot)?);
        let with_data = slots
            .map(|slot| &self.nodes[&slot])
            .filter(|n| has(n, flag::HAS_DATA) || EXTENT_WITHOUT_FLAG.on());
        let extents = with_data.map(|holder| {
            let first = FIRST_SECTOR_READ_AS_16_BITS.narrow(node::FIRST_SECTOR.get(holder), 16);
            first..first + SECTOR_COUNT_16_BITS.narrow(node::SECTOR_COUNT.get(holder), 16)
        });
        Ok(extents.filter(|extent| !(SECTOR_ZERO_MEANS_NONE.on() && extent.start == 0)).collect())
    }

    pub(super) fn bitmap(&self) -> Result<Vec<u8>> {
        let length = self.data_sectors.div_ceil(8);
        ensure(self.bitmap_at + length <= self.data_at, "the bitmap is too small")?;
        self.disk.read(self.bitmap_at, length)
    }

    pub(super) fn is_bootloader(&self, index_node: &IndexNode) -> bool {
        node::ID.get(index_node) == header::BOOTLOADER.get(&self.header)
    }

    fn entry(&self, slot: u64) -> Result<Node> {
        let found = self.node(slot)?;
        let field = node::NAME.bytes(found);
        ensure(field.contains(&0), "a name has no end")?;
        let mut name = NAME_PADDING_TRIMMED.swap(until_nul(field), field).to_vec();
        name.retain(|&byte| byte != 0);
        if NAME_ENDS_AT_HIGH_BYTE.on() {
            name.truncate(name.iter().take_while(|byte| byte.is_ascii()).count());
        }
        let is_dir = DIRECTORY_FLAGS_EXACT.swap(
            has(found, flag::DIRECTORY),
            node::FLAGS.get(found) == flag::DIRECTORY | flag::VALID,
        );
        Ok(Node { name, is_dir, id: slot })
    }
}

impl Volume for Kos {
    fn disk(&self) -> &Disk {
        &self.disk
    }

    fn root(&self) -> Result<Node> {
        let is_root =
            |found: &IndexNode| node::ID.get(found) == ROOT_ID && has(found, flag::DIRECTORY);
        let slot = self.slots_below(0).find(|slot| is_root(&self.nodes[slot]));
        let slot = ROOT_IN_FIRST_SLOT.swap(slot, Some(0));
        let id = slot.ok_or_else(|| failed("the root is missing"))?;
        Ok(Node { name: Vec::new(), is_dir: true, id })
    }

    fn children(&self, dir: &Node) -> Result<Vec<Node>> {
        self.slots_below(ID_IS_SLOT.swap(node::ID.get(self.node(dir.id)?), dir.id + 1))
            .filter(|&slot| slot > dir.id || !ENTRIES_ONLY_BEHIND.on())
            .filter(|slot| !(DEVICES_SKIPPED.on() && has(&self.nodes[slot], flag::DEVICE)))
            .map(|slot| self.entry(slot))
            .collect()
    }

    fn content(&self, file: &Node) -> Result<Content> {
        let found = self.node(file.id)?;
        let mut size = node::LENGTH.get(found);
        if TAIL_FROM_LAST_SECTOR.on() && has(found, flag::CONTIGUOUS) {
            size += node::SECTOR_COUNT.get(found).saturating_sub(size.div_ceil(SECTOR)) * SECTOR;
        }
        let mut content = Content::default();
        for extent in self.extents(file.id)? {
            let end = self.data_sectors - LAST_DATA_SECTOR_REJECTED.swap(0, 1);
            ensure(extent.end <= end, "an extent leaves the data area")?;
            let at = DATA_OFFSET_32_BITS.narrow(self.data_at + extent.start * SECTOR, 32);
            content.push_stored(at, (extent.end - extent.start) * SECTOR, size);
        }
        ensure(content.size == size, "a file is longer than its extents")?;
        Ok(content)
    }

    fn attributes(&self, of: &Node) -> Result<Attributes> {
        let found = self.node(of.id)?;
        let mut attributes = Attributes::new();
        let by_slot = of.id + 1 == header::BOOTLOADER.get(&self.header);
        if BOOTLOADER_BY_SLOT.swap(self.is_bootloader(found), by_slot) {
            attributes.insert("bootloader".into(), true.into());
        }
        let device = DEVICE_8_BITS.narrow(node::DEVICE.get(found), 8);
        if DEVICE_BY_ID.swap(has(found, flag::DEVICE), device != 0)
            && !(of.is_dir && DEVICE_ONLY_FOR_FILES.on())
        {
            attributes.insert("device".into(), device.into());
        }
        Ok(attributes)
    }
}
