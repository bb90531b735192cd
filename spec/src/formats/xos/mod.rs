//! XOS XFS: 512 blocks of text words, one flat table of files, and slots for the kernel's code.
//! The normative page is `spec/pages/xos.md`.

mod facts;
mod geometry;
pub mod rules;
pub mod rulings;
mod structures;
pub mod text;

pub use geometry::Geometry;
pub use structures::{BlockListEntry, FatEntry};

use super::xsm::{self, BLOCK_SIZE, FreeListEntry};
use crate::{Conversion, Dialect, Format, Profile, Setting, SettingKind, Structure, partition};

/// The blocks on a disk.
pub const BLOCK_COUNT: u64 = 512;
/// The entries of the FAT.
pub const FAT_ENTRIES: u64 = 64;
/// The entries of a block list, and so the most data blocks in a file.
pub const BLOCK_LIST_ENTRIES: u64 = 256;
/// The words of a basic block's header.
pub const HEADER_WORDS: u64 = 256;
/// The most data blocks in an executable.
pub const EXECUTABLE_BLOCKS: u64 = 3;
/// The longest name.
pub const MAX_NAME_BYTES: usize = 15;

/// The profile `xos`.
pub const DOCUMENT: Profile = Profile { format: &FORMAT, dialect: Dialect::Document };
/// The profile `xos-upstream`.
pub const UPSTREAM: Profile = Profile { format: &FORMAT, dialect: Dialect::Upstream };

/// The format.
pub static FORMAT: Format = Format {
    name: "xos",
    title: "XOS XFS",
    unit: "block",
    dialects: &[Dialect::Document, Dialect::Upstream],
    rules: rules::ALL,
    rulings: rulings::ALL,
    readings: &[],
    layouts: &[FatEntry::LAYOUT, BlockListEntry::LAYOUT, FreeListEntry::LAYOUT],
    options: &[],
    attributes: &[Setting::new(
        "header",
        SettingKind::Text,
        "The header words of the file's basic block, with commas between them.",
    )
    .trying(&[
        "owner,rw,,42",
        "fifteen-bytes-1",
        "sixteen-bytes-12",
        "",
        "seventeen-bytes-1",
        "-1,-1",
    ])],
    slots: &[
        "os",
        "exhandler",
        "timer",
        "int1",
        "int2",
        "int3",
        "int4",
        "int5",
        "int6",
        "int7",
        "init",
    ],
    has_label: false,
    has_directories: false,
    size_by_options: Some(|_| BLOCK_COUNT * BLOCK_SIZE),
    partition_type: partition::EXPERIMENTAL_TYPE,
    conversion: Some(Conversion {
        is_program: xsm::text::is_program,
        store: text::to_words,
        load: text::from_words,
        warnings: text::warnings,
        loss: text::loss,
        store_slot: text::to_slot,
    }),
    words: Some(xsm::WORDS),
    seal: None,
    facts: facts::FACTS,
};
