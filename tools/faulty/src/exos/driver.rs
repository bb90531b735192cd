//! Changing an EXOS volume. Folders use their deleted records again, but never shrink.

use std::collections::HashMap;

use super::bugs::*;
use super::reader::Exos;
use super::*;
use crate::adapter::Driver;
use crate::disk::Disk;
use crate::error::{NO_SPACE, Result, refuse_if};
use crate::field::BitOrder;
use crate::runs::Runs;
use crate::time::now;
use crate::volume::{Node, Volume};

pub struct ExosDriver {
    volume: Exos,
    order: BitOrder,
    free: Runs,
    /// By first page, so that filling a large folder does not read it again for each record.
    folders: HashMap<u64, Folder>,
}

struct Folder {
    list: List,
    /// The records in front of the end, with the deleted ones.
    slot_count: u64,
    /// The byte offsets of the deleted records.
    deleted: Vec<u64>,
}

impl ExosDriver {
    pub fn open(disk: Disk, upstream: bool) -> Result<ExosDriver> {
        let volume = Exos::open(disk, upstream)?;
        let (order, bitmap) = (checker::bit_order(&volume)?, volume.bitmap()?);
        let free = Runs::of(volume.layout.allocatable(), |cluster| !order.get(&bitmap, cluster));
        Ok(ExosDriver { volume, order, free, folders: HashMap::new() })
    }

    fn set_in_superblock(&mut self, field: Field, value: u64) -> Result<()> {
        field.set(&mut self.volume.superblock, value);
        self.volume.disk.stage(SUPERBLOCK_AT, &self.volume.superblock)
    }

    fn add_in_superblock(&mut self, field: Field, change: i64) -> Result<()> {
        let value = field.get(&self.volume.superblock).saturating_add_signed(change);
        self.set_in_superblock(field, value)
    }

    fn mark(&self, cluster: u64, used: bool) -> Result<()> {
        let at = self.volume.cluster_at(self.volume.bitmap_clusters().start)? + cluster / 8;
        let mut byte = self.volume.disk.read(at, 1)?;
        self.order.set(&mut byte, cluster % 8, used);
        self.volume.disk.stage(at, &byte)
    }

    /// Frees clusters from the end of `clusters`, or adds some, until it has `count`.
    fn fit(&mut self, clusters: &mut Vec<u64>, count: u64) -> Result<()> {
        for cluster in clusters.split_off(clusters.len().min(count as usize)) {
            if self.volume.layout.allocatable().contains(&cluster) {
                self.mark(cluster, false)?;
                self.free.insert_one(cluster);
            }
        }
        while (clusters.len() as u64) < count {
            let cluster = self.free.take_lowest()?;
            self.mark(cluster, true)?;
            clusters.push(cluster);
        }
        let stored = superblock::FREE_CLUSTERS.get(&self.volume.superblock);
        self.set_in_superblock(
            superblock::FREE_CLUSTERS,
            FREE_COUNT_ONLY_FALLS.cap(self.free.count, stored),
        )
    }

    /// Gives a list so many clusters of data, and the pages for them.
    fn reshape(&mut self, list: &mut List, count: u64) -> Result<()> {
        let layout = self.volume.layout;
        let (old_count, pages) = (list.clusters.len() as u64, layout.pages_for(count));
        refuse_if(count + pages > old_count + list.pages.len() as u64 + self.free.count, NO_SPACE)?;
        self.fit(&mut list.pages, pages)?;
        self.fit(&mut list.clusters, count)?;
        let mut first_changed = layout.pages_for(count.min(old_count)) - 1;
        if FULL_PAGE_NOT_LINKED.on() && count > old_count {
            first_changed = old_count / layout.clusters_per_page();
        }
        let ends_page = count > 0 && count.is_multiple_of(layout.clusters_per_page());
        if SHRINKING_KEEPS_PAGE_LINK.on() && count < old_count && ends_page {
            return Ok(());
        }
        for position in first_changed as usize..list.pages.len() {
            let at = layout.cluster_at(list.pages[position]);
            self.volume.disk.stage(at, &layout.page(list, position))?;
        }
        Ok(())
    }

