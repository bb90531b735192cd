//! Making an EXOS volume: the bitmap, and then each file and folder, end to end.

use super::bugs::*;
use super::*;
use crate::disk::Disk;
use crate::error::{NO_SPACE, Result, refuse_if};
use crate::field::BitOrder;
use crate::source::{Item, Source};
use crate::volume::Content;

pub fn write(disk: &Disk, source: &Source, upstream: bool) -> Result<()> {
    disk.format_with_first_fit([4096, 2048, 1024, 8192].into_iter(), |cluster_size| {
        // The highest numbers would be taken for the end of a list.
        let cluster_count = (disk.length.saturating_sub(CLUSTERS_AT) / cluster_size).min(END - 2);
        let layout = Layout { upstream, cluster_size, cluster_count };
        let bitmap = vec![0; (layout.bitmap_clusters() * cluster_size) as usize];
        Writer { disk, layout, bitmap, next_free: 0 }.write(source)
    })
}

struct Writer<'a> {
    disk: &'a Disk,
    layout: Layout,
    bitmap: Vec<u8>,
    next_free: u64,
}

impl Writer<'_> {
    fn write(mut self, source: &Source) -> Result<()> {
        let layout = self.layout;
        let bitmap_start = layout.usable().start;
        self.allocate(bitmap_start + layout.bitmap_clusters())?;
        let root_record = self.allocate(if layout.upstream { 0 } else { 1 })?;
        // All is placed before anything is written, as a record needs the page of its file.
        let lists =
            source.items.iter().map(|item| self.allocate_list(item, record_count(item, source)));
        let lists = lists.collect::<Result<Vec<List>>>()?;
        let records = source.items.iter().zip(&lists).map(|(item, list)| record_of(item, list));
        let records = records.collect::<Result<Vec<Vec<u8>>>>()?;
        for (item, list) in source.items.iter().zip(&lists).rev() {
            self.write_pages(list)?;
            if item.is_dir {
                self.write_folder(item, list, &records)?;
            } else {
                self.write_file(item, list)?;
            }
        }
        if let Some(&cluster) = root_record.first() {
            self.disk.write(layout.cluster_at(cluster), &records[0])?;
        }
        self.bitmap
            .truncate(ONE_BITMAP_CLUSTER.cap(self.bitmap.len(), layout.cluster_size as usize));
        self.disk.write(layout.cluster_at(bitmap_start), &self.bitmap)?;
        self.write_superblock(source, root_record.first().copied().unwrap_or(lists[0].pages[0]))?;
        self.write_boot_record()
    }

    fn allocate(&mut self, count: u64) -> Result<Vec<u64>> {
        let clusters = self.next_free..self.next_free + count;
        refuse_if(clusters.end > self.layout.allocatable().end, NO_SPACE)?;
        self.next_free = clusters.end;
        clusters.clone().for_each(|bit| BitOrder::LowFirst.set(&mut self.bitmap, bit, true));
        Ok(clusters.collect())
    }

    fn allocate_list(&mut self, item: &Item, records: u64) -> Result<List> {
        let layout = self.layout;
        if EMPTY_FILE_WITHOUT_PAGE.on() && !item.is_dir && item.size == 0 {
            return Ok(List::default());
        }
        let length = item.size + records * record::LENGTH;
        let count = length.div_ceil(layout.cluster_size);
        let too_few = count.div_ceil(layout.clusters_per_page() + 1).max(1);
        let pages = self.allocate(PAGES_COUNT_LINK_SLOT.swap(layout.pages_for(count), too_few))?;
        if FULL_PAGE_LEAKS_ONE.on() && count > 0 && count.is_multiple_of(layout.clusters_per_page())
        {
            self.allocate(1)?;
        }
        if LATER_PAGES_UNMARKED.on() {
            pages[1..].iter().for_each(|&bit| BitOrder::LowFirst.set(&mut self.bitmap, bit, false));
        }
        Ok(List { pages, clusters: self.allocate(count)? })
    }

    fn write_pages(&self, list: &List) -> Result<()> {
        let layout = self.layout;
        for (position, &cluster) in list.pages.iter().enumerate() {
            let mut page = layout.page(list, position);
            let listed = (position as u64 + 1) * layout.clusters_per_page();
            if FULL_PAGE_UNENDED.on() && listed == list.clusters.len() as u64 {
                layout.link_slot().set(&mut page, 0);
            }
            if LAST_PAGE_KEEPS_OLD_SLOTS.on() && position > 0 {
                let unused = listed.saturating_sub(list.clusters.len() as u64) as usize;
                let end = layout.link_slot().at;
                let stale = end - unused * SLOT_SIZE..end;
                page[stale.clone()].copy_from_slice(&layout.page(list, position - 1)[stale]);
            }
            if THIRD_PAGE_UNLINKED.on() && position > 0 {
                layout.link_slot().set(&mut page, END);
            }
            self.disk.write(layout.cluster_at(cluster), &page)?;
        }
        Ok(())
    }

    fn write_folder(&self, folder: &Item, list: &List, records: &[Vec<u8>]) -> Result<()> {
        let Some(&first) = list.clusters.first() else { return Ok(()) };
        let mut bytes: Vec<u8> =
            folder.children.iter().flat_map(|&child| &records[child]).copied().collect();
        if (folder.children.len() as u64) < self.layout.capacity(list) || END_MARK_OVERRUNS.on() {
            bytes.extend(record::end_mark());
        }
        bytes.truncate(TWO_FOLDER_CLUSTERS.cap(bytes.len(), 2 * self.layout.cluster_size as usize));
        self.disk.write(self.layout.cluster_at(first), &bytes)
    }

    fn write_file(&self, file: &Item, list: &List) -> Result<()> {
        let mut place = Content::default();
        for &cluster in &list.clusters {
            place.push_stored(self.layout.cluster_at(cluster), self.layout.cluster_size, file.size);
        }
        file.copy_to(self.disk, &place)
    }

    fn write_superblock(&self, source: &Source, root: u64) -> Result<()> {
        let layout = self.layout;
        let is_counted = |item: &&Item| item.parent == 0 || !COUNTS_ROOT_ONLY.on();
        let files = source.items.iter().filter(is_counted).filter(|item| !item.is_dir).count();
        let folders = source.items[1..]
            .iter()
            .filter(|item| source.items[item.parent].parent == 0 || !DEEP_FOLDERS_UNCOUNTED.on())
            .filter(|item| EMPTY_FOLDERS_UNCOUNTED.swap(item.is_dir, !item.children.is_empty()))
            .count();
        let free = FREE_COUNT_16_BITS.narrow(layout.allocatable().end - self.next_free, 16);
        let mut block = vec![0; SUPERBLOCK_SIZE as usize];
        superblock::MAGIC.fill(&mut block, SIGNATURE);
        superblock::MAJOR_VERSION.set(&mut block, 1);
        superblock::CLUSTER_SIZE.set(&mut block, layout.cluster_size);
        superblock::CLUSTER_COUNT.set(&mut block, layout.cluster_count);
        superblock::FREE_CLUSTERS.set(&mut block, free);
        superblock::BITMAP.set(&mut block, layout.usable().start);
        superblock::ROOT.set(&mut block, root);
        superblock::FOLDER_COUNT.set(&mut block, folders as u64);
        superblock::FILE_COUNT.set(&mut block, FILE_COUNT_8_BITS.narrow(files as u64, 8));
        self.disk.write(SUPERBLOCK_AT, &block)
    }

    fn write_boot_record(&self) -> Result<()> {
        let mut sector = vec![0; SECTOR as usize];
        if self.layout.upstream {
            boot::OEM_NAME.fill(&mut sector, b"EXOS    ");
            boot::MEDIA.set(&mut sector, 0xF8);
            boot::SECTOR_SIZE.set(&mut sector, SECTOR);
            boot::SECTORS_PER_CLUSTER.set(&mut sector, self.layout.cluster_size / SECTOR);
        }
        boot::SIGNATURE.fill(&mut sector, &[0x55, 0xAA]);
        self.disk.write(0, &sector)
    }
}

fn record_count(folder: &Item, source: &Source) -> u64 {
    let files = folder.children.iter().filter(|&&child| !source.items[child].is_dir).count();
    (if FOLDER_SIZED_BY_FILES.on() && files > 0 { files } else { folder.children.len() }) as u64
}

fn record_of(item: &Item, list: &List) -> Result<Vec<u8>> {
    let mut new = record::new(&item.name, item.is_dir, item.modified)?;
    record::SIZE.set(&mut new, SIZE_HIGH_UNSET.narrow(item.size, 32));
    record::FIRST_PAGE.set(&mut new, list.pages.first().copied().unwrap_or(DELETED));
    Ok(new)
}
