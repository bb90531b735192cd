//! The partitions of a disk, with the numbers that Linux gives them.
//!
//! The crates for this size their allocations by what a table claims, and assert on what it
//! holds. Our tests use them to write the tables that this module reads.

use std::ops::Range;
use std::sync::Arc;

use fsref_spec::partition::{
    BOOT_SIGNATURE, BOOT_SIGNATURE_OFFSET, MBR_ENTRIES_OFFSET, MbrEntry, SECTOR_SIZE,
};

use super::gpt::Copies;
use crate::storage::device::{Device, Window};
use crate::storage::store::Store;
use crate::{Error, Result};

/// The most partitions that are looked at.
pub(super) const MOST: u32 = 256;
const FIRST_LOGICAL: u32 = 5;

/// The bytes of a table, and its name.
pub(super) type Table = (Range<u64>, &'static str);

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

/// The partitions and partition tables of a disk.
#[derive(Default)]
pub(super) struct Partitioning {
    /// The partitions that begin inside the image, by number.
    pub partitions: Vec<Partition>,
    pub tables: Vec<Table>,
    /// The end offset of each extended partition.
    pub extended_ends: Vec<u64>,
    has_protective_mbr: bool,
    /// The valid copies of a GPT without a protective MBR, and its partitions. Linux ignores such a
    /// GPT, so they have no numbers. But one sector restores it, so they are worth keeping.
    pub ignored_gpt: Vec<Table>,
    /// The fault in the disk's GPT, if any.
    pub fault: Option<&'static str>,
}

impl Partitioning {
    pub fn read(device: &Arc<dyn Device>) -> Result<Self> {
        let mut store = Store::new(Window::new(device.clone(), 0, None));
        let (mut disk, sector_size) = (Self::default(), device.sector_size());
        let primary = table_entries(&mut store, 0)?;
        match primary.iter().find(|entry| entry.is_protective()) {
            Some(entry) => {
                disk.add_gpt(Copies::find(&mut store, sector_size, Some(entry))?, store.size());
            }
            None => disk.add_mbr(&mut store, &primary, sector_size)?,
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
            let fault = self.fault.map(|fault| format!("; {fault}")).unwrap_or_default();
            Error::NoVolume(format!("there is no partition {number}; the image has {known}{fault}"))
        })
    }

    fn add_gpt(&mut self, gpt: Copies, disk_size: u64) {
        self.has_protective_mbr = true;
        let Some(copy) = gpt.sound.into_iter().next() else {
            self.tables.push((0..disk_size, "a disk whose two GPTs are damaged"));
            self.fault = Some("both copies of its GPT are damaged");
            return;
        };
        self.fault =
            (!copy.is_primary).then_some("its first GPT is damaged, so the backup is read");
        (self.tables, self.partitions) = (copy.tables(), copy.partitions);
    }

    /// Looks for a GPT without a protective MBR. This is a separate step, since it reads the end of
    /// the disk, which few commands need.
    pub fn look_for_ignored_gpt(&mut self, device: &Arc<dyn Device>) -> Result<()> {
        if self.has_protective_mbr {
            return Ok(());
        }
        let mut store = Store::new(Window::new(device.clone(), 0, None));
        let gpt = Copies::find(&mut store, device.sector_size(), None)?;
        if !gpt.sound.is_empty() {
            self.fault = Some(
                "it has a GPT without a protective MBR, which Linux ignores too; restore the MBR with gdisk, or use --offset",
            );
        } else if gpt.has_damaged {
            self.fault = Some("it has a damaged GPT without a protective MBR");
        }
        for copy in gpt.sound {
            self.ignored_gpt.extend(copy.own_tables());
            // A backup alone, or a GPT beside an MBR's partitions, may be left from an earlier use.
            if copy.is_primary && self.partitions.is_empty() {
                let name = "a partition of a GPT without a protective MBR";
                self.ignored_gpt.extend(copy.partitions.iter().map(|it| (it.range(), name)));
            }
        }
        Ok(())
    }

    /// An entry is in use if it has sectors. Its type may be 0.
    fn add_mbr(&mut self, store: &mut Store, entries: &[MbrEntry], sector_size: u64) -> Result<()> {
        let is_boot_code = entries.iter().any(|entry| entry.status & 0x7F != 0);
        if entries.is_empty() || is_boot_code {
            return Ok(());
        }
        let is_empty = entries.iter().all(|entry| entry.sector_count == 0);
        let name = if is_empty { "a boot sector or an empty MBR" } else { "the MBR" };
        self.tables.push((0..sector_size, name));
        let mut logical = Vec::new();
        for (number, entry) in (1..).zip(entries).filter(|(_, entry)| entry.sector_count > 0) {
            let range = place(entry, 0, sector_size);
            if entry.is_extended() {
                self.extended_ends.push(range.end);
                logical.extend(self.follow_extended(store, &range, sector_size)?);
            } else {
                self.add_partition(number, range);
            }
        }
        (FIRST_LOGICAL..)
            .zip(logical)
            .for_each(|(number, range)| self.add_partition(number, range));
        Ok(())
    }

    fn add_partition(&mut self, number: u32, range: Range<u64>) {
        let len = range.end - range.start;
        self.partitions.push(Partition { number, offset: range.start, len });
    }

    /// The logical partitions in the chain of EBRs of an `extended` one. It may lead backwards.
    fn follow_extended(
        &mut self,
        store: &mut Store,
        extended: &Range<u64>,
        sector_size: u64,
    ) -> Result<Vec<Range<u64>>> {
        // The EBR lies at the start of `stretch`.
        let (mut logical, mut stretch) = (Vec::new(), extended.clone());
        while self.tables.len() < MOST as usize
            && self.tables.iter().all(|(seen, _)| seen.start != stretch.start)
        {
            self.tables.push((stretch.start..stretch.start + sector_size, "an EBR"));
            let entries = table_entries(store, stretch.start)?;
            let mut next = None;
            for (index, entry) in entries.iter().enumerate().filter(|(_, it)| it.sector_count > 0) {
                if entry.is_extended() {
                    next.get_or_insert(place(entry, extended.start, sector_size));
                    continue;
                }
                // The last two entries often hold garbage, so they count only if they fit.
                let range = place(entry, stretch.start, sector_size);
                if index < 2 || range.end <= stretch.end.min(extended.end) {
                    logical.push(range);
                }
            }
            let Some(next) = next else { break };
            stretch = next;
        }
        Ok(logical)
    }
}

/// The four entries of the MBR or EBR at `offset`, or none if it lacks the signature.
fn table_entries(store: &mut Store, offset: u64) -> Result<Vec<MbrEntry>> {
    if store.size() < offset + SECTOR_SIZE
        || store.bytes(offset + BOOT_SIGNATURE_OFFSET, 2)? != BOOT_SIGNATURE.to_le_bytes()
    {
        return Ok(Vec::new());
    }
    store.load_all(offset + MBR_ENTRIES_OFFSET, 4)
}

/// The bytes of an `entry` whose sectors count from the offset `base`.
fn place(entry: &MbrEntry, base: u64, sector_size: u64) -> Range<u64> {
    let start = base + u64::from(entry.first_sector) * sector_size;
    start..start + u64::from(entry.sector_count) * sector_size
}
