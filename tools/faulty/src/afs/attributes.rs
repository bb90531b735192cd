//! The attributes of an AFS node, spelled as `fsref tree` spells them.

use super::bugs::*;
use super::mdb::{KNOWN_ALGORITHM, Mdb, kind};
use super::reader::Afs;
use super::{ACB, Field, QCB};
use crate::error::Result;
use crate::time::unix_time;
use crate::volume::Attributes;

// An entry of an access list or of a list of quotas.
fields! {
    UUID 0 16,
    RIGHTS 16 2,
    ACCESS_FLAGS 18 2,
    FILES 16 8,
    FILE_LIMIT 24 8,
    SOFT_LIMIT 32 8,
    HARD_LIMIT 40 8,
    BLOCKS 48 8,
    QUOTA_FLAGS 64 2,
}

// Bits of both kinds of flags.
const GROUP: u64 = 1;
const DEFINED_BY_FSREF: u64 = 1 << 15;

pub fn describe(volume: &Afs, node: &Mdb) -> Result<Attributes> {
    let is_second = node.entries.get(1).is_some_and(|(found, _)| *found == kind::TIMES);
    let body = node.body(kind::TIMES).filter(|_| is_second || !TIMES_BEHIND_NAME.on());
    let mut all = body.map(times).unwrap_or_default();
    if node.pointer(kind::ACCESS) != 0 {
        let entries = volume.list(node.pointer(kind::ACCESS), &ACB)?;
        let ours = entries.iter().filter(|entry| ACCESS_FLAGS.get(entry) & DEFINED_BY_FSREF != 0);
        all.insert("acl".into(), joined(ours.map(|entry| access(entry))).into());
    }
    let quotas = volume.list(node.pointer(kind::QUOTA), &QCB)?;
    if let Some(first) = quotas.first() {
        all.insert("quota".into(), joined(quotas.iter().map(|entry| quota(entry))).into());
        all.insert("quota-files".into(), FILES.get(first).into());
        all.insert("quota-blocks".into(), BLOCKS.get(first).into());
    }
    for (key, kind) in [("compressed", kind::COMPRESSION), ("encrypted", kind::ENCRYPTION)] {
        if node.algorithm(kind) == KNOWN_ALGORITHM {
            all.insert(key.into(), true.into());
        }
    }
    let others = node.entries.iter().filter(|(kind, _)| *kind > kind::COMPRESSION);
    let extra = joined(others.map(|(kind, body)| format!("{kind}:{}", hex::encode(body))));
    if !extra.is_empty() {
        all.insert("extra".into(), extra.into());
    }
    Ok(all)
}

fn times(body: &[u8]) -> Attributes {
    let keys = ACCESSED_AND_MODIFIED_SWAPPED
        .swap(["created", "modified", "accessed"], ["created", "accessed", "modified"]);
    let time = |(index, key): (u64, &str)| {
        let seconds = TIMES_32_BITS.narrow(Field::element(index, 8).get(body), 32);
        Some((key.to_owned(), unix_time(seconds)?))
    };
    (0..).zip(keys).filter_map(time).collect()
}

fn joined(parts: impl Iterator<Item = String>) -> String {
    parts.collect::<Vec<_>>().join(",")
}

fn whom(entry: &[u8], flags: Field) -> String {
    let uuid = UUID.bytes(entry);
    if uuid == [0; 16] {
        return "everyone".into();
    }
    let kind = if flags.get(entry) & GROUP == 0 { "user" } else { "group" };
    let parts = [0..4, 4..6, 6..8, 8..10, 10..16].map(|part| hex::encode(&uuid[part]));
    format!("{kind}:{}", parts.join("-"))
}

fn access(entry: &[u8]) -> String {
    let granted = "rwxda".char_indices().filter(|(bit, _)| RIGHTS.get(entry) & (1 << bit) != 0);
    let letters: String = granted.map(|(_, letter)| letter).collect();
    format!("{}:{letters}", whom(entry, ACCESS_FLAGS))
}

fn quota(entry: &[u8]) -> String {
    let (soft, hard) =
        SOFT_AND_HARD_SWAPPED.swap((SOFT_LIMIT, HARD_LIMIT), (HARD_LIMIT, SOFT_LIMIT));
    let mut text = whom(entry, QUOTA_FLAGS);
    for (key, field) in [("files", FILE_LIMIT), ("soft", soft), ("hard", hard)] {
        if field.get(entry) != 0 {
            text += &format!(":{key}={}", LIMITS_32_BITS.narrow(field.get(entry), 32));
        }
    }
    text
}
