//! The reasons for refusing an operation or an input.

use alloc::string::String;
use core::fmt;

use serde::{Deserialize, Serialize};

/// The reason why a valid volume refuses an operation. A refused operation changes nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Refusal {
    /// The path does not exist.
    NotFound,
    /// A directory is needed, but the path names a file.
    NotADirectory,
    /// A file is needed, but the path names a directory.
    IsADirectory,
    /// The name is taken.
    AlreadyExists,
    /// The directory has entries.
    NotEmpty,
    /// The root cannot be removed, moved or replaced.
    IsRoot,
    /// A directory cannot move below itself.
    IntoItself,
    /// The format cannot store this name.
    InvalidName,
    /// The name does not fit its field.
    NameTooLong,
    /// The format cannot store this value or these bytes here.
    InvalidValue,
    /// The file would exceed the format's size limit.
    TooLarge,
    /// Blocks or table entries have run out.
    NoSpace,
    /// The file or directory is marked read-only.
    ReadOnly,
    /// The caller does not have permission.
    AccessDenied,
    /// A quota would be exceeded.
    QuotaExceeded,
    /// The content is encrypted, and the caller has no passphrase or the wrong one.
    WrongKey,
    /// The format has no such operation or attribute.
    Unsupported,
    /// The driver gives no reason. This matches any refusal that applies.
    Refused,
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::NotFound => "no such file or directory",
            Self::NotADirectory => "not a directory",
            Self::IsADirectory => "is a directory",
            Self::AlreadyExists => "already exists",
            Self::NotEmpty => "directory not empty",
            Self::IsRoot => "is the root directory",
            Self::IntoItself => "cannot move into itself",
            Self::InvalidName => "invalid name",
            Self::NameTooLong => "name too long",
            Self::InvalidValue => "invalid value",
            Self::TooLarge => "file too large",
            Self::NoSpace => "no space left",
            Self::ReadOnly => "read-only",
            Self::AccessDenied => "access denied",
            Self::QuotaExceeded => "quota exceeded",
            Self::WrongKey => "missing or wrong passphrase",
            Self::Unsupported => "not supported",
            Self::Refused => "refused",
        })
    }
}

impl core::error::Error for Refusal {}

/// Input that cannot be used, and why.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Invalid(String);

impl Invalid {
    /// An error with the message `why`.
    pub fn new(why: impl Into<String>) -> Self {
        Self(why.into())
    }
}
