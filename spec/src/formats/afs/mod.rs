//! AFS: checksummed blocks, directories as hash trees, access lists and quotas.
//! The normative page is `spec/pages/afs.md`.

mod checksum;
pub mod extensions;
mod facts;
mod geometry;
pub mod readings;
pub mod rules;
pub mod rulings;
mod structures;
pub mod text;

pub use checksum::{CHECKSUM_SIZE, Seal, name_hash, seal};
pub use geometry::{Geometry, Plan};
pub use structures::{
    AcbEntry, AcbHeader, AttributeHeader, AttributeType, BlockPointer, Cae, DdbHeader, DhbEntry,
    DhbHeader, Eae, EntryFlags, Fae, FirstSector, MdbFlags, MdbHeader, QcbEntry, QcbHeader, Rdb,
    Rights, Tae,
};

use crate::{Dialect, Format, Profile, Protection, Setting, SettingKind, Structure, partition};

/// The longest name.
pub const MAX_NAME_BYTES: usize = 255;
/// The largest block.
pub const MAX_BLOCK_SIZE: u64 = 64 << 10;
/// The slot for the first sector's boot code.
pub const BOOT_CODE_SLOT: &str = "boot-code";

/// The profile `afs`.
pub const DOCUMENT: Profile = Profile { format: &FORMAT, dialect: Dialect::Document };

/// The format.
pub static FORMAT: Format = Format {
    name: "afs",
    title: "AFS",
    unit: "block",
    dialects: &[Dialect::Document],
    rules: rules::ALL,
    rulings: rulings::ALL,
    readings: readings::ALL,
    layouts: &[
        FirstSector::LAYOUT,
        Rdb::LAYOUT,
        MdbHeader::LAYOUT,
        AttributeHeader::LAYOUT,
        Fae::LAYOUT,
        Tae::LAYOUT,
        Eae::LAYOUT,
        Cae::LAYOUT,
        BlockPointer::LAYOUT,
        DhbHeader::LAYOUT,
        DhbEntry::LAYOUT,
        DdbHeader::LAYOUT,
        AcbHeader::LAYOUT,
        AcbEntry::LAYOUT,
        QcbHeader::LAYOUT,
        QcbEntry::LAYOUT,
        extensions::JournalHeader::LAYOUT,
        extensions::JournalRecord::LAYOUT,
        extensions::UdbHeader::LAYOUT,
        extensions::UdbEntry::LAYOUT,
        extensions::KeyTest::LAYOUT,
        extensions::ChunkHeader::LAYOUT,
    ],
    options: &[
        Setting::new("block-size", SettingKind::Size, "Any whole number of sectors up to 64K. By default the largest of 4K, 2K, 1K and 512 of which a group fits; without `--size`, what suits `--from`.")
            .trying(&["512", "1K", "1536", "512", "4K", "512", "64K", "2560"]),
        Setting::new("sector-size", SettingKind::Size, "512, 1K, 2K or 4K. By default 512.").trying(&["512", "512", "1K"]),
        Setting::new("reserved-sectors", SettingKind::Number, "The sectors in front of block 0. By default 16.").trying(&["1", "5"]),
        Setting::new("rdb-copies", SettingKind::Number, "From 1 to 255. By default 1.").trying(&["2", "3"]),
        Setting::extension("journal", SettingKind::Size, "Extension: a journal of this size, 16 blocks at least.").trying(&["128K", "1M"]),
        Setting::extension("udb", SettingKind::Flag, "Extension: keep a list of free extents."),
        Setting::new("signature", SettingKind::Text, "`AFS`, or `FOLI` for the author's later readers.").trying(&["FOLI"]),
        Setting::new("uuid", SettingKind::Text, "The volume's UUID. By default a random one."),
        Setting::new("volume-offset", SettingKind::Number, "The sector of the disk at which the volume begins. By default the true one."),
        Setting::new("os", SettingKind::Text, "Who formatted it, in up to 15 bytes. By default `UNKNOWN`."),
        Setting::new(BOOT_CODE_SLOT, SettingKind::SlotFile, "A host file of up to 496 bytes for the first sector."),
    ],
    attributes: &[
        Setting::new("created", SettingKind::Time, "When it was made, in whole seconds from 1970."),
        Setting::new("modified", SettingKind::Time, "When its content last changed."),
        Setting::new("accessed", SettingKind::Time, "When it was last read."),
        Setting::extension("acl", SettingKind::Text, "Its access list, such as `user:UUID:rwxda,group:UUID:rx,everyone:r`, or `none`.").protecting(Protection::Access).trying(&[
            "user:1:rwxda",
            "group:10:rx,user:2:rwxd",
            "everyone:rwx,user:2:da",
            "user:1:",
            "user:3:r,user:4:r,user:5:r,user:6:r,user:7:r,user:8:r,user:9:r,user:11:r,user:12:r,user:13:r,user:14:r,user:15:r,user:16:r,user:17:r,user:18:r,user:1:rwx",
            "user:1:q",
            "none",
        ]),
        Setting::extension("quota", SettingKind::Text, "A directory's limits, such as `everyone:files=100:soft=800:hard=1000`, or `none`.").trying(&[
            "everyone:files=4",
            "everyone:soft=2:hard=12",
            "user:1:hard=3,group:10:files=2,everyone:soft=1",
            "user:3,user:4,user:5,user:6,user:7,user:8,everyone:soft=5:hard=40",
            "none",
        ]),
        Setting::extension("compressed", SettingKind::Flag, "Extension: the file is stored in LZ4 chunks.").trying(&["true", "true", "false"]),
        Setting::extension("encrypted", SettingKind::Flag, "Extension: the file is encrypted under the caller's passphrase.").protecting(Protection::Encryption).trying(&["true", "true", "false"]),
        Setting::new("extra", SettingKind::Text, "Its attribute entries of types above 6, as `TYPE:HEX` with commas between, or `none`.").trying(&[
            "7:c0ffee",
            "32:00112233445566778899aabbccddeeff00112233445566778899aabbccddeeff00112233445566778899aabbccddeeff00112233445566778899aabbccddeeff,200:00112233445566778899aabbccddeeff00112233445566778899aabbccddeeff00112233445566778899aabbccddeeff00112233445566778899aabbccddeeff00112233445566778899aabbccddeeff00112233445566778899aabbccddeeff",
            "1:00",
            "none",
        ]),
    ],
    slots: &[BOOT_CODE_SLOT],
    has_label: true,
    has_directories: true,
    size_by_options: None,
    partition_type: partition::EXPERIMENTAL_TYPE,
    conversion: None,
    words: None,
    seal: Some(seal),
    facts: facts::FACTS,
};
