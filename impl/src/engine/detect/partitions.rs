//! Reading MBR and GPT partition tables.
//!
//! The crates for this size their allocations by what a table claims, and assert on what it
//! holds. Our tests use them to write the tables that this module reads.

use std::ops::Range;
use std::sync::Arc;

use fsref_spec::partition::{
    BOOT_SIGNATURE, BOOT_SIGNATURE_OFFSET, GptEntry, GptHeader, MBR_ENTRIES_OFFSET, MbrEntry,
    SECTOR_SIZE,
};
use fsref_spec::{Bytes, Structure};

use crate::storage::device::{Device, Window};
use crate::storage::store::Store;
use crate::{Error, Result};

/// The most partitions that are looked at.
const MOST: u32 = 256;
const FIRST_LOGICAL: u32 = 5;

pub(super) struct Partition {
    pub number: u32,
    pub offset: u64,
    pub len: u64,
}

impl Partition {
    pub fn range(&self) -> Range<u64> {
        self.offset..self.offset.saturating_add(self.len)
    }

    pub fn window(&self, device: &Arc<dyn Device>) -> Window {
        Window::new(device.clone(), self.offset, Some(self.len))
    }
}

/// How a disk is divided.
#[derive(Default)]
pub(super) struct Partitioning {
    /// The partitions that begin inside the image, by number.
    pub partitions: Vec<Partition>,
    /// The bytes of each table, and its name.
    pub tables: Vec<(Range<u64>, &'static str)>,
    /// Where each extended partition ends.
    pub extended_ends: Vec<u64>,
}

impl Partitioning {
    pub fn read(device: &Arc<dyn Device>) -> Result<Self> {
        let mut store = Store::new(Window::new(device.clone(), 0, None));
        let (mut disk, sector_size) = (Self::default(), device.sector_size());
        let primary = mbr_entries(&mut store, 0)?;
        if primary.iter().any(MbrEntry::is_protective) {
            disk = gpt(&mut store, sector_size)?;
        } else if !primary.is_empty() {
            let is_empty = primary.iter().all(|entry| entry.partition_type == 0);
            let name = if is_empty { "a boot sector or an empty MBR" } else { "the MBR" };
            disk.tables.push((0..sector_size, name));
            for (number, entry) in (1..).zip(&primary) {
                let Some(partition) = mbr_partition(number, 0, entry, sector_size) else {
                    continue;
                };
                if entry.is_extended() {
                    disk.extended_ends.push(partition.range().end);
                    disk.follow_extended(&mut store, partition.offset, sector_size)?;
                } else {
                    disk.partitions.push(partition);
                }
            }
        }
        disk.partitions.retain(|found| (1..store.size()).contains(&found.offset) && found.len > 0);
        disk.partitions.sort_by_key(|partition| partition.number);
        Ok(disk)
    }

    /// The partition `number`, counted from 1.
    pub fn find(&self, number: u32) -> Result<&Partition> {
        self.partitions.iter().find(|partition| partition.number == number).ok_or_else(|| {
            let numbers: Vec<String> =
                self.partitions.iter().map(|p| p.number.to_string()).collect();
            let known = if numbers.is_empty() { "none".to_owned() } else { numbers.join(", ") };
            Error::NoVolume(format!("there is no partition {number}; the image has {known}"))
        })
    }

