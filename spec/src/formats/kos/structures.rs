//! The codecs of kOS.FS.

use crate::{Block32, Reserved, Run, Text};

structures! {
    /// The volume's first sector.
    pub struct Header {
        /// `kOS.FS`.
        magic: Text<6>,
        /// 1.
        major_version: u8,
        /// 0.
        minor_version: u8,
        /// The length of the volume in sectors, this one included.
        sector_count: u32,
        /// The number of index nodes, used or not.
        index_count: u32,
        /// The sectors that the index nodes take.
        index_sectors: u32,
        /// The sectors that the bitmap takes.
        bitmap_sectors: u32,
        /// The bytes of the bitmap that stand for data sectors.
        bitmap_bytes: u32,
        /// The ID of the bootloader's node, or 0 for none.
        bootloader: NodeId,
        /// In `kos-upstream` the bootloader's first data sector; in `kos`, zero.
        bootloader_sector: Block32,
        /// In `kos-upstream` the bootloader's sector count; in `kos`, zero.
        bootloader_sectors: u32,
        /// Zero.
        reserved: Reserved<472>,
    }

    /// A file, a directory, or one further extent of a file.
    pub struct IndexNode {
        /// The number by which other nodes and the header name this one.
        id: NodeId,
        /// What the node is.
        flags: NodeFlags,
        /// The ID of its directory, or of its file if it is a fragment; 0 for the root.
        parent: NodeId,
        /// The device that it stands for, if the device flag is set.
        device: u16,
        /// The length of the whole file in bytes.
        length: u32,
        /// The first data sector of its extent.
        first_sector: Block32,
        /// The sectors in its extent.
        sector_count: u32,
        /// Zero.
        reserved: Reserved<8>,
        /// Its name and a NUL. The root and fragments have none.
        name: Text<32>,
    }
}

number_field! {
    /// The identity of an index node. It need not match the node's place in the table.
    pub struct NodeId(u32): Pointer
}

impl NodeId {
    /// No node: the root's parent, or no bootloader.
    pub const NONE: Self = Self(0);
    /// The root directory.
    pub const ROOT: Self = Self(1);
}

flags_field! {
    /// What an index node is.
    pub struct NodeFlags(u16) {
        /// It has entries.
        const DIRECTORY = 1;
        /// It is in use.
        const VALID = 2;
        /// It stands for a device.
        const DEVICE = 4;
        /// Its extent counts.
        const HAS_DATA = 8;
        /// Its extent is the whole file.
        const CONTIGUOUS = 16;
    }
}

impl Header {
    /// The magic number at the start of a volume.
    pub const MAGIC: Text<6> = Text(*b"kOS.FS");
}

impl IndexNode {
    /// True if this node is a directory.
    pub fn is_directory(&self) -> bool {
        self.flags.contains(NodeFlags::DIRECTORY)
    }

    /// The data sectors that this node itself holds.
    pub fn extent(&self) -> Option<Run> {
        let counts = self.flags.contains(NodeFlags::HAS_DATA) && self.sector_count > 0;
        counts.then(|| Run::new(self.first_sector.wide(), self.sector_count.into()))
    }
}
