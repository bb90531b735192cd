//! Making a WLFS volume: the two tables, and then each file and directory, end to end.

use std::io::Read;

use super::bugs::*;
use super::*;
use crate::disk::Disk;
use crate::error::{NO_SPACE, Result, refuse_if};
use crate::field::is_zero;
use crate::source::{Item, Source};

const SECTOR: u64 = 512;

pub fn write(disk: &Disk, source: &Source, upstream: bool) -> Result<()> {
    let cluster_sizes = [4096, 2048, 1024, 512, 8192, 16384, 32768];
    disk.format_with_first_fit(cluster_sizes.into_iter(), |cluster_size| {
        let layout = Layout::new(upstream, cluster_size);
        let cluster_count = (disk.length / cluster_size).min(u32::MAX.into());
        Writer { disk, layout, cluster_count, next_free: layout.first_cluster() }.write(source)
    })
}

struct Writer<'a> {
    disk: &'a Disk,
    layout: Layout,
    cluster_count: u64,
    next_free: u64,
}

/// The index in the file table for an item of the source.
fn index_of(item: usize) -> u64 {
    let item = item as u64;
    item + u64::from(item >= REMOVED && !REMOVED_MARK_AS_INDEX.on())
}

impl Writer<'_> {
    fn write(mut self, source: &Source) -> Result<()> {
        let (layout, dialect) = (self.layout, self.layout.dialect);
        let mut table_length =
            NIBBLES_ROUNDED_DOWN.swap(self.cluster_count.div_ceil(2), self.cluster_count / 2);
        if TABLE_SIZED_WITHOUT_HEADERS.on() {
            table_length =
                table_length.min(table_length.div_ceil(layout.cluster_size) * layout.payload());
        }
        let cluster_table = self.allocate(layout.shape_of_bytes(table_length))?;
        let entry_count = index_of(source.items.len() - 1) + 1;
        let mut file_table = self.allocate(layout.shape_of_entries(entry_count))?;
        if FULL_FILE_TABLE_CLUSTER_EMPTY.on() {
            file_table.eof = ENTRIES_AT + entry_count % layout.entries_per_cluster() * ENTRY_SIZE;
        }
        self.fill(&file_table, &mut std::io::empty(), 0)?;
        let system_end = self.next_free;
        for (number, item) in source.items.iter().enumerate() {
            let (start, length) = self.write_content(item)?;
            let entry = self.entry(item, index_of(number), start, length)?;
            self.disk.write(layout.entry_at(&file_table, index_of(number)), &entry)?;
        }
        let mut nibbles = self.nibbles(system_end, table_length);
        if FILE_TABLE_MARKED_ONCE.on() {
            for &cluster in &file_table.clusters[1..] {
                nibbles[(cluster / 2) as usize] &= !(0xF << nibble_shift(cluster));
            }
        }
        self.fill(&cluster_table, &mut &nibbles[..], table_length)?;

        let mut block = vec![0; SUPERBLOCK_SIZE as usize];
        superblock::MAGIC.fill(&mut block, SIGNATURE);
        superblock::SECTOR_SIZE.set(&mut block, SECTOR);
        superblock::SECTORS_PER_CLUSTER.set(&mut block, layout.cluster_size / SECTOR);
        superblock::CLUSTER_COUNT.set(&mut block, self.cluster_count);
        superblock::CLUSTER_TABLE.set(&mut block, cluster_table.clusters[0]);
        let files = source.items.iter().filter(|item| !item.is_dir).count();
        let count = DIRECTORIES_UNCOUNTED.swap(source.items.len(), files + 1);
        dialect.file_count.set(&mut block, FILE_COUNT_8_BITS.narrow(count as u64, 8));
        dialect.file_table.set(&mut block, file_table.clusters[0]);
        self.disk.write(SUPERBLOCK_AT, &block)
    }

    fn allocate(&mut self, (count, eof): (u64, u64)) -> Result<Chain> {
        let clusters = self.next_free..self.next_free + count;
        refuse_if(clusters.end > self.cluster_count, NO_SPACE)?;
        self.next_free = clusters.end;
        Ok(Chain { clusters: clusters.collect(), eof })
    }

    /// Writes the headers of a chain, and `length` bytes behind them.
    fn fill(&self, chain: &Chain, bytes: &mut dyn Read, mut length: u64) -> Result<()> {
        for (position, cluster) in chain.clusters.iter().enumerate() {
            let mut block = self.layout.header(chain, position);
            if PREVIOUS_IS_FIRST.on() && position > 0 {
                self.layout.dialect.previous.set(&mut block, chain.clusters[0]);
            }
            let (header_size, part) = (block.len(), length.min(self.layout.payload()));
            block.resize(header_size + part as usize, 0);
            bytes.read_exact(&mut block[header_size..])?;
            length -= part;
            if ZERO_CLUSTER_UNWRITTEN.on()
                && position > 0
                && part > 0
                && is_zero(&block[header_size..])
            {
                continue;
            }
            self.disk.write(cluster * self.layout.cluster_size, &block)?;
        }
        Ok(())
    }

    /// Stores a file's bytes or a directory's slots, and gives their first cluster and length.
    fn write_content(&mut self, item: &Item) -> Result<(u64, u64)> {
        let layout = self.layout;
        refuse_if(item.size > LARGEST_FILE, "too-large")?;
        let (mut bytes, mut length): (Box<dyn Read>, u64) = if item.is_dir {
            let slots = item.children.iter().map(|&child| (index_of(child) as u32).to_le_bytes());
            let length = item.children.len() as u64 * SLOT_SIZE;
            let bytes = std::io::Cursor::new(slots.flatten().collect::<Vec<u8>>());
            (Box::new(bytes), DIRECTORY_OF_ONE_CLUSTER.cap(length, layout.payload()))
        } else if item.size == 0 && EMPTY_FILE_WITHOUT_CLUSTER.on() {
            return Ok((0, 0));
        } else {
            (item.open()?, item.size)
        };
        length = CLUSTERS_FORGET_HEADER
            .cap(length, length.div_ceil(layout.cluster_size) * layout.payload());
        if LAST_BYTE_NEEDS_NO_CLUSTER.on() && length > 1 && length % layout.payload() == 1 {
            length -= 1;
        }
        let (count, mut eof) = layout.shape_of_bytes(length);
        if FULL_LAST_CLUSTER_EMPTY.on() {
            eof = layout.dialect.header_size + length % layout.payload();
        }
        if EMPTY_DIRECTORY_EOF_ZERO.on() && item.is_dir && length == 0 {
            eof = 0;
        }
        let chain = self.allocate((count, eof))?;
        if FULL_CHAIN_LEAKS_CLUSTER.on() && eof == layout.cluster_size {
            self.allocate((1, 0))?;
        }
        self.fill(&chain, &mut bytes, length)?;
        Ok((chain.clusters[0], length))
    }

    fn entry(&self, item: &Item, index: u64, start: u64, length: u64) -> Result<Vec<u8>> {
        let dialect = self.layout.dialect;
        let longest = dialect.name.width - FULL_NAME_REFUSED.swap(0, 1);
        refuse_if(item.name.len() > longest && !LONG_NAME_CUT.on(), "name-too-long")?;
        let name = &item.name[..FULL_NAME_LOSES_BYTE.cap(item.name.len(), dialect.name.width - 1)];
        let mut entry =
            dialect.new_entry(name, item.is_dir, OWN_INDEX_8_BITS.narrow(index, 8), item.modified);
        dialect.start.set(&mut entry, start);
        dialect.size.set(&mut entry, SIZE_16_BITS.narrow(length, 16));
        Ok(entry)
    }

    /// The bytes of the cluster table, once everything has its place.
    fn nibbles(&self, system_end: u64, length: u64) -> Vec<u8> {
        let (layout, mut table) = (self.layout, vec![0; length as usize]);
        for cluster in 0..ODD_LAST_CLUSTER_UNMARKED.swap(self.next_free, self.next_free & !1) {
            let state =
                if cluster < system_end { layout.dialect.system_state } else { state::ALLOCATED };
            let mut at = cluster / 2;
            if TABLE_IGNORES_LATER_HEADERS.on() {
                at -= at / layout.payload() * layout.dialect.header_size;
            }
            if let Some(byte) = table.get_mut(at as usize) {
                *byte |= state << nibble_shift(cluster);
            }
        }
        table
    }
}