    /// Zeroes the data of a list from a byte on, if its record asks for that.
    fn wipe(&self, of: &[u8], clusters: &[u64], from: u64) -> Result<()> {
        if record::SECURITY.get(of) & record::WIPE == 0 {
            return Ok(());
        }
        let size = self.volume.layout.cluster_size;
        for (position, &cluster) in (0..).zip(clusters) {
            let kept = from.saturating_sub(position * size).min(size);
            let at = self.volume.cluster_at(cluster)? + kept;
            self.volume.disk.stage(at, &vec![0; (size - kept) as usize])?;
        }
        Ok(())
    }

    fn first_page(&self, node: &Node) -> Result<u64> {
        Ok(record::FIRST_PAGE.get(&self.volume.record(node.id)?))
    }

    /// Takes a folder out of the cache, or reads it. The caller puts it back when done.
    fn take_folder(&mut self, first_page: u64) -> Result<Folder> {
        if let Some(known) = self.folders.remove(&first_page) {
            return Ok(known);
        }
        let list = self.volume.list(first_page)?;
        let slots = self.volume.slots(&list)?;
        let deleted = slots.iter().filter(|(_, found)| record::FIRST_PAGE.get(found) == DELETED);
        let deleted = deleted.map(|(at, _)| *at).collect();
        Ok(Folder { list, slot_count: slots.len() as u64, deleted })
    }

    /// Makes room for a record at the end of a folder, and gives its byte offset.
    fn append_slot(&mut self, folder: &mut Folder) -> Result<u64> {
        let (layout, slot) = (self.volume.layout, folder.slot_count);
        let is_full = slot == layout.capacity(&folder.list);
        if is_full {
            self.reshape(&mut folder.list, slot / layout.records_per_cluster() + 1)?;
        }
        folder.slot_count += 1;
        if slot + 1 < layout.capacity(&folder.list) && !(is_full && NEW_CLUSTER_UNENDED.on()) {
            self.volume
                .disk
                .stage(layout.record_at(&folder.list, slot + 1), &record::end_mark())?;
        }
        Ok(layout.record_at(&folder.list, slot))
    }

    /// Makes the record at `at` a folder's last, unless it ends its cluster, and gives `at`.
    fn end_folder_behind(&self, at: u64) -> Result<u64> {
        let next = at + record::LENGTH;
        if !(next - CLUSTERS_AT).is_multiple_of(self.volume.layout.cluster_size) {
            self.volume.disk.stage(next, &record::end_mark())?;
        }
        Ok(at)
    }

    /// Stores a record in a folder, and gives its byte offset.
    fn insert_record(&mut self, dir: &Node, new: &[u8]) -> Result<u64> {
        let first_page = self.first_page(dir)?;
        let mut folder = self.take_folder(first_page)?;
        let at = match folder.deleted.pop() {
            Some(at) if REUSED_RECORD_ENDS_FOLDER.on() => self.end_folder_behind(at)?,
            Some(at) => at,
            None => self.append_slot(&mut folder)?,
        };
        self.folders.insert(first_page, folder);
        self.volume.disk.stage(at, new)?;
        Ok(at)
    }

    fn delete_record(&mut self, dir: &Node, at: u64) -> Result<()> {
        if self.volume.kernel_at()? == Some(at) && !KERNEL_INDEX_STAYS.on() {
            self.set_in_superblock(superblock::KERNEL_INDEX, 0)?;
        }
        let first_page = self.first_page(dir)?;
        if let Some(folder) = self.folders.get_mut(&first_page) {
            folder.deleted.push(at);
        }
        self.volume.disk.stage(at, &[0; record::LENGTH as usize])
    }
}

