//! The codecs of WLFS. The author's tool lays three of them out in another way.

use crate::{Block32, Reserved, Text};

structures! {
    /// The 28 bytes at byte 512, in `wlfs`.
    pub struct Superblock {
        /// `WLFS`, padded with NULs.
        magic: Text<8>,
        /// The bytes in a sector.
        sector_size: u16,
        /// 1, 2, 4, 8, 16, 32 or 64.
        sectors_per_cluster: u16,
        /// The length of the volume in clusters.
        cluster_count: u32,
        /// The first cluster of the cluster table.
        cluster_table: Block32,
        /// The entries in use in the file table, the root's included.
        file_count: u32,
        /// The first cluster of the file table.
        file_table: Block32,
    }

    /// The 28 bytes at byte 512, in `wlfs-upstream`.
    pub struct UpstreamSuperblock {
        /// `WLFS`, padded with NULs.
        magic: Text<8>,
        /// The bytes in a sector.
        sector_size: u16,
        /// 1, 2, 4, 8, 16, 32 or 64.
        sectors_per_cluster: u16,
        /// The length of the volume in clusters.
        cluster_count: u32,
        /// The first cluster of the cluster table.
        cluster_table: Block32,
        /// The first cluster of the file table.
        file_table: Block32,
        /// Zero, which tells the two profiles apart.
        zero: Reserved<4>,
    }

    /// The start of every cluster in a chain, in `wlfs`.
    pub struct ClusterHeader {
        /// The cluster before it, or 0.
        previous: Block32,
        /// The cluster after it, or 0.
        next: Block32,
        /// The bytes in use, this header included: the cluster size if there is a next cluster.
        eof: u32,
        /// Zero.
        padding: Reserved<4>,
    }

    /// The start of every cluster in a chain, in `wlfs-upstream`.
    pub struct UpstreamClusterHeader {
        /// The cluster after it, or 0.
        next: Block32,
        /// The bytes in use, this header included: 0 if there is a next cluster.
        eof: u32,
    }

    /// A file or directory in the file table, in `wlfs`.
    pub struct FileEntry {
        /// Its name, which may fill the field.
        name: Text<15>,
        /// Bit 0 directory, bit 1 hidden, bit 2 read-only.
        attributes: FileAttributes,
        /// The bytes in its chain.
        size: u32,
        /// The first cluster of its chain; 0 if the entry is unused.
        start: Block32,
        /// When it was made, in seconds since 1970.
        created: u32,
        /// When its content last changed.
        modified: u32,
    }

    /// A file or directory in the file table, in `wlfs-upstream`.
    pub struct UpstreamFileEntry {
        /// Its name, which may fill the field.
        name: Text<11>,
        /// Bit 0 directory, bit 1 hidden, bit 2 read-only.
        attributes: FileAttributes,
        /// Zero: the length comes from the chain.
        size: u32,
        /// The first cluster of its chain.
        start: Block32,
        /// When it was made, in seconds since 1970.
        created: u32,
        /// When its content last changed.
        modified: u32,
        /// Its own index in the file table.
        index: FileIndex,
    }

    /// One slot of a directory.
    pub struct DirectoryEntry {
        /// The index of an entry of the file table, or a mark that the slot's file was removed.
        file: FileIndex,
    }
}

number_field! {
    /// The place of an entry in the file table. The root's is 0.
    pub struct FileIndex(u32): Pointer
}

impl FileIndex {
    /// The mark of a removed file in `wlfs`. No file is given this index in either profile.
    pub const REMOVED: Self = Self(0xFFFF);
    /// The mark of a removed file in `wlfs-upstream`, which `wlfs` reads too.
    pub const REMOVED_UPSTREAM: Self = Self(u32::MAX);
}

flags_field! {
    /// The attributes of a file entry.
    pub struct FileAttributes(u8) {
        /// Its chain is a list of entries.
        const DIRECTORY = 1;
        /// A listing may leave it out.
        const HIDDEN = 2;
        /// It cannot be changed or removed.
        const READ_ONLY = 4;
    }
}

flags_field! {
    /// The nibble of one cluster in the cluster table.
    pub struct ClusterFlags(u8) {
        /// It is in use.
        const ALLOCATED = 1;
        /// It belongs to the volume itself.
        const SYSTEM = 2;
        /// It has a bad sector.
        const BAD = 8;
    }
}

impl Superblock {
    /// The magic number at the start of a superblock.
    pub const MAGIC: Text<8> = Text(*b"WLFS\0\0\0\0");
}
