//! WLFS: chains of clusters with a header in each, a table of nibbles, and one table of all files.
//! The normative page is `spec/pages/wlfs.md`.

mod facts;
mod geometry;
pub mod readings;
pub mod rules;
pub mod rulings;
mod structures;

pub use geometry::{Geometry, Plan};
pub use structures::{
    ClusterFlags, ClusterHeader, DirectoryEntry, FileAttributes, FileEntry, FileIndex, Superblock,
    UpstreamClusterHeader, UpstreamFileEntry, UpstreamSuperblock,
};

use crate::{Dialect, Format, Profile, Setting, SettingKind, Structure, partition};

/// The byte offset of the superblock.
pub const SUPERBLOCK_OFFSET: u64 = 512;
/// The longest file.
pub const MAX_FILE_BYTES: u64 = u32::MAX as u64;

/// The profile `wlfs`.
pub const DOCUMENT: Profile = Profile { format: &FORMAT, dialect: Dialect::Document };
/// The profile `wlfs-upstream`.
pub const UPSTREAM: Profile = Profile { format: &FORMAT, dialect: Dialect::Upstream };

/// The format.
pub static FORMAT: Format = Format {
    name: "wlfs",
    title: "WLFS",
    unit: "cluster",
    dialects: &[Dialect::Document, Dialect::Upstream],
    rules: rules::ALL,
    rulings: rulings::ALL,
    readings: readings::ALL,
    layouts: &[
        Superblock::LAYOUT,
        UpstreamSuperblock::LAYOUT,
        ClusterHeader::LAYOUT,
        UpstreamClusterHeader::LAYOUT,
        FileEntry::LAYOUT,
        UpstreamFileEntry::LAYOUT,
        DirectoryEntry::LAYOUT,
    ],
    options: &[
        Setting::new(
            "cluster-size",
            SettingKind::Size,
            "A power of two from 512 to 64 sectors. By default 4K, or less if only that fits `--from`.",
        )
        .trying(&["512", "1K", "512", "2K", "512", "8K", "16K", "32K"]),
        Setting::BAD_CLUSTERS,
        Setting::new("tables-at", SettingKind::Number, "The cluster at which the two tables and the root begin. By default the first there is.")
            .trying(&["21"]),
        Setting::new("sector-size", SettingKind::Size, "A power of two from 128 to 4K. By default 512.")
            .trying(&["128", "1K", "4K"]),
    ],
    attributes: &[
        Setting::READ_ONLY,
        Setting::HIDDEN,
        Setting::new("created", SettingKind::Time, "When it was made, in whole seconds from 1970 to 2106."),
        Setting::new("modified", SettingKind::Time, "When its content last changed."),
    ],
    slots: &[],
    has_label: false,
    has_directories: true,
    size_by_options: None,
    partition_type: partition::EXPERIMENTAL_TYPE,
    conversion: None,
    words: None,
    seal: None,
    facts: facts::FACTS,
};
