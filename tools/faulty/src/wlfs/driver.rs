//! Changing a WLFS volume. Directories and the file table use their gaps again, but never shrink.

use std::collections::{HashMap, HashSet};

use super::bugs::*;
use super::reader::Wlfs;
use super::*;
use crate::adapter::Driver;
use crate::disk::Disk;
use crate::error::{NO_SPACE, Result, failed, refuse_if};
use crate::runs::Runs;
use crate::time::now;
use crate::volume::{Node, Volume, walk};

pub struct WlfsDriver {
    volume: Wlfs,
    cluster_table: Chain,
    free_clusters: Runs,
    free_entries: Runs,
    /// By index, so that filling a large directory does not read it again for each entry.
    directories: HashMap<u64, Directory>,
}

struct Directory {
    chain: Chain,
    /// The slot of each file, by the file's index.
    slots: HashMap<u64, u64>,
    removed: Runs,
}

impl WlfsDriver {
    pub fn open(disk: Disk, upstream: bool) -> Result<WlfsDriver> {
        let volume = Wlfs::open(disk, upstream)?;
        let (cluster_table, nibbles) = volume.cluster_table()?;
        let taken = BAD_CLUSTERS_GIVEN_OUT.swap(!state::UNDEFINED, state::ALLOCATED);
        let usable = volume.layout.first_cluster()..volume.cluster_count;
        let free_clusters = Runs::of(usable, |cluster| nibble(&nibbles, cluster) & taken == 0);
        // Only the tree tells which entries are in use, since that of a removed file may stay.
        let named: HashSet<u64> = walk(&volume)?.iter().map(|entry| entry.node.id).collect();
        let entries = 0..volume.layout.entry_count(&volume.file_table);
        let free_entries = Runs::of(entries, |index| index != REMOVED && !named.contains(&index));
        let directories = HashMap::new();
        Ok(WlfsDriver { volume, cluster_table, free_clusters, free_entries, directories })
    }

    fn set_state(&self, cluster: u64, new: u8) -> Result<()> {
        let at = self.volume.layout.byte_at(&self.cluster_table, cluster / 2);
        let at = LATER_TABLE_CLUSTERS_ASSUMED
            .swap(at, self.volume.layout.byte_at(&self.cluster_table, 0) + cluster / 2);
        let shift = nibble_shift(cluster);
        let mut kept = !((state::ALLOCATED | state::SYSTEM) << shift);
        if FREEING_CLEARS_NEIGHBOUR.on() && new == 0 && cluster % 2 == 1 {
            kept = 0;
        }
        let old = self.volume.disk.read(at, 1)?[0];
        self.volume.disk.stage(at, &[(old & kept) | (new << shift)])
    }

    /// Gives a chain so many clusters and such a last `eof`. New clusters get the nibble `state`.
    fn reshape(&mut self, chain: &mut Chain, (count, eof): (u64, u64), state: u8) -> Result<()> {
        let (layout, old_count) = (self.volume.layout, chain.clusters.len());
        let free = self.free_clusters.count.saturating_sub(LAST_FREE_CLUSTER_REFUSED.swap(0, 1));
        refuse_if(count > old_count as u64 + free, NO_SPACE)?;
        let count = count as usize;
        let had_content = old_count > 0 && layout.length(chain) > 0;
        for cluster in chain.clusters.split_off(count.min(old_count)) {
            self.set_state(cluster, 0)?;
            self.free_clusters.insert_one(cluster);
        }
        while chain.clusters.len() < count {
            let cluster = self.free_clusters.take_lowest()?;
            self.set_state(cluster, state)?;
            chain.clusters.push(cluster);
        }
        chain.eof = eof;
        if SHRINKING_KEEPS_LINK.on() && count < old_count && eof == layout.cluster_size {
            return Ok(());
        }
        for position in count.min(old_count).saturating_sub(1)..count {
            let mut header = layout.header(chain, position);
            if GROWTH_FORGETS_PREVIOUS.on() && had_content && position == old_count {
                layout.dialect.previous.set(&mut header, 0);
            }
            self.volume.disk.stage(chain.clusters[position] * layout.cluster_size, &header)?;
        }
        Ok(())
    }

    fn store_entry(&self, index: u64, entry: &[u8]) -> Result<()> {
        self.volume.disk.stage(self.volume.layout.entry_at(&self.volume.file_table, index), entry)
    }

    fn edit_entry(&self, index: u64, edit: impl FnOnce(&Dialect, &mut [u8])) -> Result<()> {
        let mut entry = self.volume.entry(index)?;
        edit(self.volume.layout.dialect, &mut entry);
        self.store_entry(index, &entry)
    }

    fn take_entry(&mut self) -> Result<u64> {
        let layout = self.volume.layout;
        while self.free_entries.count == 0 {
            let mut table = self.volume.file_table.clone();
            let index = layout.entry_count(&table);
            self.reshape(
                &mut table,
                layout.shape_of_entries(index + 1),
                FILE_TABLE_GROWS_UNMARKED.swap(layout.dialect.system_state, 0),
            )?;
            self.volume.file_table = table;
            self.store_entry(index, &[0; ENTRY_SIZE as usize])?;
            if index != REMOVED {
                self.free_entries.insert_one(index);
            }
        }
        self.free_entries.take_lowest()
    }

    fn count_files(&mut self, change: i64) -> Result<()> {
        let (field, block) = (self.volume.layout.dialect.file_count, &mut self.volume.superblock);
        let count = field.get(block).saturating_add_signed(change);
        field.set(block, count);
        self.volume.disk.stage(SUPERBLOCK_AT, block)
    }