    /// Follows the chain of EBRs from the one at `first`. It may lead backwards.
    fn follow_extended(&mut self, store: &mut Store, first: u64, sector_size: u64) -> Result<()> {
        let (mut table, mut number) = (first, FIRST_LOGICAL);
        while self.tables.len() < MOST as usize
            && self.tables.iter().all(|(seen, _)| seen.start != table)
        {
            self.tables.push((table..table + sector_size, "an EBR"));
            let [own, link, ..] = mbr_entries(store, table)?[..] else { break };
            // As in Linux, an EBR without a partition takes no number.
            if let Some(partition) = mbr_partition(number, table, &own, sector_size) {
                self.partitions.push(partition);
                number += 1;
            }
            if link.is_extended() {
                table = first + u64::from(link.first_sector) * sector_size;
            }
        }
        Ok(())
    }
}

/// The entries of the table at `offset`, or none if it holds only boot code.
fn mbr_entries(store: &mut Store, offset: u64) -> Result<Vec<MbrEntry>> {
    if store.size() < offset + SECTOR_SIZE
        || store.bytes(offset + BOOT_SIGNATURE_OFFSET, 2)? != BOOT_SIGNATURE.to_le_bytes()
    {
        return Ok(Vec::new());
    }
    let entries: Vec<MbrEntry> = store.load_all(offset + MBR_ENTRIES_OFFSET, 4)?;
    Ok(if entries.iter().all(|entry| entry.status & 0x7F == 0) { entries } else { Vec::new() })
}

/// The partition of an `entry` in the table at the offset `table`.
fn mbr_partition(number: u32, table: u64, entry: &MbrEntry, sector_size: u64) -> Option<Partition> {
    let offset = table + u64::from(entry.first_sector) * sector_size;
    let len = u64::from(entry.sector_count) * sector_size;
    (entry.partition_type != 0 && len > 0).then_some(Partition { number, offset, len })
}

/// The first table whose checksums hold: the primary or the backup, for either sector size.
fn gpt(store: &mut Store, own_sector_size: u64) -> Result<Partitioning> {
    for sector_size in [own_sector_size, SECTOR_SIZE, 4096] {
        for offset in [sector_size, store.size().saturating_sub(sector_size)] {
            match gpt_at(store, offset, sector_size) {
                Ok(Some(disk)) => return Ok(disk),
                Ok(None) | Err(Error::CutShort(_)) => {}
                Err(error) => return Err(error),
            }
        }
    }
    let tables = vec![(0..store.size(), "a disk whose two GPTs are damaged")];
    Ok(Partitioning { tables, ..Partitioning::default() })
}

fn gpt_at(store: &mut Store, offset: u64, sector_size: u64) -> Result<Option<Partitioning>> {
    let header: GptHeader = store.load(offset)?;
    let table_len = u64::from(header.entry_count) * u64::from(header.entry_size);
    let plausible = header.signature.0 == *b"EFI PART"
        && (GptHeader::SIZE..=sector_size).contains(&header.header_size.into())
        && u64::from(header.entry_size) >= GptEntry::SIZE
        && table_len <= 1 << 20;
    if !plausible {
        return Ok(None);
    }
    let mut summed = store.bytes(offset, header.header_size.into())?;
    summed[GptHeader::header_checksum.offset as usize..][..4].fill(0);
    let table = store.bytes(header.entries_sector.saturating_mul(sector_size), table_len)?;
    if crc32fast::hash(&summed) != header.header_checksum
        || crc32fast::hash(&table) != header.entries_checksum
    {
        return Ok(None);
    }
    let mut found = Vec::new();
    for (number, bytes) in (1..=MOST).zip(table.chunks(header.entry_size as usize)) {
        let entry = GptEntry::decode(bytes)?;
        let sectors = entry.last_sector.saturating_add(1).saturating_sub(entry.first_sector);
        let offset = entry.first_sector.saturating_mul(sector_size);
        let partition = Partition { number, offset, len: sectors.saturating_mul(sector_size) };
        found.extend((entry.type_guid != Bytes::default()).then_some(partition));
    }
    let tables = gpt_tables(&header, table_len, sector_size);
    Ok(Some(Partitioning { partitions: found, tables, ..Partitioning::default() }))
}

/// Where both tables lie, as the `header` of either one tells.
fn gpt_tables(
    header: &GptHeader,
    table_len: u64,
    sector_size: u64,
) -> Vec<(Range<u64>, &'static str)> {
    let offset = |sector: u64| sector.saturating_mul(sector_size);
    let is_primary = header.own_sector < header.backup_sector;
    let primary_entries = offset(if is_primary { header.entries_sector } else { 2 });
    let last_sector = header.own_sector.max(header.backup_sector);
    vec![
        (0..offset(2), "the GPT"),
        (primary_entries..primary_entries.saturating_add(table_len), "the GPT"),
        (
            offset(header.last_usable.saturating_add(1))..offset(last_sector.saturating_add(1)),
            "the backup GPT",
        ),
    ]
}
