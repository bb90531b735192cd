//! EXOS XFS: folders of 256-byte records, and pages of cluster numbers for every file and folder.
//! The normative page is `spec/pages/exos.md`.

mod facts;
mod geometry;
mod name;
pub mod readings;
pub mod rules;
pub mod rulings;
mod structures;
mod time;

pub use geometry::{Geometry, Plan, bitmap_bytes, cluster_count, max_addressable_bytes};
pub use name::NameFormat;
pub use structures::{
    BootRecord, FileRecord, PageEntry, SecurityAttributes, StandardAttributes, Superblock,
};
pub use time::PackedTime;

use crate::partition::MbrEntry;
use crate::{Dialect, Format, Profile, Protection, Setting, SettingKind, Structure};

/// The byte offset of the superblock.
pub const SUPERBLOCK_OFFSET: u64 = 1024;
/// The bytes of the boot sector and the superblock, in front of the clusters.
pub const RESERVED_BYTES: u64 = 2048;

/// The profile `exos`.
pub const DOCUMENT: Profile = Profile { format: &FORMAT, dialect: Dialect::Document };
/// The profile `exos-upstream`.
pub const UPSTREAM: Profile = Profile { format: &FORMAT, dialect: Dialect::Upstream };

/// The format.
pub static FORMAT: Format = Format {
    name: "exos",
    title: "EXOS XFS",
    unit: "cluster",
    dialects: &[Dialect::Document, Dialect::Upstream],
    rules: rules::ALL,
    rulings: rulings::ALL,
    readings: readings::ALL,
    layouts: &[MbrEntry::LAYOUT, BootRecord::LAYOUT, Superblock::LAYOUT, FileRecord::LAYOUT, PageEntry::LAYOUT],
    options: &[
        Setting::new("cluster-size", SettingKind::Size, "1K, 2K, 4K or 8K. By default 4K, or less if only that fits `--from`.")
            .trying(&["1K", "2K", "1K", "8K", "1K"]),
        Setting::BAD_CLUSTERS,
        Setting::new("bitmap-at", SettingKind::Number, "The cluster at which the bitmap begins, with the root behind it. By default the first there is.")
            .trying(&["21"]),
        Setting::new("security", SettingKind::Flag, "Set a cluster aside for security info, as the slot `security`."),
        Setting::new("kernel", SettingKind::MarkedPath, "The path of the kernel, a file in the root."),
        Setting::new("max-mounts", SettingKind::Number, "The mounts after which a check is due, or 0 for never. By default 128.")
            .trying(&["0"]),
        Setting::new("password", SettingKind::Text, "Up to 32 bytes, stored as they are. It protects nothing.").trying(&["secret"]),
        Setting::new("creator", SettingKind::Text, "Up to 32 bytes. By default `fsref`.").trying(&["someone"]),
        Setting::new("unicode-label", SettingKind::Flag, "Store the label as UTF-16 even if it is ASCII."),
    ],
    attributes: &[
        Setting::READ_ONLY,
        Setting::HIDDEN,
        Setting::new("system", SettingKind::Flag, "It belongs to the operating system."),
        Setting::new("archive", SettingKind::Flag, "It is due for a backup."),
        Setting::new("executable", SettingKind::Flag, "It is a program."),
        Setting::new("kernel-only", SettingKind::Flag, "Only the kernel may read, change, enter or remove it.").protecting(Protection::Access),
        Setting::new("wipe", SettingKind::Flag, "The bytes that it gives up are zeroed.").protecting(Protection::Wiping),
        Setting::new("owner", SettingKind::Number, "The user who owns it, in 32 bits.").protecting(Protection::Access).trying(&["1000", "4294967296"]),
        Setting::new("group", SettingKind::Number, "The group that owns it, in 32 bits.").protecting(Protection::Access).trying(&["4294967295", "0"]),
        Setting::new("created", SettingKind::Time, "When it was made, to the millisecond."),
        Setting::new("accessed", SettingKind::Time, "When it was last read."),
        Setting::new("modified", SettingKind::Time, "When its content last changed."),
        Setting::new("unicode-name", SettingKind::Flag, "Its name is stored as UTF-16, as any must be that is not ASCII."),
        Setting::new("kernel", SettingKind::Flag, "This file in the root is the kernel."),
    ],
    slots: &["security"],
    has_label: true,
    has_directories: true,
    size_by_options: None,
    partition_type: 0xF8,
    conversion: None,
    words: None,
    seal: None,
    facts: facts::FACTS,
};
