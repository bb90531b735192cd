//! Rules, and the findings that report their violations.

use alloc::string::String;
use core::fmt;

use serde::ser::SerializeStruct;
use serde::{Deserialize, Serialize, Serializer};

use crate::{FORMATS, Path, Ruling, WordAddress};

/// The severity of a rule violation. A worse severity compares as greater.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Severity {
    /// The image differs only from one of our rulings. It never fails a third party.
    Note,
    /// A rule is broken and no data is at risk.
    Warning,
    /// A conforming reader or writer can lose or misread data.
    Error,
}

impl fmt::Display for Severity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Note => "note",
            Self::Warning => "warning",
            Self::Error => "error",
        })
    }
}

/// The source of a rule.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Source {
    /// The format's own document.
    Document,
    /// The document is silent or wrong, and its author's code decides.
    Upstream,
    /// Both are silent, and we decide.
    Ruling,
}

impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Document => "document",
            Self::Upstream => "upstream",
            Self::Ruling => "ruling",
        })
    }
}

/// One condition that every valid volume of a format meets.
#[derive(Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Rule {
    /// The rule's stable id, such as `kos/bitmap-marks-used-sector-free`.
    pub id: &'static str,
    /// The severity of a violation.
    pub severity: Severity,
    /// The rule's source.
    pub source: Source,
    /// The ruling that the rule comes from, if any.
    pub ruling: Option<&'static Ruling>,
    pub(crate) sentence: &'static str,
}

impl Rule {
    /// Every rule of every format.
    pub fn all() -> impl Iterator<Item = &'static Rule> {
        FORMATS.iter().flat_map(|format| format.rules.iter().copied())
    }

    /// The rule with this id.
    pub fn find(id: &str) -> Option<&'static Rule> {
        Self::all().find(|rule| rule.id == id)
    }

    /// The rule's condition, as a sentence.
    pub fn sentence(&self) -> &'static str {
        self.sentence.trim()
    }

    /// True if the rule also applies to an implementation that does not follow our rulings. The
    /// rules of our extensions do, since only a volume marked with that extension can break them.
    pub fn applies_to_everyone(&self) -> bool {
        self.source != Source::Ruling || self.id.contains("/ext-")
    }

    /// Makes a finding for a violation of this rule at byte `offset`.
    pub fn broken(&'static self, offset: u64, message: impl Into<String>) -> Finding {
        let format = FORMATS.iter().find(|format| self.id.split('/').next() == Some(format.name));
        let address = format.and_then(|format| format.words).map(|words| words.address(offset));
        Finding { rule: self, offset, address, path: None, message: message.into() }
    }
}

/// A place where an image breaks a rule.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Finding {
    /// The rule.
    pub rule: &'static Rule,
    /// The offset of the wrong bytes. For an allocation fault, that of the allocation map's byte.
    pub offset: u64,
    /// On a disk of words, the address of the word that contains `offset`.
    pub address: Option<WordAddress>,
    /// The file or directory affected.
    pub path: Option<Path>,
    /// A description of what was found and what was expected.
    pub message: String,
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} at byte {}", self.rule.id, self.offset)?;
        if let Some(WordAddress { block, word }) = self.address {
            write!(f, " (block {block}, word {word})")?;
        }
        if let Some(path) = &self.path {
            write!(f, ", {path}")?;
        }
        write!(f, ": {}", self.message)
    }
}

impl Serialize for Finding {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut object = serializer.serialize_struct("Finding", 5)?;
        object.serialize_field("rule", self.rule.id)?;
        object.serialize_field("severity", &self.rule.severity)?;
        object.serialize_field("offset", &self.offset)?;
        if let Some(WordAddress { block, word }) = self.address {
            object.serialize_field("block", &block.0)?;
            object.serialize_field("word", &word)?;
        }
        object.serialize_field("path", &self.path)?;
        if let Some(bytes) = self.path.as_ref().and_then(Path::hex_unless_unicode) {
            object.serialize_field("path_hex", &bytes)?;
        }
        object.serialize_field("message", &self.message)?;
        object.end()
    }
}

/// Defines a format's rule catalogue. Each rule's comment is its sentence.
macro_rules! rules {
    ($format:literal: $(
        $(#[doc = $sentence:literal])+
        $name:ident = $id:literal, $severity:ident, $source:ident $(($ruling:path))?;
    )+) => {
        $(
            $(#[doc = $sentence])+
            pub const $name: &$crate::Rule = &$crate::Rule {
                id: concat!($format, "/", $id),
                severity: $crate::Severity::$severity,
                source: $crate::Source::$source,
                ruling: [$(Some($ruling),)? None][0],
                sentence: concat!($($sentence),+),
            };
        )+

        pub(super) const ALL: &[&$crate::Rule] = &[$($name),+];
    };
}
