//! eXpFS: the disk of eXpOS. It has blocks of text words, an inode table with a mirror in the root
//! file, users, and slots for the kernel's code. The normative page is `spec/pages/expfs.md`.

mod facts;
mod geometry;
pub mod rules;
pub mod rulings;
mod structures;
pub mod text;
pub mod users;

pub use geometry::{Machine, Slot};
pub use structures::{Inode, RootEntry, UserEntry};

use super::xsm::{self, BLOCK_WORDS, FreeListEntry};
use crate::{
    Conversion, Dialect, Format, Profile, Protection, Setting, SettingKind, Structure, partition,
};

/// The entries of the inode table and of the root file. The first is the root file's own.
pub const INODES: u64 = 60;
/// The entries of the user table.
pub const USERS: u64 = 16;
/// The most blocks in a file.
pub const FILE_BLOCKS: u64 = 4;
/// The most words in a file.
pub const MAX_FILE_WORDS: u64 = FILE_BLOCKS * BLOCK_WORDS;
/// The longest name of a file or a user.
pub const MAX_NAME_BYTES: usize = 15;
/// The addresses at which an executable may begin: after its header, in the four pages of code.
pub const ENTRY_ADDRESSES: core::ops::RangeInclusive<i64> = 2056..=4095;

/// The values of an inode's `kind`.
pub mod kind {
    /// The root file.
    pub const ROOT: i32 = 1;
    /// A data file.
    pub const DATA: i32 = 2;
    /// An executable.
    pub const EXECUTABLE: i32 = 3;
}

/// The profile `expfs`.
pub const DOCUMENT: Profile = Profile { format: &FORMAT, dialect: Dialect::Document };

/// The format.
pub static FORMAT: Format = Format {
    name: "expfs",
    title: "eXpFS",
    unit: "block",
    dialects: &[Dialect::Document],
    rules: rules::ALL,
    rulings: rulings::ALL,
    readings: &[],
    layouts: &[FreeListEntry::LAYOUT, Inode::LAYOUT, UserEntry::LAYOUT, RootEntry::LAYOUT],
    options: &[Setting::new(
        "machine",
        SettingKind::Text,
        "`xsm`, the default, or `nexsm` for the longer disk of the two-core machine.",
    )
    .trying(&["nexsm"])],
    attributes: &[
        Setting::new("owner", SettingKind::Number, "The ID of the user who owns a data file.").protecting(Protection::Access)
            .trying(&["0", "1", "1", "2", "3", "16"]),
        Setting::new(
            "permission",
            SettingKind::Number,
            "0 if only its owner and `root` may change a data file, and 1 if every user may.",
        ).protecting(Protection::Access)
        .trying(&["0", "0", "1", "2"]),
        Setting::new(
            "users",
            SettingKind::Text,
            "Of `/`: the users in the order of their IDs, such as `kernel,root,ann:secret,,bob:pw`. A password is needed for a new user, and never shown.",
        )
        .of_root()
        .trying(&[
            "kernel,root,ann:secret,bob:pw",
            "kernel,root:other,ann:pw",
            "kernel,root,,bob:pw",
            "kernel,root,ann,bob",
            "kernel,root,a:p,b:p,c:p,d:p,e:p,f:p,g:p,h:p,i:p,j:p,k:p,l:p,m:p,fifteen-letters:p",
            "kernel,root,ann:pw,ann:pw",
            "none",
        ]),
    ],
    slots: &[
        "os", "init", "shell", "idle", "library", "exhandler", "timer", "disk", "console", "int4",
        "int5", "int6", "int7", "int8", "int9", "int10", "int11", "int12", "int13", "int14",
        "int15", "int16", "int17", "int18", "module0", "module1", "module2", "module3", "module4",
        "module5", "module6", "module7", "os-secondary", "int19", "module8", "module9", "module10",
        "module11",
    ],
    has_label: false,
    has_directories: false,
    size_by_options: Some(|blueprint| Machine::named_in(blueprint).unwrap_or(Machine::Xsm).disk_size()),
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
