//! WLFS: everything is a chain of clusters, linked through a header in each.

pub mod bugs;
pub mod checker;
pub mod driver;
pub mod reader;
pub mod writer;

use crate::field::Field;

const SUPERBLOCK_AT: u64 = 512;
const SUPERBLOCK_SIZE: u64 = 28;
const SIGNATURE: &[u8] = b"WLFS\0\0\0\0";
const ENTRY_SIZE: u64 = 32;
/// Where the entries begin in each cluster of the file table.
const ENTRIES_AT: u64 = 16;
const SLOT_SIZE: u64 = 4;
/// The mark of a removed file in `wlfs`, and so an index that no file gets.
const REMOVED: u64 = 0xFFFF;
const REMOVED_UPSTREAM: u64 = 0xFFFF_FFFF;
const LARGEST_FILE: u64 = u32::MAX as u64;

mod superblock {
    fields! {
        MAGIC 0 8,
        SECTOR_SIZE 8 2,
        SECTORS_PER_CLUSTER 10 2,
        CLUSTER_COUNT 12 4,
        CLUSTER_TABLE 16 4,
    }
}

/// The bits of a cluster's nibble.
mod state {
    pub const ALLOCATED: u8 = 1;
    pub const SYSTEM: u8 = 2;
    pub const UNDEFINED: u8 = 4;
    pub const BAD: u8 = 8;
}

mod attribute {
    pub const DIRECTORY: u64 = 1;
    pub const HIDDEN: u64 = 2;
    pub const READ_ONLY: u64 = 4;
}

/// What the profiles differ in. A field that one lacks has no width, so it reads as 0 and
/// stores nothing.
struct Dialect {
    upstream: bool,
    removed: u64,
    /// The nibble of the clusters that hold the superblock and the tables.
    system_state: u8,
    // The superblock.
    file_count: Field,
    file_table: Field,
    // The header of a cluster.
    header_size: u64,
    previous: Field,
    next: Field,
    eof: Field,
    // An entry of the file table.
    name: Field,
    attributes: Field,
    size: Field,
    start: Field,
    created: Field,
    modified: Field,
    own_index: Field,
}

const ABSENT: Field = Field { at: 0, width: 0 };

const fn word(at: usize) -> Field {
    Field { at, width: 4 }
}

const DOCUMENT: Dialect = Dialect {
    upstream: false,
    removed: REMOVED,
    system_state: state::ALLOCATED | state::SYSTEM,
    file_count: word(20),
    file_table: word(24),
    header_size: 16,
    previous: word(0),
    next: word(4),
    eof: word(8),
    name: Field { at: 0, width: 15 },
    attributes: Field { at: 15, width: 1 },
    size: word(16),
    start: word(20),
    created: word(24),
    modified: word(28),
    own_index: ABSENT,
};

const UPSTREAM: Dialect = Dialect {
    upstream: true,
    removed: REMOVED_UPSTREAM,
    system_state: state::ALLOCATED,
    file_count: ABSENT,
    file_table: word(20),
    header_size: 8,
    previous: ABSENT,
    next: word(0),
    eof: word(4),
    name: Field { at: 0, width: 11 },
    attributes: Field { at: 11, width: 1 },
    size: ABSENT,
    start: word(16),
    created: word(20),
    modified: word(24),
    own_index: word(28),
};

impl Dialect {
    /// An entry of the file table, as yet without a chain.
    fn new_entry(&self, name: &[u8], is_dir: bool, index: u64, time: u64) -> Vec<u8> {
        let mut entry = vec![0; ENTRY_SIZE as usize];
        self.name.fill(&mut entry, name);
        self.attributes.set(&mut entry, if is_dir { attribute::DIRECTORY } else { 0 });
        self.created.set(&mut entry, time.min(u32::MAX.into()));
        self.modified.set(&mut entry, time.min(u32::MAX.into()));
        self.own_index.set(&mut entry, index);
        entry
    }
}

/// The clusters of a chain, and the `eof` of the last.
#[derive(Clone, Default)]
struct Chain {
    clusters: Vec<u64>,
    eof: u64,
}

/// A profile and a cluster size, from which every place in a volume follows.
#[derive(Clone, Copy)]
struct Layout {
    dialect: &'static Dialect,
    cluster_size: u64,
}

impl Layout {
    fn new(upstream: bool, cluster_size: u64) -> Layout {
        Layout { dialect: if upstream { &UPSTREAM } else { &DOCUMENT }, cluster_size }
    }

    /// The first cluster behind the superblock.
    fn first_cluster(self) -> u64 {
        (SUPERBLOCK_AT + SUPERBLOCK_SIZE).div_ceil(self.cluster_size)
    }

    /// The bytes of a cluster behind its header.
    fn payload(self) -> u64 {
        self.cluster_size - self.dialect.header_size
    }

    fn entries_per_cluster(self) -> u64 {
        (self.cluster_size - ENTRIES_AT) / ENTRY_SIZE
    }

    /// The `eof` of a cluster that has a successor.
    fn full_eof(self) -> u64 {
        if self.dialect.upstream { 0 } else { self.cluster_size }
    }

    /// The number of clusters and the last `eof` of a chain of `length` bytes.
    fn shape_of_bytes(self, length: u64) -> (u64, u64) {
        let full = length.saturating_sub(1) / self.payload();
        (full + 1, self.dialect.header_size + length - full * self.payload())
    }

    /// The same for a file table of `count` entries.
    fn shape_of_entries(self, count: u64) -> (u64, u64) {
        let full = (count - 1) / self.entries_per_cluster();
        (full + 1, ENTRIES_AT + (count - full * self.entries_per_cluster()) * ENTRY_SIZE)
    }

    fn length(self, chain: &Chain) -> u64 {
        let full = chain.clusters.len() as u64 - 1;
        full * self.payload() + chain.eof.saturating_sub(self.dialect.header_size)
    }

    fn entry_count(self, table: &Chain) -> u64 {
        let full = table.clusters.len() as u64 - 1;
        full * self.entries_per_cluster() + table.eof.saturating_sub(ENTRIES_AT) / ENTRY_SIZE
    }

    /// Where in the volume a byte of a chain lies.
    fn byte_at(self, chain: &Chain, offset: u64) -> u64 {
        let cluster = chain.clusters[(offset / self.payload()) as usize];
        cluster * self.cluster_size + self.dialect.header_size + offset % self.payload()
    }

    fn entry_at(self, table: &Chain, index: u64) -> u64 {
        let cluster = table.clusters[(index / self.entries_per_cluster()) as usize];
        cluster * self.cluster_size + ENTRIES_AT + index % self.entries_per_cluster() * ENTRY_SIZE
    }

    /// The header for the cluster at a position of a chain.
    fn header(self, chain: &Chain, position: usize) -> Vec<u8> {
        let mut header = vec![0; self.dialect.header_size as usize];
        let previous = position.checked_sub(1).map_or(0, |before| chain.clusters[before]);
        let next = chain.clusters.get(position + 1);
        self.dialect.previous.set(&mut header, previous);
        self.dialect.next.set(&mut header, next.copied().unwrap_or(0));
        self.dialect.eof.set(&mut header, next.map_or(chain.eof, |_| self.full_eof()));
        header
    }
}

/// Where a cluster's nibble lies in its byte of the cluster table.
fn nibble_shift(cluster: u64) -> u64 {
    cluster % 2 * 4
}

fn nibble(table: &[u8], cluster: u64) -> u8 {
    (table[(cluster / 2) as usize] >> nibble_shift(cluster)) & 0xF
}
