//! Finding and reading the two copies of a GPT.

use std::ops::Range;

use fsref_spec::partition::{GptEntry, GptHeader, MbrEntry, SECTOR_SIZE};
use fsref_spec::{Bytes, Structure};

use super::partitions::{MOST, Partition, Table};
use crate::storage::store::Store;
use crate::{Error, Result};

const SIGNATURE: [u8; 8] = *b"EFI PART";

/// A copy of the GPT with valid checksums.
pub(super) struct Gpt {
    pub is_primary: bool,
    pub partitions: Vec<Partition>,
    /// The byte ranges of the primary copy, with the protective MBR, and of the backup. Either copy
    /// gives both.
    primary: [Range<u64>; 2],
    backup: Range<u64>,
}

/// The copies of a GPT that a disk has.
#[derive(Default)]
pub(super) struct Copies {
    /// The valid copies, primary first.
    pub sound: Vec<Gpt>,
    /// True if a header has the signature but fails its checks.
    pub has_damaged: bool,
}

impl Gpt {
    /// The bytes of both copies.
    pub fn tables(&self) -> Vec<Table> {
        let [header, entries] = self.primary.clone();
        vec![(header, "the GPT"), (entries, "the GPT"), (self.backup.clone(), "the backup GPT")]
    }

    /// The bytes of this copy alone.
    pub fn own_tables(&self) -> Vec<Table> {
        let mut primary = self.tables();
        let backup = primary.split_off(self.primary.len());
        if self.is_primary { primary } else { backup }
    }
}

impl Copies {
    /// Looks for either size of sector. `protective` is the disk's protective MBR entry, if any.
    pub fn find(
        store: &mut Store,
        own_sector_size: u64,
        protective: Option<&MbrEntry>,
    ) -> Result<Self> {
        let mut copies = Self::default();
        let other_sizes = [SECTOR_SIZE, 4096].into_iter().filter(|&size| size != own_sector_size);
        for sector_size in [own_sector_size].into_iter().chain(other_sizes) {
            let primary = copies.look_at(store, 1, sector_size)?;
            // On a disk that was enlarged, the backup is still where the disk used to end.
            let mut last_sectors = Vec::from_iter(primary.map(|header| header.backup_sector));
            last_sectors.push((store.size() / sector_size).saturating_sub(1));
            last_sectors.extend(protective.map(|entry| u64::from(entry.sector_count)));
            for sector in last_sectors.into_iter().filter(|&sector| sector > 1) {
                if copies.sound.iter().all(|copy| copy.is_primary) {
                    copies.look_at(store, sector, sector_size)?;
                }
            }
            if !copies.sound.is_empty() {
                break;
            }
        }
        Ok(copies)
    }

    /// Notes the copy whose header is in `sector`. Returns that header even if it is damaged.
    fn look_at(
        &mut self,
        store: &mut Store,
        sector: u64,
        sector_size: u64,
    ) -> Result<Option<GptHeader>> {
        if sector >= store.size() / sector_size {
            return Ok(None);
        }
        let header: GptHeader = store.load(sector * sector_size)?;
        if header.signature.0 != SIGNATURE {
            return Ok(None);
        }
        match read_copy(store, &header, sector, sector_size) {
            Ok(Some(copy)) => self.sound.push(copy),
            Ok(None) | Err(Error::CutShort(_)) => self.has_damaged = true,
            Err(error) => return Err(error),
        }
        Ok(Some(header))
    }
}

/// The copy whose `header` is in `sector`, if it is valid.
fn read_copy(
    store: &mut Store,
    header: &GptHeader,
    sector: u64,
    sector_size: u64,
) -> Result<Option<Gpt>> {
    let offset = |sector: u64| sector.saturating_mul(sector_size);
    let table_len = u64::from(header.entry_count) * u64::from(header.entry_size);
    let plausible = header.own_sector == sector
        && (GptHeader::SIZE..=sector_size).contains(&header.header_size.into())
        && u64::from(header.entry_size) >= GptEntry::SIZE
        && table_len <= 1 << 20;
    if !plausible {
        return Ok(None);
    }
    let mut summed = store.bytes(offset(sector), header.header_size.into())?;
    summed[GptHeader::header_checksum.offset as usize..][..4].fill(0);
    let table = store.bytes(offset(header.entries_sector), table_len)?;
    if crc32fast::hash(&summed) != header.header_checksum
        || crc32fast::hash(&table) != header.entries_checksum
    {
        return Ok(None);
    }
    let mut partitions = Vec::new();
    for (number, bytes) in (1..=MOST).zip(table.chunks(header.entry_size as usize)) {
        let entry = GptEntry::decode(bytes)?;
        let sectors = entry.last_sector.saturating_add(1).saturating_sub(entry.first_sector);
        let partition =
            Partition { number, offset: offset(entry.first_sector), len: offset(sectors) };
        partitions.extend((entry.type_guid != Bytes::default()).then_some(partition));
    }
    let is_primary = sector == 1;
    let primary_entries = offset(if is_primary { header.entries_sector } else { 2 });
    let last_sector = sector.max(header.backup_sector);
    Ok(Some(Gpt {
        is_primary,
        partitions,
        primary: [0..offset(2), primary_entries..primary_entries.saturating_add(table_len)],
        backup: offset(header.last_usable.saturating_add(1))..offset(last_sector.saturating_add(1)),
    }))
}
