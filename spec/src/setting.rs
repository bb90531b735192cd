//! `KEY=VALUE` settings: the attributes of a file and the options of a new volume.

use alloc::borrow::ToOwned;
use alloc::collections::BTreeMap;
use alloc::string::{String, ToString};
use core::fmt;

use serde::{Deserialize, Serialize};

use crate::text::{escape, parse_number, parse_size};
use crate::{Invalid, Timestamp};

/// The attributes of a file or directory. One that has its default value, such as a flag that is
/// off, is left out.
pub type Attributes = BTreeMap<String, Value>;

/// The value of a setting.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(untagged)]
#[non_exhaustive]
pub enum Value {
    /// On or off.
    Flag(bool),
    /// A count or an id.
    Number(u64),
    /// Anything else. A time is RFC 3339 text.
    Text(String),
}

impl Value {
    /// The word that removes an optional attribute.
    pub const NONE: &str = "none";

    /// The flag, if it is one.
    pub fn as_flag(&self) -> Option<bool> {
        if let Self::Flag(flag) = self { Some(*flag) } else { None }
    }

    /// The number, if it is one and fits `T`.
    pub fn as_number<T: TryFrom<u64>>(&self) -> Option<T> {
        if let Self::Number(number) = self { T::try_from(*number).ok() } else { None }
    }

    /// The text, if it is text.
    pub fn as_text(&self) -> Option<&str> {
        if let Self::Text(text) = self { Some(text) } else { None }
    }

    /// The time, if the value is text that parses as a time.
    pub fn as_time(&self) -> Option<Timestamp> {
        self.as_text()?.parse().ok()
    }

    /// True if the value means that an attribute is absent: `false`, `none` or empty text.
    pub fn is_default(&self) -> bool {
        *self == Self::Flag(false) || self.is_none() || self.as_text() == Some("")
    }

    /// True if the value is the word [`Value::NONE`].
    pub fn is_none(&self) -> bool {
        self.as_text() == Some(Self::NONE)
    }
}

impl From<bool> for Value {
    fn from(flag: bool) -> Self {
        Self::Flag(flag)
    }
}

impl From<u64> for Value {
    fn from(number: u64) -> Self {
        Self::Number(number)
    }
}

impl From<&str> for Value {
    fn from(text: &str) -> Self {
        Self::Text(text.to_owned())
    }
}

impl From<String> for Value {
    fn from(text: String) -> Self {
        Self::Text(text)
    }
}

impl From<Timestamp> for Value {
    fn from(time: Timestamp) -> Self {
        Self::Text(time.to_string())
    }
}

/// Text is escaped for a terminal.
impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Flag(flag) => flag.fmt(f),
            Self::Number(number) => number.fmt(f),
            Self::Text(text) => f.pad(&escape(text.as_bytes())),
        }
    }
}

/// The type of a setting's value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum SettingKind {
    /// `true` or `false`.
    Flag,
    /// A number.
    Number,
    /// A number, or `none`.
    OptionalNumber,
    /// A byte count, with a unit if wanted.
    Size,
    /// An instant.
    Time,
    /// Text that the format reads in its own way.
    Text,
    /// A path in the new volume, whose attribute of the same name is then set.
    MarkedPath,
    /// A host file of one sector, which goes in front of the volume.
    BootSector,
    /// A host file, which goes into the slot of the same name.
    SlotFile,
}

/// The protection that an attribute gives a file. A replacement of the file needs it too.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Protection {
    /// A flag: the content is never stored in the clear.
    Encryption,
    /// A flag: content is erased when the file frees it.
    Wiping,
    /// The attribute decides who may use the file.
    Access,
}

/// An attribute or a `mkfs` option that a format has.
#[derive(Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Setting {
    /// The setting's name.
    pub key: &'static str,
    /// The type of the setting's value.
    pub kind: SettingKind,
    /// The setting's description.
    pub about: &'static str,
    /// True if the setting is our own addition to the format.
    pub is_extension: bool,
    /// True for an attribute of the whole volume, which only `/` has.
    pub is_of_root: bool,
    /// The protection that the setting gives a file, if any.
    pub protection: Option<Protection>,
    /// Example values for generated tests. An attribute's examples may include refused values.
    pub examples: &'static [&'static str],
}

impl Setting {
    pub(crate) const READ_ONLY: Self = Self::new(
        "read-only",
        SettingKind::Flag,
        "It cannot be changed, moved or removed. For a directory, neither can its list of entries.",
    );
    pub(crate) const HIDDEN: Self = Self::new(
        "hidden",
        SettingKind::Flag,
        "A listing for people may leave it out. Ours never does.",
    );
    pub(crate) const BAD_CLUSTERS: Self = Self::new(
        "bad-clusters",
        SettingKind::Text,
        "Clusters never to allocate, such as `9,20-24`.",
    )
    .trying(&["9,12-14", "30"]);

    pub(crate) const fn new(key: &'static str, kind: SettingKind, about: &'static str) -> Self {
        let examples: &[&str] = match kind {
            SettingKind::Flag => &["true", "false"],
            SettingKind::Time => {
                &["2001-02-03T04:05:06Z", "2024-02-29T23:59:59.999Z", "1969-07-20T20:17:00Z"]
            }
            _ => &[],
        };
        Self {
            key,
            kind,
            about,
            is_extension: false,
            is_of_root: false,
            protection: None,
            examples,
        }
    }

    pub(crate) const fn extension(
        key: &'static str,
        kind: SettingKind,
        about: &'static str,
    ) -> Self {
        Self { is_extension: true, ..Self::new(key, kind, about) }
    }

    pub(crate) const fn of_root(self) -> Self {
        Self { is_of_root: true, ..self }
    }

    pub(crate) const fn protecting(self, protection: Protection) -> Self {
        Self { protection: Some(protection), ..self }
    }

    pub(crate) const fn trying(mut self, examples: &'static [&'static str]) -> Self {
        self.examples = examples;
        self
    }

    /// Parses a value from the text that a user types.
    pub fn parse(&self, text: &str) -> Result<Value, Invalid> {
        let value = match (self.kind, text) {
            (SettingKind::Flag, "true" | "yes" | "on" | "1") => Ok(true.into()),
            (SettingKind::Flag, "false" | "no" | "off" | "0") => Ok(false.into()),
            (SettingKind::Flag, _) => Err(Invalid::new(format!("{text:?} is not true or false"))),
            (SettingKind::OptionalNumber, Value::NONE) => Ok(text.into()),
            (SettingKind::Number | SettingKind::OptionalNumber, _) => {
                parse_number(text).map(Value::from)
            }
            (SettingKind::Size, _) => parse_size(text).map(Value::from),
            (SettingKind::Time, _) => text.parse::<Timestamp>().map(Value::from),
            _ => Ok(text.into()),
        };
        value.map_err(|why| Invalid::new(format!("{}: {why}", self.key)))
    }
}
