//! Our decisions on points that neither a format's document nor its author's code decides, and the
//! other interpretations that implementations are known to use.

use alloc::string::ToString;
use core::fmt;

use serde::{Serialize, Serializer};

use crate::{FORMATS, Rule};

/// Our decision on a point that a format leaves open.
#[derive(Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Ruling {
    /// The ruling's stable id, such as `kos/ruling/fragment-order`.
    pub id: &'static str,
    pub(crate) sentence: &'static str,
}

impl Ruling {
    /// The rulings that apply to every format.
    pub const COMMON: &[&Ruling] = common::ALL;

    /// The common rulings, and those of every format.
    pub fn all() -> impl Iterator<Item = &'static Ruling> {
        Self::COMMON.iter().chain(FORMATS.iter().flat_map(|format| format.rulings)).copied()
    }

    /// The ruling with this id.
    pub fn find(id: &str) -> Option<&'static Ruling> {
        Self::all().find(|ruling| ruling.id == id)
    }

    /// The decision, as a sentence.
    pub fn sentence(&self) -> &'static str {
        self.sentence.trim()
    }

    /// The other known interpretations of this ruling's point.
    pub fn readings(&self) -> impl Iterator<Item = &'static Interpretation> {
        Interpretation::all().filter(move |reading| reading.ruling == self)
    }
}

/// A known alternative to a [`Ruling`]. Two interpretations of one ruling exclude each other.
/// `Display` gives a description of the form "X as Y".
#[derive(Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Interpretation {
    /// The interpretation's stable id, such as `kos/reading/fragments-by-slot`.
    pub id: &'static str,
    /// The ruling that this interpretation differs from.
    pub ruling: &'static Ruling,
    /// The note that a check reports for a volume that follows this interpretation.
    pub note: &'static Rule,
    /// True if our driver writes to such a volume. It does so only if no file can be harmed.
    pub is_writable: bool,
    pub(crate) words: &'static str,
}

impl Interpretation {
    /// The interpretations of every format.
    pub fn all() -> impl Iterator<Item = &'static Interpretation> {
        FORMATS.iter().flat_map(|format| format.readings).copied()
    }
}

impl fmt::Display for Interpretation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.words.trim().trim_start_matches("Takes ").trim_end_matches('.'))
    }
}

impl Serialize for Interpretation {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let pairs = [("id", self.id), ("ruling", self.ruling.id), ("takes", &self.to_string())];
        serializer.collect_map(pairs)
    }
}

/// Defines a catalogue of rulings. Each one's comment is its sentence.
macro_rules! rulings {
    ($format:literal: $( $(#[doc = $sentence:literal])+ $name:ident = $id:literal; )+) => {
        $(
            $(#[doc = $sentence])+
            pub const $name: &$crate::Ruling = &$crate::Ruling {
                id: concat!($format, "/ruling/", $id),
                sentence: concat!($($sentence),+),
            };
        )+

        pub(super) const ALL: &[&$crate::Ruling] = &[$($name),+];
    };
}

/// Defines a format's other interpretations. Each one's comment is "Takes X as Y."
macro_rules! readings {
    ($format:literal: $(
        $(#[doc = $words:literal])+
        $name:ident = $id:literal, $ruling:ident, $note:ident, writable: $is_writable:literal;
    )+) => {
        $(
            $(#[doc = $words])+
            pub const $name: &$crate::Interpretation = &$crate::Interpretation {
                id: concat!($format, "/reading/", $id),
                ruling: super::rulings::$ruling,
                note: super::rules::$note,
                is_writable: $is_writable,
                words: concat!($($words),+),
            };
        )+

        pub(super) const ALL: &[&$crate::Interpretation] = &[$($name),+];
    };
}

/// The rulings that hold for every format.
pub mod common {
    rulings! { "all":
        /// A name holds no `/` and no NUL, and is not empty, `.` or `..`.
        NAMES = "names";
        /// The entries of a directory have different names, and no file is in two directories.
        UNIQUE_NAMES = "unique-names";
        /// Where a format gives a name no encoding, its bytes are those of the host's name.
        NAME_BYTES = "name-bytes";
        /// A path has at most 4,096 bytes, also below a directory that is moved.
        LONGEST_PATH = "longest-path";
        /// A file holds no more blocks than its size needs.
        NO_EXCESS = "no-excess";
        /// A new node gets the clock's time in every field, and a change to a file's content sets
        /// its modification time. Nothing else sets a time. A tree from the host keeps its own.
        TIMES = "times";
        /// An image whose line ends were converted is neither read nor written, as its bytes have moved.
        LINE_ENDS = "line-ends";
    }
}
