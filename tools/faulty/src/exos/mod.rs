//! EXOS XFS: folders are arrays of records, and each record leads to a list of clusters.

pub mod bugs;
pub mod checker;
pub mod driver;
pub mod reader;
mod record;
pub mod writer;

use std::ops::Range;

use crate::field::Field;

const SUPERBLOCK_AT: u64 = 1024;
const SUPERBLOCK_SIZE: u64 = 256;
const CLUSTERS_AT: u64 = 2048;
const SIGNATURE: &[u8] = b"EXOS";
const SECTOR: u64 = 512;
const SLOT_SIZE: usize = 4;
/// In a page it ends the list, and in a record's `FIRST_PAGE` the folder.
const END: u64 = 0xFFFF_FFFF;
/// In a record's `FIRST_PAGE`.
const DELETED: u64 = 0;

mod boot {
    fields! {
        OEM_NAME 4 8,
        MEDIA 12 1,
        SECTOR_SIZE 20 2,
        SECTORS_PER_CLUSTER 22 2,
        SIGNATURE 510 2,
    }
}

mod superblock {
    fields! {
        MAGIC 0 4,
        MINOR_VERSION 4 2,
        MAJOR_VERSION 6 2,
        CLUSTER_SIZE 8 4,
        CLUSTER_COUNT 12 4,
        FREE_CLUSTERS 16 4,
        BITMAP 20 4,
        BAD_CLUSTERS 24 4,
        ROOT 28 4,
        SECURITY 32 4,
        KERNEL_INDEX 36 4,
        FOLDER_COUNT 40 4,
        FILE_COUNT 44 4,
        MOUNTS 52 4,
    }
}

/// The clusters of a file or folder, and the pages that list them.
#[derive(Default)]
struct List {
    pages: Vec<u64>,
    clusters: Vec<u64>,
}

/// A profile and a geometry, from which every place in a volume follows.
#[derive(Clone, Copy)]
struct Layout {
    upstream: bool,
    cluster_size: u64,
    cluster_count: u64,
}

impl Layout {
    fn usable(self) -> Range<u64> {
        if self.upstream { 1..self.cluster_count } else { 2..self.cluster_count + 2 }
    }

    /// The usable clusters that have a bit in the bitmap.
    fn allocatable(self) -> Range<u64> {
        let bits = self.bitmap_clusters() * self.cluster_size * 8;
        self.usable().start..self.usable().end.min(bits)
    }

    fn cluster_at(self, cluster: u64) -> u64 {
        CLUSTERS_AT + (cluster - if self.upstream { 0 } else { 2 }) * self.cluster_size
    }

    fn bitmap_clusters(self) -> u64 {
        let size = self.cluster_size;
        if self.upstream {
            return self.cluster_count / (8 * size) + 1;
        }
        ((self.cluster_count + CLUSTERS_AT.div_ceil(size)) / 8).div_ceil(size).max(1)
    }

    /// The slots of a page that name data: all but the link at its end.
    fn clusters_per_page(self) -> u64 {
        self.cluster_size / SLOT_SIZE as u64 - 1
    }

    fn pages_for(self, clusters: u64) -> u64 {
        clusters.div_ceil(self.clusters_per_page()).max(1)
    }

    fn link_slot(self) -> Field {
        Field::element(self.clusters_per_page(), SLOT_SIZE)
    }

    fn records_per_cluster(self) -> u64 {
        self.cluster_size / record::LENGTH
    }

    /// How many records the clusters of a folder have room for.
    fn capacity(self, folder: &List) -> u64 {
        folder.clusters.len() as u64 * self.records_per_cluster()
    }

    fn record_at(self, folder: &List, slot: u64) -> u64 {
        let cluster = folder.clusters[(slot / self.records_per_cluster()) as usize];
        self.cluster_at(cluster) + slot % self.records_per_cluster() * record::LENGTH
    }

    /// The bytes for the page at a position of a list.
    fn page(self, list: &List, position: usize) -> Vec<u8> {
        let mut page = vec![0xFF; self.cluster_size as usize];
        let listed = list.clusters.iter().skip(position * self.clusters_per_page() as usize);
        for (slot, &cluster) in (0..self.clusters_per_page()).zip(listed) {
            Field::element(slot, SLOT_SIZE).set(&mut page, cluster);
        }
        self.link_slot().set(&mut page, list.pages.get(position + 1).copied().unwrap_or(END));
        page
    }
}
