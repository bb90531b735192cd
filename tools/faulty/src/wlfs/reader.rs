//! Reading a WLFS volume.

use std::collections::HashSet;

use super::bugs::*;
use super::*;
use crate::disk::Disk;
use crate::error::{Result, ensure};
use crate::field::{is_zero, until_nul};
use crate::time::unix_time;
use crate::volume::{Attributes, Content, Node, Volume, flag_attributes};

/// An open volume. The `id` of a [`Node`] is its index in the file table.
pub struct Wlfs {
    pub(super) disk: Disk,
    pub(super) layout: Layout,
    pub(super) superblock: Vec<u8>,
    pub(super) cluster_count: u64,
    pub(super) file_table: Chain,
}

impl Wlfs {
    pub fn open(disk: Disk, upstream: bool) -> Result<Wlfs> {
        let superblock = disk.read(SUPERBLOCK_AT, SUPERBLOCK_SIZE)?;
        ensure(superblock::MAGIC.bytes(&superblock) == SIGNATURE, "the magic is missing")?;
        let sector_size = SECTORS_OF_512.swap(superblock::SECTOR_SIZE.get(&superblock), 512);
        let sectors = superblock::SECTORS_PER_CLUSTER.get(&superblock);
        let layout = Layout::new(upstream, sector_size * sectors);
        let possible = sector_size.is_power_of_two()
            && sectors.is_power_of_two()
            && sectors <= CLUSTER_OF_64_SECTORS_REJECTED.swap(64, 63);
        ensure(possible && layout.cluster_size >= 64, "the cluster size is impossible")?;
        let cluster_count = superblock::CLUSTER_COUNT.get(&superblock);
        let start = layout.dialect.file_table.get(&superblock);
        let mut volume =
            Wlfs { disk, layout, superblock, cluster_count, file_table: Chain::default() };
        volume.file_table = volume.chain(start)?;
        if FILE_TABLE_CONTIGUOUS.on() {
            volume.file_table.clusters = (start..).take(volume.file_table.clusters.len()).collect();
        }
        Ok(volume)
    }

    fn cluster_at(&self, cluster: u64) -> u64 {
        CLUSTER_OFFSET_32_BITS.narrow(cluster * self.layout.cluster_size, 32)
    }

    pub(super) fn header(&self, cluster: u64) -> Result<Vec<u8>> {
        self.disk.read(self.cluster_at(cluster), self.layout.dialect.header_size)
    }

    /// Follows the links from a cluster on, whatever the last `eof` is.
    fn follow(&self, mut cluster: u64) -> Result<Chain> {
        let dialect = self.layout.dialect;
        let (mut clusters, mut met) = (Vec::new(), HashSet::new());
        loop {
            let end = self.cluster_count.saturating_sub(LAST_CLUSTER_REJECTED.swap(0, 1));
            let usable = self.layout.first_cluster()..end;
            ensure(usable.contains(&cluster), "a cluster is out of range")?;
            ensure(met.insert(cluster), "a chain loops")?;
            ensure(clusters.len() < CHAIN_OF_4096.cap(usize::MAX, 4096), "a chain loops")?;
            clusters.push(cluster);
            let header = self.header(cluster)?;
            let next = NEXT_16_BITS.narrow(dialect.next.get(&header), 16);
            if next == 0 || (BACKWARD_LINK_ENDS_CHAIN.on() && next < cluster) {
                return Ok(Chain {
                    clusters,
                    eof: EOF_SIGNED.narrow(dialect.eof.get(&header), 15),
                });
            }
            cluster = next;
        }
    }

    fn chain(&self, start: u64) -> Result<Chain> {
        let chain = self.follow(start)?;
        let header_size = self.layout.dialect.header_size;
        let possible =
            header_size..=self.layout.cluster_size + EOF_MAY_PASS_CLUSTER.swap(0, header_size);
        ensure(possible.contains(&chain.eof), "an eof is out of range")?;
        Ok(chain)
    }

    pub(super) fn chain_of(&self, index: u64) -> Result<Chain> {
        self.chain(START_16_BITS.narrow(self.layout.dialect.start.get(&self.entry(index)?), 16))
    }

    fn place(&self, chain: &Chain, length: u64) -> Content {
        let mut content = Content::default();
        for &cluster in &chain.clusters {
            let at = self.cluster_at(cluster) + self.layout.dialect.header_size;
            content.push_stored(at, self.layout.payload(), length);
        }
        content
    }

