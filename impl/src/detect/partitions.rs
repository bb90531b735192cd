//! Reading MBR and GPT partition tables.
//!
//! The crates for this size their allocations by what a table claims, and assert on what it
//! holds. Our tests use them to write the tables that this module reads.

use std::sync::Arc;

use fsref_spec::partition::{
    BOOT_SIGNATURE, BOOT_SIGNATURE_OFFSET, GptEntry, GptHeader, MBR_ENTRIES_OFFSET, MbrEntry,
    SECTOR_SIZE,
};
use fsref_spec::{Bytes, Structure};

use crate::device::{Device, Window};
use crate::store::Store;
use crate::{Error, Result};

/// The most partitions that are looked at.
const MOST: u32 = 256;

pub(crate) struct Partition {
    pub number: u32,
    pub offset: u64,
    pub len: u64,
}

/// The partition `number`, counted from 1.
pub(crate) fn window(device: &Arc<dyn Device>, number: u32) -> Result<Window> {
    let all = read(device)?;
    let Some(found) = all.iter().find(|partition| partition.number == number) else {
        let numbers: Vec<String> =
            all.iter().map(|partition| partition.number.to_string()).collect();
        let known = if all.is_empty() { "none".to_owned() } else { numbers.join(", ") };
        return Err(Error::NoVolume(format!(
            "there is no partition {number}; the image has {known}"
        )));
    };
    Ok(Window::new(device.clone(), found.offset, Some(found.len)))
}

/// The bytes from `offset` up to the next edge of a partition, or to the end of the image.
pub(crate) fn window_from(device: &Arc<dyn Device>, offset: u64) -> Result<Window> {
    let edges = read(device)?.into_iter().flat_map(|p| [p.offset, p.offset.saturating_add(p.len)]);
    let len = edges.filter(|&edge| edge > offset).min().map(|edge| edge - offset);
    Ok(Window::new(device.clone(), offset, len))
}

/// The partitions that begin inside the image.
pub(crate) fn read(device: &Arc<dyn Device>) -> Result<Vec<Partition>> {
    let mut store = Store::new(Window::new(device.clone(), 0, None));
    let primary = mbr_entries(&mut store, 0)?;
    let mut found = Vec::new();
    if primary.iter().any(MbrEntry::is_protective) {
        found = gpt(&mut store)?;
    } else {
        for (number, entry) in (1..).zip(&primary) {
            match entry.is_extended() {
                true => logical(&mut store, entry.first_sector.into(), &mut found)?,
                false => found.extend(mbr_partition(number, 0, entry)),
            }
        }
    }
    found.retain(|partition| (1..store.size()).contains(&partition.offset) && partition.len > 0);
    found.sort_by_key(|partition| partition.number);
    Ok(found)
}

/// The entries of the table in `sector`, or none if it holds only boot code.
fn mbr_entries(store: &mut Store, sector: u64) -> Result<Vec<MbrEntry>> {
    let offset = sector * SECTOR_SIZE;
    if store.size() < offset + SECTOR_SIZE
        || store.bytes(offset + BOOT_SIGNATURE_OFFSET, 2)? != BOOT_SIGNATURE.to_le_bytes()
    {
        return Ok(Vec::new());
    }
    let entries: Vec<MbrEntry> = store.load_all(offset + MBR_ENTRIES_OFFSET, 4)?;
    Ok(if entries.iter().all(|entry| entry.status & 0x7F == 0) { entries } else { Vec::new() })
}

fn mbr_partition(number: u32, base: u64, entry: &MbrEntry) -> Option<Partition> {
    let offset = (base + u64::from(entry.first_sector)) * SECTOR_SIZE;
    let len = u64::from(entry.sector_count) * SECTOR_SIZE;
    (entry.partition_type != 0).then_some(Partition { number, offset, len })
}

/// Follows the chain of tables in the extended partition that begins at `first`.
fn logical(store: &mut Store, first: u64, found: &mut Vec<Partition>) -> Result<()> {
    let mut table = first;
    for number in 5..MOST {
        let [own, link, ..] = mbr_entries(store, table)?[..] else { break };
        found.extend(mbr_partition(number, table, &own));
        let next = first + u64::from(link.first_sector);
        if !link.is_extended() || next <= table {
            break;
        }
        table = next;
    }
    Ok(())
}

/// The first table whose checksums hold: the primary or the backup, for either sector size.
fn gpt(store: &mut Store) -> Result<Vec<Partition>> {
    for sector_size in [SECTOR_SIZE, 4096] {
        for offset in [sector_size, store.size().saturating_sub(sector_size)] {
            match gpt_at(store, offset, sector_size) {
                Ok(Some(partitions)) => return Ok(partitions),
                Ok(None) | Err(Error::CutShort(_)) => {}
                Err(error) => return Err(error),
            }
        }
    }
    Ok(Vec::new())
}

fn gpt_at(store: &mut Store, offset: u64, sector_size: u64) -> Result<Option<Vec<Partition>>> {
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
    Ok(Some(found))
}
