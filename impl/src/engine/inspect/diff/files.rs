//! The files that were added, removed, moved or changed.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use fsref_spec::{Kind, Path, Tree, TreeEntry};
use serde::Serialize;

use super::Changed;
use crate::engine::inspect::part::byte_count;

/// Enough of a digest to tell two contents apart.
const DIGEST_DIGITS: usize = 12;

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(tag = "change", rename_all = "lowercase")]
enum Fate {
    Added,
    Removed,
    Moved {
        from: Path,
        #[serde(skip_serializing_if = "Option::is_none")]
        from_hex: Option<String>,
    },
    Changed,
}

#[derive(Clone, Debug, Serialize)]
pub(super) struct FileChange {
    path: Path,
    #[serde(skip_serializing_if = "Option::is_none")]
    path_hex: Option<String>,
    kind: Kind,
    #[serde(skip_serializing_if = "Option::is_none")]
    size: Option<u64>,
    #[serde(flatten)]
    fate: Fate,
    /// The file's size, digest and attributes, where they differ.
    fields: Vec<Changed>,
}

impl FileChange {
    fn new(entry: &TreeEntry, fate: Fate, fields: Vec<Changed>) -> Self {
        Self {
            path: entry.path.clone(),
            path_hex: entry.path_hex.clone(),
            kind: entry.kind,
            size: entry.size,
            fate,
            fields,
        }
    }
}

/// A file counts as moved if one with its content is gone from another path.
pub(super) fn changes([old, new]: [&Tree; 2]) -> Vec<FileChange> {
    let mut unmatched: BTreeMap<&Path, &TreeEntry> =
        old.tree.iter().map(|entry| (&entry.path, entry)).collect();
    let (mut changes, mut added) = (Vec::new(), Vec::new());
    for entry in &new.tree {
        match unmatched.get(&entry.path).filter(|before| before.kind == entry.kind) {
            Some(before) => {
                let fields = fields(before, entry);
                changes.extend(
                    (!fields.is_empty()).then(|| FileChange::new(entry, Fate::Changed, fields)),
                );
                unmatched.remove(&entry.path);
            }
            None => added.push(entry),
        }
    }
    let mut by_content: BTreeMap<&String, Vec<&TreeEntry>> = BTreeMap::new();
    for entry in unmatched.values().rev().filter(|entry| entry.size > Some(0)) {
        entry.sha256.iter().for_each(|digest| by_content.entry(digest).or_default().push(entry));
    }
    for entry in added {
        let source = entry.sha256.as_ref().and_then(|digest| by_content.get_mut(digest)?.pop());
        changes.push(match source.inspect(|source| _ = unmatched.remove(&source.path)) {
            Some(source) => FileChange::new(
                entry,
                Fate::Moved { from: source.path.clone(), from_hex: source.path_hex.clone() },
                fields(source, entry),
            ),
            None => FileChange::new(entry, Fate::Added, Vec::new()),
        });
    }
    changes
        .extend(unmatched.values().map(|entry| FileChange::new(entry, Fate::Removed, Vec::new())));
    changes.sort_by_key(|change| (change.path.clone(), change.fate != Fate::Removed));
    changes
}

fn fields(old: &TreeEntry, new: &TreeEntry) -> Vec<Changed> {
    let keys: BTreeSet<&String> = old.attributes.keys().chain(new.attributes.keys()).collect();
    let attribute =
        |key: &String| Changed::between(key, old.attributes.get(key), new.attributes.get(key));
    let content = [
        Changed::between("size", old.size, new.size),
        Changed::between("sha256", old.sha256.as_ref(), new.sha256.as_ref()),
    ];
    content.into_iter().chain(keys.into_iter().map(attribute)).flatten().collect()
}

impl fmt::Display for FileChange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (path, what) =
            (&self.path, self.size.map_or_else(|| "a directory".to_owned(), byte_count));
        match &self.fate {
            Fate::Added => write!(f, "added {path}, {what}")?,
            Fate::Removed => write!(f, "removed {path}, {what}")?,
            Fate::Moved { from, .. } => write!(f, "moved {from} to {path}")?,
            Fate::Changed => write!(f, "changed {path}")?,
        }
        for mut field in self.fields.iter().cloned() {
            if field.name == "sha256" {
                field
                    .old
                    .iter_mut()
                    .chain(&mut field.new)
                    .for_each(|digest| digest.truncate(DIGEST_DIGITS));
            }
            write!(f, "\n    {field}")?;
        }
        Ok(())
    }
}
