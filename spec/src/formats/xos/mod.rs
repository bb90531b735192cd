//! XOS XFS: 512 blocks of text words, one flat table of files, and slots for the kernel's code.
//! The normative page is `spec/pages/xos.md`.

mod assembly;
mod geometry;
pub mod rules;
pub mod rulings;
mod structures;
pub mod text;

pub use geometry::Geometry;
pub use structures::{BlockListEntry, FatEntry, FreeListEntry, Word};

use crate::{
    Conversion, Dialect, Format, Profile, Setting, SettingKind, Structure, Words, partition,
};

/// The bytes in a word.
pub const WORD_SIZE: u64 = 16;
/// The words in a block.
pub const BLOCK_WORDS: u64 = 512;
/// The bytes in a block.
pub const BLOCK_SIZE: u64 = BLOCK_WORDS * WORD_SIZE;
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
/// How the name of a data file ends.
pub const DATA_SUFFIX: &[u8] = b".dat";
/// How the name of an executable ends.
pub const EXECUTABLE_SUFFIX: &[u8] = b".xsm";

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
    fixed_size: Some(BLOCK_COUNT * BLOCK_SIZE),
    partition_type: partition::EXPERIMENTAL_TYPE,
    conversion: Some(Conversion {
        store: text::to_words,
        load: text::from_words,
        warnings: text::warnings,
        loss: text::loss,
    }),
    words: Some(Words { word_size: WORD_SIZE, per_block: BLOCK_WORDS }),
    seal: None,
};