    fn bytes(&self, chain: &Chain, length: u64) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        for piece in self.place(chain, length).all() {
            bytes.extend(self.read(&piece)?);
        }
        Ok(bytes)
    }

    /// The chain of the cluster table, and its nibbles.
    pub(super) fn cluster_table(&self) -> Result<(Chain, Vec<u8>)> {
        let chain = self.follow(superblock::CLUSTER_TABLE.get(&self.superblock))?;
        let length = self.cluster_count.div_ceil(2);
        let nibbles = self.bytes(&chain, length)?;
        ensure(nibbles.len() as u64 == length, "the cluster table is too short")?;
        Ok((chain, nibbles))
    }

    pub(super) fn entry(&self, index: u64) -> Result<Vec<u8>> {
        ensure(index < self.layout.entry_count(&self.file_table), "an index is out of range")?;
        self.disk.read(self.layout.entry_at(&self.file_table, index), ENTRY_SIZE)
    }

    /// The index in each slot of a directory, or `None` where a file was removed.
    pub(super) fn slots(&self, chain: &Chain) -> Result<Vec<Option<u64>>> {
        let mut bytes =
            self.bytes(chain, DIRECTORY_EOF_IGNORED.swap(self.layout.length(chain), u64::MAX))?;
        if DIRECTORY_EOF_IGNORED.on() {
            bytes.truncate(bytes.chunks(4).take_while(|slot| !is_zero(slot)).count() * 4);
        }
        let slots = bytes.as_chunks().0.iter().map(|&slot| u64::from(u32::from_le_bytes(slot)));
        let marks = [self.layout.dialect.removed, REMOVED_UPSTREAM];
        let index = |slot| Some(SLOT_16_BITS.narrow(slot, 16)).filter(|slot| !marks.contains(slot));
        Ok(slots.map(index).collect())
    }

    pub(super) fn flags(&self, index: u64) -> Result<u64> {
        Ok(self.layout.dialect.attributes.get(&self.entry(index)?))
    }

    fn node(&self, index: u64) -> Result<Node> {
        let (dialect, entry) = (self.layout.dialect, self.entry(index)?);
        let width = dialect.name.width;
        let width = NAME_RUNS_INTO_ATTRIBUTES
            .swap(LAST_NAME_BYTE_CLEARED.swap(width, width - 1), width + 1);
        let flags = dialect.attributes.get(&entry);
        let is_dir = DIRECTORY_ATTRIBUTES_EXACT.swap(flags & attribute::DIRECTORY, flags)
            == attribute::DIRECTORY;
        let name = until_nul(&entry[..width]);
        let name = PADDING_SPACES_TRIMMED.swap(name, name.trim_ascii_end()).to_vec();
        Ok(Node { name, is_dir, id: index })
    }
}

impl Volume for Wlfs {
    fn disk(&self) -> &Disk {
        &self.disk
    }

    fn root(&self) -> Result<Node> {
        ensure(self.flags(0)? & attribute::DIRECTORY != 0, "the root is no directory")?;
        Ok(Node { name: Vec::new(), is_dir: true, id: 0 })
    }

    fn children(&self, dir: &Node) -> Result<Vec<Node>> {
        let file_count = self.layout.dialect.file_count.get(&self.superblock);
        let mut children = Vec::new();
        let mut chain = self.chain_of(dir.id)?;
        if DIRECTORY_CONTIGUOUS.on() {
            chain.clusters = (chain.clusters[0]..).take(chain.clusters.len()).collect();
        }
        for slot in self.slots(&chain)? {
            match slot {
                None if REMOVED_SLOT_ENDS_LIST.on() => break,
                None => {}
                Some(index) if REMOVED_BY_LOW_BYTE.on() && index & 0xFF == 0xFF => {}
                Some(index) if FILE_COUNT_BOUNDS_INDEX.on() && index >= file_count => {}
                Some(index)
                    if HIDDEN_NOT_EXTRACTED.on() && self.flags(index)? & attribute::HIDDEN != 0 => {
                }
                Some(index) => children.push(self.node(index)?),
            }
        }
        Ok(children)
    }

    fn content(&self, file: &Node) -> Result<Content> {
        let chain = self.chain_of(file.id)?;
        let mut length = self.layout.length(&chain);
        if EMPTY_LAST_CLUSTER_IS_FULL.on()
            && length > 0
            && chain.eof == self.layout.dialect.header_size
        {
            length += self.layout.payload();
        }
        if FULL_EOF_MASKED.on() && chain.eof == self.layout.cluster_size {
            length -= self.layout.payload();
        }
        if SIZE_FIELD_TRUSTED.on() {
            let size = word(12).get(&self.entry(file.id)?);
            length = if size == 0 { length } else { length.min(size) };
        }
        Ok(self.place(&chain, length))
    }

    fn attributes(&self, node: &Node) -> Result<Attributes> {
        let (dialect, entry) = (self.layout.dialect, self.entry(node.id)?);
        let mut flags = dialect.attributes.get(&entry);
        if HIDDEN_HIDES_READ_ONLY.on() && flags & attribute::HIDDEN != 0 {
            flags = attribute::HIDDEN;
        }
        if DIRECTORY_FLAGS_UNREAD.on() && node.is_dir {
            flags = attribute::DIRECTORY;
        }
        if DOT_MEANS_HIDDEN.on() && node.name.starts_with(b".") {
            flags |= attribute::HIDDEN;
        }
        let names = [(attribute::HIDDEN, "hidden"), (attribute::READ_ONLY, "read-only")];
        let mut attributes = flag_attributes(flags, &names);
        let created = CREATED_IS_MODIFIED.swap(dialect.created, dialect.modified);
        for (key, field) in [("created", created), ("modified", dialect.modified)] {
            let seconds = field.get(&entry);
            let seconds = if TIMES_END_IN_2038.on() && seconds >= 1 << 31 { 0 } else { seconds };
            attributes.extend(unix_time(seconds).map(|time| (key.to_owned(), time)));
        }
        Ok(attributes)
    }
}
