//! The partition tables that a volume may lie in: the MBR and the GPT.

use crate::{Bytes, Reserved, Text};

/// The unit of MBR addresses.
pub const SECTOR_SIZE: u64 = 512;
/// The last two bytes of a boot sector, `55 AA`, as a little-endian number.
pub const BOOT_SIGNATURE: u16 = 0xAA55;
/// The byte offset of the boot signature.
pub const BOOT_SIGNATURE_OFFSET: u64 = 510;
/// The byte offset of the first of the four [`MbrEntry`]s.
pub const MBR_ENTRIES_OFFSET: u64 = 446;
/// The partition type that the MBR sets aside for hobby systems.
pub const EXPERIMENTAL_TYPE: u8 = 0x7F;

structures! {
    /// One of the four partitions of an MBR.
    pub struct MbrEntry {
        /// 0x80 for the partition to boot, or else 0.
        status: u8,
        /// The first sector as head, sector and cylinder.
        first_chs: Bytes<3>,
        /// What the partition holds; 0 if the entry is unused.
        partition_type: u8,
        /// The last sector as head, sector and cylinder.
        last_chs: Bytes<3>,
        /// The number of the first sector.
        first_sector: u32,
        /// The length in sectors.
        sector_count: u32,
    }

    /// The header of a GPT, in the disk's second sector.
    pub struct GptHeader {
        /// `EFI PART`.
        signature: Text<8>,
        /// 0x00010000.
        revision: u32,
        /// The bytes that the checksum covers.
        header_size: u32,
        /// The CRC-32 of the header with this field zero.
        header_checksum: u32,
        /// Zero.
        reserved: Reserved<4>,
        /// The sector of this header.
        own_sector: u64,
        /// The sector of the other header.
        backup_sector: u64,
        /// The first sector that a partition may use.
        first_usable: u64,
        /// The last sector that a partition may use.
        last_usable: u64,
        /// The disk's identity.
        disk_guid: Bytes<16>,
        /// The sector of the first entry.
        entries_sector: u64,
        /// The number of entries.
        entry_count: u32,
        /// The bytes from one entry to the next.
        entry_size: u32,
        /// The CRC-32 of all entries.
        entries_checksum: u32,
    }

    /// The part of a GPT entry that places the partition.
    pub struct GptEntry {
        /// What the partition holds; zero if the entry is unused.
        type_guid: Bytes<16>,
        /// The partition's identity.
        guid: Bytes<16>,
        /// Its first sector.
        first_sector: u64,
        /// Its last sector.
        last_sector: u64,
    }
}

impl MbrEntry {
    /// A bootable partition of `sector_count` sectors.
    pub fn bootable(partition_type: u8, first_sector: u32, sector_count: u32) -> Self {
        let last_sector = first_sector.saturating_add(sector_count).saturating_sub(1);
        let (first_chs, last_chs) = (chs(first_sector), chs(last_sector));
        Self { status: 0x80, first_chs, partition_type, last_chs, first_sector, sector_count }
    }

    /// True for an extended partition, which holds a chain of further tables.
    pub fn is_extended(&self) -> bool {
        matches!(self.partition_type, 0x05 | 0x0F | 0x85)
    }

    /// True for a protective entry, which only marks a disk that has a GPT.
    pub fn is_protective(&self) -> bool {
        self.partition_type == 0xEE
    }
}

/// A sector's address on a disk of 255 heads and 63 sectors a track, or the last address if it
/// lies past cylinder 1023.
fn chs(sector: u32) -> Bytes<3> {
    let sector = sector.min(1024 * 255 * 63 - 1);
    let (cylinder, head, in_track) = (sector / (255 * 63), sector / 63 % 255, sector % 63 + 1);
    Bytes([head as u8, (in_track | (cylinder >> 8) << 6) as u8, cylinder as u8])
}
