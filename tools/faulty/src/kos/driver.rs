//! Changing a kOS.FS volume.

use std::cmp::Reverse;

use super::bugs::*;
use super::reader::Kos;
use super::*;
use crate::adapter::Driver;
use crate::disk::Disk;
use crate::error::{Error, NO_SPACE, Result, refuse_if};
use crate::field::BitOrder;
use crate::runs::Runs;
use crate::volume::{Content, Node, Volume};

pub struct KosDriver {
    volume: Kos,
    upstream: bool,
    free_sectors: Runs,
    free_slots: Runs,
    free_ids: Runs,
}

fn sectors_in(extents: &[Extent]) -> u64 {
    extents.iter().map(|extent| extent.end - extent.start).sum()
}

impl KosDriver {
    pub fn open(disk: Disk, upstream: bool) -> Result<KosDriver> {
        let volume = Kos::open(disk)?;
        let bitmap = volume.bitmap()?;
        let sectors = SPARE_BITS_GIVEN_OUT.swap(volume.data_sectors, bitmap.len() as u64 * 8);
        let free_sectors = Runs::of(0..sectors, |sector| !BitOrder::HighFirst.get(&bitmap, sector));
        let (mut free_slots, mut free_ids) = (Runs::default(), Runs::default());
        let slots = header::INDEX_COUNT.get(&volume.header);
        free_slots.insert(0..slots.saturating_sub(LAST_SLOT_UNUSED.swap(0, 1)));
        free_ids.insert(ROOT_ID..1 << 32);
        for (&slot, found) in &volume.nodes {
            free_slots.remove(slot..slot + 1);
            // A new node with the ID of a lost parent would adopt its stray fragments.
            for id in [node::ID.get(found), node::PARENT.get(found)] {
                free_ids.remove(id..id + 1);
            }
        }
        Ok(KosDriver { volume, upstream, free_sectors, free_slots, free_ids })
    }

    fn forget(&mut self, slot: u64) {
        let parent = self.volume.nodes.remove(&slot).map(|old| node::PARENT.get(&old));
        if let Some(slots) = parent.and_then(|id| self.volume.slots_by_parent.get_mut(&id)) {
            slots.remove(&slot);
        }
    }

    fn store(&mut self, slot: u64, index_node: IndexNode) -> Result<()> {
        self.forget(slot);
        self.volume.remember(slot, index_node);
        self.volume.disk.stage(SECTOR + slot * NODE_SIZE, &index_node)
    }

    fn erase(&mut self, slot: u64) -> Result<()> {
        self.forget(slot);
        if !FREED_SLOT_NOT_REUSED.on() {
            self.free_slots.insert_one(slot);
        }
        self.volume.disk.stage(SECTOR + slot * NODE_SIZE, &[0; NODE_SIZE as usize])
    }

    /// Takes a slot and an ID. IDs only rise during a mount, which keeps fragments in order.
    fn take_node(&mut self) -> Result<(u64, u64)> {
        let (slot, id) = (self.free_slots.take_lowest()?, self.free_ids.take_lowest()?);
        Ok((slot, ID_FROM_COUNT.swap(id, self.volume.nodes.len() as u64 + 1)))
    }

    fn mark(&mut self, mut extent: Extent, used: bool) -> Result<()> {
        if extent.is_empty() {
            return Ok(());
        }
        let bytes = extent.start / 8..extent.end.div_ceil(8);
        if used {
            self.free_sectors.remove(extent.clone());
        } else {
            self.free_sectors.insert(extent.clone());
            if FREES_WHOLE_BYTES.on() && extent.end - extent.start >= 8 {
                extent = bytes.start * 8..bytes.end * 8;
            }
        }
        let at = self.volume.bitmap_at + bytes.start;
        let mut part = self.volume.disk.read(at, bytes.end - bytes.start)?;
        extent
            .for_each(|sector| BitOrder::HighFirst.set(&mut part, sector - bytes.start * 8, used));
        self.volume.disk.stage(at, &part)
    }

    fn shrink(&mut self, extents: &mut Vec<Extent>, sectors: u64) -> Result<()> {
        let mut left = sectors;
        for extent in extents.iter_mut() {
            let end = extent.end.min(extent.start + left);
            if left > 0 || sectors == 0 || !CUT_FRAGMENTS_NOT_FREED.on() {
                self.mark(end..extent.end, false)?;
            }
            left -= end - extent.start;
            extent.end = end;
        }
        extents.retain(|extent| !extent.is_empty());
        Ok(())
    }

    /// Adds sectors in place as far as it can, and then in as few extents as it can.
    fn grow(&mut self, extents: &mut Vec<Extent>, mut missing: u64) -> Result<()> {
        if let Some(last) = extents.last_mut() {
            let mut room = self.free_sectors.length_from(last.end);
            if GROWS_OVER_NEIGHBOUR.on() && room > 0 {
                room = self.volume.data_sectors - last.end;
            }
            let gained = room.min(missing);
            self.mark(last.end..last.end + gained, true)?;
            last.end += gained;
            missing -= gained;
        }
        while missing > 0 {
            let usable = |run: &Extent| missing.min(run.end - run.start);
            let best = self.free_sectors.runs().min_by_key(|run| Reverse(usable(run)));
            let run = best.ok_or(Error::Refused(NO_SPACE))?;
            let extent = run.start..run.start + usable(&run);
            missing -= extent.end - extent.start;
            self.mark(extent.clone(), true)?;
            extents.push(extent);
        }
        Ok(())
    }

