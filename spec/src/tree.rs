//! The listing of a whole volume.

use alloc::string::String;
use alloc::vec::Vec;

use serde::{Deserialize, Serialize};

use crate::{Attributes, Path, Profile, Stat};

/// A file or a directory.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    /// A file, which has content.
    File,
    /// A directory, which has entries.
    Dir,
}

/// Everything in a volume: the object that `fsref tree --json` prints.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Tree {
    /// The volume's profile.
    pub format: Profile,
    /// The volume's byte offset in its image.
    pub offset: u64,
    /// The entries, sorted by path, without the root.
    pub tree: Vec<TreeEntry>,
}

impl Tree {
    /// The listing of `entries`, which it sorts.
    pub fn new(format: Profile, offset: u64, mut entries: Vec<TreeEntry>) -> Self {
        entries.sort_by(|a, b| a.path.cmp(&b.path));
        Self { format, offset, tree: entries }
    }
}

/// One file or directory of a [`Tree`].
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct TreeEntry {
    /// The entry's path.
    pub path: Path,
    /// The bytes of the path in hexadecimal, if they are not UTF-8.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub path_hex: Option<String>,
    /// The entry's kind: file or directory.
    pub kind: Kind,
    /// The length of a file.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub size: Option<u64>,
    /// The digest of a file's content in hexadecimal, if all of it could be read.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub sha256: Option<String>,
    /// The other metadata that the format stores for the entry.
    #[serde(default, skip_serializing_if = "Attributes::is_empty")]
    pub attributes: Attributes,
}

impl TreeEntry {
    /// The entry for what `stat` describes.
    pub fn new(path: Path, stat: Stat, sha256: Option<String>) -> Self {
        let size = (stat.kind == Kind::File).then_some(stat.size);
        Self {
            path_hex: path.hex_unless_unicode(),
            path,
            kind: stat.kind,
            size,
            sha256,
            attributes: stat.attributes,
        }
    }
}