fn count_of(is_dir: bool) -> Field {
    if is_dir { superblock::FOLDER_COUNT } else { superblock::FILE_COUNT }
}

impl Driver for ExosDriver {
    fn volume(&self) -> &dyn Volume {
        &self.volume
    }

    fn block_size(&self) -> u64 {
        self.volume.layout.cluster_size
    }

    fn free_blocks(&self) -> u64 {
        self.free.count
    }

    fn is_read_only(&self, node: &Node) -> Result<bool> {
        Ok(record::ATTRIBUTES.get(&self.volume.record(node.id)?) & record::READ_ONLY != 0)
    }

    fn add(&mut self, dir: &Node, name: &str, is_dir: bool) -> Result<Node> {
        let (mut new, mut list) = (record::new(name.as_bytes(), is_dir, now())?, List::default());
        self.reshape(&mut list, 0)?;
        record::FIRST_PAGE.set(&mut new, list.pages[0]);
        let id = self.insert_record(dir, &new)?;
        self.add_in_superblock(count_of(is_dir), 1)?;
        Ok(Node { name: name.into(), is_dir, id })
    }

    fn remove(&mut self, dir: &Node, node: &Node) -> Result<()> {
        let (gone, mut list) = (self.volume.record(node.id)?, self.volume.list_of(node.id)?);
        let filled = (record::SIZE.get(&gone) / self.block_size()) as usize;
        self.wipe(
            &gone,
            &list.clusters[..WIPE_SKIPS_LAST_CLUSTER.cap(list.clusters.len(), filled)],
            0,
        )?;
        self.folders.remove(&list.pages[0]);
        list.pages.truncate(LATER_PAGES_LEAKED.cap(list.pages.len(), 1));
        if !(node.is_dir && FOLDER_CLUSTERS_LEAKED.on()) {
            self.fit(&mut list.clusters, 0)?;
        }
        self.fit(&mut list.pages, 0)?;
        self.delete_record(dir, node.id)?;
        self.add_in_superblock(count_of(node.is_dir && !FOLDER_COUNTED_AS_FILE.on()), -1)
    }

    fn resize(&mut self, file: &Node, size: u64) -> Result<()> {
        let (mut changed, mut list) = (self.volume.record(file.id)?, self.volume.list_of(file.id)?);
        if size < record::SIZE.get(&changed) {
            self.wipe(&changed, &list.clusters, size)?;
        }
        let count = size.div_ceil(self.block_size());
        if SIZE_STALE_WITHIN_CLUSTER.on()
            && size < record::SIZE.get(&changed)
            && count == list.clusters.len() as u64
        {
            return Ok(());
        }
        self.reshape(&mut list, count)?;
        record::SIZE.set(&mut changed, size);
        record::MODIFIED.set(&mut changed, record::pack_time(now()));
        self.volume.disk.stage(file.id, &changed)
    }

    fn relink(&mut self, from: &Node, node: &Node, to: &Node, name: &str) -> Result<()> {
        let mut moved = self.volume.record(node.id)?;
        let old_format = record::NAME_FORMAT.get(&moved);
        record::set_name(&mut moved, name.as_bytes())?;
        if RENAME_KEEPS_NAME_FORMAT.on() {
            record::NAME_FORMAT.set(&mut moved, old_format);
        }
        if from.id == to.id {
            return self.volume.disk.stage(node.id, &moved);
        }
        if MOVE_DROPS_ATTRIBUTES.on() {
            record::ATTRIBUTES.set(&mut moved, if node.is_dir { record::FOLDER } else { 0 });
        }
        if MOVE_DROPS_OWNER.on() {
            record::OWNER.set(&mut moved, 0);
        }
        self.insert_record(to, &moved)?;
        self.delete_record(from, node.id)
    }

    fn count_mount(&mut self) -> Result<()> {
        self.add_in_superblock(superblock::MOUNTS, 1)
    }
}