    /// Moves a file into the fewest extents that the volume allows, with its first `kept` bytes.
    fn relocate(&mut self, extents: &mut Vec<Extent>, kept: u64) -> Result<()> {
        let (sectors, data) = (sectors_in(extents), self.place_of(extents, kept));
        let old: Result<Vec<_>> = data.all().iter().map(|piece| self.volume.read(piece)).collect();
        let old = old?.concat();
        self.shrink(extents, 0)?;
        self.grow(extents, sectors)?;
        let mut rest = &old[..];
        for piece in self.place_of(extents, kept).all() {
            let (now, later) = rest.split_at(piece.length as usize);
            piece.stored_at().map_or(Ok(()), |at| self.volume.disk.stage(at, now))?;
            rest = later;
        }
        Ok(())
    }

    fn place_of(&self, extents: &[Extent], size: u64) -> Content {
        let mut place = Content::default();
        for extent in extents {
            let at = self.volume.data_at + extent.start * SECTOR;
            place.push_stored(at, (extent.end - extent.start) * SECTOR, size);
        }
        place
    }

    /// Gives a file a new size, and keeps at least its first `kept` bytes.
    fn set_size(&mut self, slot: u64, size: u64, kept: u64) -> Result<()> {
        let mut file = *self.volume.node(slot)?;
        let is_bootloader = self.volume.is_bootloader(&file);
        refuse_if(size > LARGEST_FILE, "too-large")?;
        refuse_if(
            if size == 0 { is_bootloader } else { has(&file, flag::DEVICE) },
            "invalid-value",
        )?;
        let mut extents = self.volume.extents(slot)?;
        let sectors = size.div_ceil(SECTOR);
        let missing = sectors.saturating_sub(sectors_in(&extents));
        refuse_if(missing > self.free_sectors.count, NO_SPACE)?;
        for fragment in self.volume.fragments(slot)? {
            self.erase(fragment)?;
        }
        self.shrink(&mut extents, sectors)?;
        self.grow(&mut extents, missing)?;
        let must_be_whole = is_bootloader && !BOOTLOADER_SPLIT.on();
        let most = if must_be_whole { 1 } else { 1 + self.free_slots.count as usize };
        if extents.len() > most {
            self.relocate(&mut extents, kept)?;
            refuse_if(extents.len() > most, NO_SPACE)?;
        }
        for extent in extents.iter().skip(1) {
            let (fragment_slot, id) = self.take_node()?;
            let mut fragment = new_node(id, node::ID.get(&file), b"", false);
            set_extent(&mut fragment, extent, true);
            self.store(fragment_slot, fragment)?;
        }
        let own = extents.first().cloned().unwrap_or_default();
        set_extent(&mut file, &own, extents.len() == 1);
        node::LENGTH.set(&mut file, size);
        if is_bootloader && self.upstream && (missing > 0 || !HEADER_STALE_AFTER_SHRINKING.on()) {
            self.set_bootloader(node::ID.get(&file), own)?;
        }
        self.store(slot, file)
    }

    fn set_bootloader(&mut self, id: u64, extent: Extent) -> Result<()> {
        let first = &mut self.volume.header;
        header::BOOTLOADER.set(first, id);
        header::BOOTLOADER_SECTOR.set(first, extent.start);
        header::BOOTLOADER_SECTORS.set(first, extent.end - extent.start);
        self.volume.disk.stage(0, first)
    }
}

impl Driver for KosDriver {
    fn volume(&self) -> &dyn Volume {
        &self.volume
    }

    fn block_size(&self) -> u64 {
        SECTOR
    }

    fn free_blocks(&self) -> u64 {
        self.free_sectors.count
    }

    fn is_read_only(&self, _: &Node) -> Result<bool> {
        Ok(false)
    }

    fn add(&mut self, dir: &Node, name: &str, is_dir: bool) -> Result<Node> {
        refuse_if(name.len() > LONGEST_NAME, "name-too-long")?;
        let parent = node::ID.get(self.volume.node(dir.id)?);
        let (slot, id) = self.take_node()?;
        self.store(slot, new_node(id, parent, name.as_bytes(), is_dir))?;
        Ok(Node { name: name.into(), is_dir, id: slot })
    }

    fn remove(&mut self, _: &Node, gone: &Node) -> Result<()> {
        if self.volume.is_bootloader(self.volume.node(gone.id)?) && !BOOTLOADER_ID_STAYS.on() {
            self.set_bootloader(0, 0..0)?;
        }
        let mut extents = self.volume.extents(gone.id)?;
        extents.truncate(FRAGMENTS_NOT_FREED.cap(extents.len(), 1));
        self.shrink(&mut extents, 0)?;
        for fragment in FRAGMENT_NODES_STAY.swap(self.volume.fragments(gone.id)?, Vec::new()) {
            self.erase(fragment)?;
        }
        self.erase(gone.id)
    }

    fn resize(&mut self, file: &Node, size: u64) -> Result<()> {
        let old_size = node::LENGTH.get(self.volume.node(file.id)?);
        self.set_size(file.id, size, old_size.min(size))
    }

    fn replace(&mut self, file: &Node, size: u64) -> Result<()> {
        self.set_size(file.id, size, 0)
    }

    fn relink(&mut self, _: &Node, moved: &Node, to: &Node, name: &str) -> Result<()> {
        refuse_if(name.len() > RENAME_ACCEPTS_32_BYTES.swap(LONGEST_NAME, 32), "name-too-long")?;
        let mut changed = *self.volume.node(moved.id)?;
        node::PARENT.set(&mut changed, node::ID.get(self.volume.node(to.id)?));
        if RENAME_KEEPS_NAME_TAIL.on() {
            node::NAME.overlay(&mut changed, name.as_bytes());
        } else {
            node::NAME.fill(&mut changed, name.as_bytes());
        }
        self.store(moved.id, changed)
    }
}
