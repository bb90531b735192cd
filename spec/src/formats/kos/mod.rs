//! kOS.FS: a header, a table of index nodes, a bitmap, and data in extents.
//! The normative page is `spec/pages/kos.md`.

mod facts;
mod geometry;
pub mod readings;
pub mod rules;
pub mod rulings;
mod structures;

pub use geometry::Geometry;
pub use structures::{Header, IndexNode, NodeFlags, NodeId};

use crate::{Dialect, Format, Profile, Setting, SettingKind, Structure, partition};

/// The bytes in a sector.
pub const SECTOR_SIZE: u64 = 512;
/// The longest name.
pub const MAX_NAME_BYTES: usize = 31;
/// The longest file.
pub const MAX_FILE_BYTES: u64 = u32::MAX as u64;

/// The profile `kos`.
pub const DOCUMENT: Profile = Profile { format: &FORMAT, dialect: Dialect::Document };
/// The profile `kos-upstream`.
pub const UPSTREAM: Profile = Profile { format: &FORMAT, dialect: Dialect::Upstream };

/// The format.
pub static FORMAT: Format = Format {
    name: "kos",
    title: "kOS.FS",
    unit: "sector",
    dialects: &[Dialect::Document, Dialect::Upstream],
    rules: rules::ALL,
    rulings: rulings::ALL,
    readings: readings::ALL,
    layouts: &[Header::LAYOUT, IndexNode::LAYOUT],
    options: &[
        Setting::new(
            "indexes",
            SettingKind::Number,
            "Index nodes, rounded up to a multiple of 8. By default one for every 8 sectors, \
             from 16 to 65,536, or as many as `--from` needs.",
        )
        .trying(&["8", "16", "64", "512"]),
        Setting::new("bootloader", SettingKind::MarkedPath, "The bootloader's path in the volume."),
        Setting::new(
            "boot-sector",
            SettingKind::BootSector,
            "A host file of 512 bytes to put in front of the volume.",
        ),
    ],
    attributes: &[
        Setting::new("bootloader", SettingKind::Flag, "This file is the volume's bootloader."),
        Setting::new(
            "device",
            SettingKind::OptionalNumber,
            "The id, up to 65,535, of the device that this node stands for, or `none`.",
        )
        .trying(&["7", "0", "65535", "65536", "none"]),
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
