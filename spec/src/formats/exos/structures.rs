//! The codecs of EXOS XFS.

use super::{NameFormat, PackedTime};
use crate::{Block32, Bytes, Reserved, Text};

structures! {
    /// The volume's first 512 bytes. In `exos` only the signature counts.
    pub struct BootRecord {
        /// Boot code.
        jump: Bytes<4>,
        /// In `exos-upstream`, `EXOS` and four spaces.
        oem_name: Text<8>,
        /// In `exos-upstream`, 0xF8.
        media: u8,
        /// Not used.
        unused: Bytes<7>,
        /// In `exos-upstream`, 512.
        sector_size: u16,
        /// In `exos-upstream`, the sectors in a cluster.
        sectors_per_cluster: u16,
        /// Boot code.
        code: Bytes<486>,
        /// The bytes 55 AA.
        signature: u16,
    }

    /// The start of the 1024 bytes at byte 1024.
    pub struct Superblock {
        /// `EXOS`.
        magic: Text<4>,
        /// 0x00010000: the major version is the high half.
        version: u32,
        /// 1024, 2048, 4096 or 8192.
        cluster_size: u32,
        /// The whole clusters behind the first 2048 bytes.
        cluster_count: u32,
        /// The clusters that can still be allocated.
        free_clusters: u32,
        /// The first cluster of the bitmap.
        bitmap: Block32,
        /// The first page of the list of bad clusters, or 0.
        bad_clusters: Block32,
        /// In `exos` the cluster with the root's record; in `exos-upstream` the root's first page.
        root: Block32,
        /// The cluster of security info, or 0.
        security: Block32,
        /// The place of the kernel's record in the root, or 0 for no kernel.
        kernel_index: u32,
        /// The folders in the volume, without the root.
        folder_count: u32,
        /// The files in the volume.
        file_count: u32,
        /// The mounts after which a check is due, or 0 for never.
        max_mounts: u32,
        /// The mounts that have written since the last check.
        mounts: u32,
        /// How `volume_name` is encoded: 0 ASCII, 1 UTF-16.
        volume_name_format: NameFormat,
        /// Zero.
        reserved: Reserved<4>,
        /// Plain text that protects nothing.
        password: Text<32> as secret,
        /// Who made the volume.
        creator: Text<32>,
        /// The label.
        volume_name: Text<128>,
    }

    /// A file or a folder in its parent folder.
    pub struct FileRecord {
        /// The length of a file, which the document splits into a low and a high half; 0 for a folder.
        size: u64,
        /// When it was made.
        created: PackedTime,
        /// When it was last read.
        accessed: PackedTime,
        /// When its content last changed.
        modified: PackedTime,
        /// Its first page. 0 marks a deleted record, and 0xFFFFFFFF the end of the folder.
        first_page: Block32,
        /// Bit 0 folder, 1 read-only, 2 system, 3 archive, 4 hidden, 5 executable.
        attributes: StandardAttributes,
        /// Bit 0 kernel only, 1 wipe on delete.
        security: SecurityAttributes,
        /// The group that owns it.
        group: u32,
        /// The user who owns it.
        owner: u32,
        /// How `name` is encoded: 0 ASCII, 1 UTF-16.
        name_format: NameFormat,
        /// Zero.
        reserved: Reserved<72>,
        /// Its name and a NUL.
        name: Text<128>,
    }

    /// One slot of a page.
    pub struct PageEntry {
        /// A cluster of data, or in the page's final slot the next page. 0xFFFFFFFF ends the list.
        cluster: Block32,
    }
}

flags_field! {
    /// What a record is.
    pub struct StandardAttributes(u32) {
        /// Its data is records.
        const FOLDER = 1;
        /// It cannot be changed or removed.
        const READ_ONLY = 2;
        /// It belongs to the operating system.
        const SYSTEM = 4;
        /// It is due for a backup.
        const ARCHIVE = 8;
        /// A listing may leave it out.
        const HIDDEN = 16;
        /// It is a program.
        const EXECUTABLE = 32;
    }
}

flags_field! {
    /// How a record is guarded.
    pub struct SecurityAttributes(u32) {
        /// Only the kernel has access.
        const KERNEL_ONLY = 1;
        /// Its clusters are zeroed when they are given up.
        const WIPE = 2;
    }
}

impl BootRecord {
    /// The name that marks an `exos-upstream` volume.
    pub const OEM_NAME: Text<8> = Text(*b"EXOS    ");
}

impl Superblock {
    /// The magic number at the start of a superblock.
    pub const MAGIC: Text<4> = Text(*b"EXOS");
    /// Version 1.0.
    pub const VERSION: u32 = 0x0001_0000;
}

impl PageEntry {
    /// Ends a page's list, and as a record's first page, its folder.
    pub const END: Block32 = Block32(u32::MAX);
}

impl FileRecord {
    /// The first page of a record that was deleted.
    pub const DELETED: Block32 = Block32(0);

    /// The record that ends a folder.
    pub fn end() -> Self {
        Self { first_page: PageEntry::END, ..Self::default() }
    }

    /// True if this record is a folder.
    pub fn is_folder(&self) -> bool {
        self.attributes.contains(StandardAttributes::FOLDER)
    }
}
