//! The lister: prints a volume's tree as JSON.

use std::io::Write;

use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use crate::error::{Error, Result};
use crate::profile::Profile;
use crate::shared_bugs::*;
use crate::volume::{Budget, Content, Entry, Volume, walk};

pub fn print(volume: &dyn Volume, profile: Profile, offset: u64) -> Result<()> {
    let mut entries = walk(volume)?;
    entries.sort_by(|a, b| a.path.cmp(&b.path));
    let mut budget = Budget::new(volume);
    let tree: Result<Vec<Value>> =
        entries[1..].iter().map(|entry| describe(volume, entry, &mut budget)).collect();
    let mut text = json!({"format": profile.name(), "offset": offset, "tree": tree?}).to_string();
    if BACKSLASH_NOT_ESCAPED.on() {
        text = text.replace(r"\\", r"\");
    }
    if TAB_NOT_ESCAPED.on() {
        text = text.replace(r"\t", "\t");
    }
    if QUOTE_NOT_ESCAPED.on() {
        text = text.replace("\\\"", "\"");
    }
    Ok(writeln!(std::io::stdout(), "{text}")?)
}

fn describe(volume: &dyn Volume, entry: &Entry, budget: &mut Budget) -> Result<Value> {
    let kind = if entry.node.is_dir { "dir" } else { "file" };
    let mut object = json!({"path": spell(&entry.path), "kind": kind});
    if std::str::from_utf8(&entry.path).is_err() {
        object["path_hex"] = hex::encode(&entry.path).into();
    }
    if !entry.node.is_dir {
        object["size"] = volume.size(&entry.node)?.into();
        match volume.content(&entry.node) {
            // An encrypted file is listed without a hash.
            Err(Error::Refused(_)) => {}
            content => object["sha256"] = sha256(volume, &content?, budget)?.into(),
        }
    }
    let attributes = volume.attributes(&entry.node)?;
    if !attributes.is_empty() {
        object["attributes"] = attributes.into();
    }
    Ok(object)
}

fn sha256(volume: &dyn Volume, content: &Content, budget: &mut Budget) -> Result<String> {
    let mut hash = Sha256::new();
    for piece in content.range(0, FIRST_MEGABYTE_HASHED.cap(content.size, 1 << 20)) {
        budget.spend(&piece)?;
        hash.update(volume.read(&piece)?);
    }
    Ok(hex::encode(hash.finalize()))
}

/// A path as text, with `%XX` for each byte that is not UTF-8.
pub fn spell(path: &[u8]) -> String {
    if BYTES_AS_CODE_POINTS.on() {
        return path.iter().copied().map(char::from).collect();
    }
    let mut text = String::new();
    for chunk in path.utf8_chunks() {
        text.push_str(chunk.valid());
        text.extend(chunk.invalid().iter().map(|byte| format!("%{byte:02X}")));
    }
    text
}
