//! The journal, an extension: the records that wait in it are laid over what is read.

use std::ops::Range;

use super::reader::Afs;
use super::*;
use crate::error::{Result, ensure, failed};

const SIGNATURE: &[u8] = b"FSREFJB1";
const RECORD_HEADER: usize = 16;

// The journal's header.
fields! {
    MAGIC 0 8,
    BLOCK_COUNT 8 8,
    LENGTH 16 8,
    CHECKSUM 24 4,
}

// A record's header.
fields! {
    RECORD_OFFSET 0 8,
    RECORD_LENGTH 8 8,
}

impl Afs {
    /// The journal's header and its blocks, unless there is none or it is someone else's.
    pub(super) fn journal(&self) -> Result<Option<(Vec<u8>, Range<u64>)>> {
        let first = rdb::JOURNAL.get(&self.rdb);
        if first == 0 || MAGIC.bytes(&self.block(first)?) != SIGNATURE {
            return Ok(None);
        }
        let header = self.metadata(first)?;
        let end = first.saturating_add(BLOCK_COUNT.get(&header));
        ensure(first < end && end <= self.geometry.usable_blocks(), "the journal is out of range")?;
        Ok(Some((header, first..end)))
    }

    /// Stages the waiting records, which leaves the image as it is. If one is unsound, none is.
    pub(super) fn replay_journal(&self) -> Result<()> {
        let Some((header, blocks)) = self.journal()? else { return Ok(()) };
        let at = |block| self.geometry.block_at(block);
        let length = LENGTH.get(&header);
        ensure(length <= at(blocks.end) - at(blocks.start + 1), "the journal is overfull")?;
        let bytes = self.disk.read(at(blocks.start + 1), length)?;
        ensure(length == 0 || crc(&bytes) == CHECKSUM.get(&header), "the journal is damaged")?;
        let allowed = [
            at(rdb::COPIES.get(&self.rdb))..at(blocks.start),
            at(blocks.end)..at(self.geometry.usable_blocks()),
        ];
        let (mut rest, mut records) = (&bytes[..], Vec::new());
        while !rest.is_empty() {
            let cut = || failed("a record of the journal is cut short");
            let (head, tail) = rest.split_at_checked(RECORD_HEADER).ok_or_else(cut)?;
            let (data, tail) =
                tail.split_at_checked(RECORD_LENGTH.get(head) as usize).ok_or_else(cut)?;
            let start = RECORD_OFFSET.get(head);
            let end = start.saturating_add(data.len() as u64);
            let is_allowed = allowed.iter().any(|area| area.start <= start && end <= area.end);
            ensure(is_allowed, "a record of the journal is out of range")?;
            records.push((start, data));
            rest = tail;
        }
        records.into_iter().try_for_each(|(start, data)| self.disk.stage(start, data))
    }
}