    /// Takes a directory out of the cache, or reads it. The caller puts it back when done.
    fn take_directory(&mut self, index: u64) -> Result<Directory> {
        if let Some(known) = self.directories.remove(&index) {
            return Ok(known);
        }
        let chain = self.volume.chain_of(index)?;
        let found = self.volume.slots(&chain)?;
        let removed = Runs::of(0..found.len() as u64, |slot| found[slot as usize].is_none());
        let slots = found.iter().zip(0..).filter_map(|(&file, slot)| Some((file?, slot))).collect();
        Ok(Directory { chain, slots, removed })
    }

    fn store_slot(&self, chain: &Chain, offset: u64, value: u64) -> Result<()> {
        let at = self.volume.layout.byte_at(chain, offset);
        self.volume.disk.stage(at, &(value as u32).to_le_bytes())
    }

    fn link(&mut self, dir: u64, file: u64) -> Result<()> {
        let layout = self.volume.layout;
        let mut directory = self.take_directory(dir)?;
        if directory.removed.count == 0 {
            let slot = layout.length(&directory.chain) / SLOT_SIZE;
            let length = (slot + 1) * SLOT_SIZE;
            self.reshape(&mut directory.chain, layout.shape_of_bytes(length), state::ALLOCATED)?;
            self.edit_entry(dir, |dialect, entry| dialect.size.set(entry, length))?;
            directory.removed.insert_one(slot);
        }
        let slot = directory.removed.take_lowest()?;
        self.store_slot(&directory.chain, slot * SLOT_SIZE, file)?;
        directory.slots.insert(file, slot);
        self.directories.insert(dir, directory);
        Ok(())
    }

    fn unlink(&mut self, dir: u64, file: u64) -> Result<()> {
        let layout = self.volume.layout;
        let mut directory = self.take_directory(dir)?;
        let slot = directory.slots.remove(&file).ok_or_else(|| failed("a slot is gone"))?;
        let offset = slot * SLOT_SIZE;
        let offset = SLOT_IN_FIRST_CLUSTER.swap(offset, offset % layout.payload());
        self.store_slot(&directory.chain, offset, layout.dialect.removed)?;
        directory.removed.insert_one(slot);
        self.directories.insert(dir, directory);
        Ok(())
    }

    fn require_fitting(&self, name: &str) -> Result<()> {
        refuse_if(name.len() > self.volume.layout.dialect.name.width, "name-too-long")
    }
}

impl Driver for WlfsDriver {
    fn volume(&self) -> &dyn Volume {
        &self.volume
    }

    fn block_size(&self) -> u64 {
        self.volume.layout.cluster_size
    }

    fn free_blocks(&self) -> u64 {
        self.free_clusters.count
    }

    fn is_read_only(&self, node: &Node) -> Result<bool> {
        Ok(self.volume.flags(node.id)? & attribute::READ_ONLY != 0)
    }

    fn add(&mut self, dir: &Node, name: &str, is_dir: bool) -> Result<Node> {
        self.require_fitting(name)?;
        let (layout, mut chain) = (self.volume.layout, Chain::default());
        self.reshape(&mut chain, layout.shape_of_bytes(0), state::ALLOCATED)?;
        let index = self.take_entry()?;
        let mut entry = layout.dialect.new_entry(name.as_bytes(), is_dir, index, now());
        layout.dialect.start.set(&mut entry, chain.clusters[0]);
        self.store_entry(index, &entry)?;
        self.link(dir.id, index)?;
        self.count_files(1)?;
        Ok(Node { name: name.into(), is_dir, id: index })
    }

    fn remove(&mut self, dir: &Node, node: &Node) -> Result<()> {
        self.unlink(dir.id, node.id)?;
        self.reshape(&mut self.volume.chain_of(node.id)?, (0, 0), 0)?;
        self.store_entry(node.id, &[0; ENTRY_SIZE as usize])?;
        self.free_entries.insert_one(node.id);
        if !REMOVED_DIRECTORY_STAYS_CACHED.on() {
            self.directories.remove(&node.id);
        }
        self.count_files(if node.is_dir { REMOVED_DIRECTORY_STILL_COUNTED.swap(-1, 0) } else { -1 })
    }

    fn resize(&mut self, file: &Node, size: u64) -> Result<()> {
        refuse_if(size > LARGEST_FILE, "too-large")?;
        let shape = self.volume.layout.shape_of_bytes(size);
        self.reshape(&mut self.volume.chain_of(file.id)?, shape, state::ALLOCATED)?;
        self.edit_entry(file.id, |dialect, entry| {
            let size = SIZE_NEVER_FALLS.swap(size, size.max(dialect.size.get(entry)));
            dialect.size.set(entry, size);
            dialect.modified.set(entry, now());
        })
    }

    fn relink(&mut self, from: &Node, node: &Node, to: &Node, name: &str) -> Result<()> {
        self.require_fitting(name)?;
        if from.id != to.id {
            self.link(to.id, node.id)?;
            self.unlink(from.id, node.id)?;
            if MOVE_KEEPS_OLD_NAME.on() {
                return Ok(());
            }
        }
        self.edit_entry(node.id, |dialect, entry| {
            dialect.name.fill(entry, name.as_bytes());
            if NUL_CLEARS_ATTRIBUTES.on() {
                entry[name.len()] = 0;
            }
        })
    }
}
