//! Finding the errors of a kOS.FS volume.

use std::collections::{HashMap, HashSet};

use super::bugs::*;
use super::reader::Kos;
use super::*;
use crate::disk::Disk;
use crate::error::{Result, ensure, failed};
use crate::field::BitOrder;
use crate::runs::Runs;
use crate::volume::walk;

pub fn check(disk: Disk, upstream: bool) -> Result<()> {
    let volume = Kos::open(disk)?;
    let length = header::SECTOR_COUNT.get(&volume.header) * SECTOR;
    ensure(length <= volume.disk.length, "the volume is longer than the image")?;
    let by_id = nodes_by_id(&volume)?;
    let bitmap = volume.bitmap()?;
    let mut used = Runs::default();
    let mut reached = HashSet::new();
    for entry in walk(&volume)? {
        let slot = entry.node.id;
        reached.insert(slot);
        reached.extend(volume.fragments(slot)?);
        let mut sectors = 0;
        for extent in volume.extents(slot)? {
            let is_first = sectors == 0;
            sectors += extent.end - extent.start;
            if is_first || !FRAGMENTS_UNCHECKED.on() {
                check_extent(&volume, extent, &bitmap, &mut used)?;
            }
        }
        let length = node::LENGTH.get(volume.node(slot)?);
        let needed = LENGTH_ROUNDED_DOWN.swap(length.div_ceil(SECTOR), length / SECTOR);
        ensure(entry.node.is_dir || needed <= sectors, "a file is longer than its extents")?;
    }
    for (slot, found) in &volume.nodes {
        let parent = by_id.get(&node::PARENT.get(found));
        let in_directory = parent.is_some_and(|parent| has(parent, flag::DIRECTORY));
        let has_place = reached.contains(slot) || (PARENT_ONLY_EXISTS.on() && in_directory);
        // A node without a name is only a stray fragment, which puts no data at risk.
        ensure(has_place || node::NAME.bytes(found)[0] == 0, "a named node is in no directory")?;
    }
    check_bootloader(&volume, &by_id, upstream)
}

fn nodes_by_id(volume: &Kos) -> Result<HashMap<u64, &IndexNode>> {
    let highest = ID_BOUNDED_BY_COUNT.swap(u64::MAX, header::INDEX_COUNT.get(&volume.header));
    let mut by_id = HashMap::new();
    for found in volume.nodes.values() {
        let id = node::ID.get(found);
        ensure((ID_ZERO_ACCEPTED.swap(1, 0)..=highest).contains(&id), "an ID is out of range")?;
        let is_excused = |other: &IndexNode| {
            FILES_MAY_SHARE_ID.on() && !has(found, flag::DIRECTORY) && !has(other, flag::DIRECTORY)
        };
        ensure(by_id.insert(id, found).is_none_or(is_excused), "two nodes have one ID")?;
    }
    Ok(by_id)
}

fn check_extent(volume: &Kos, mut extent: Extent, bitmap: &[u8], used: &mut Runs) -> Result<()> {
    if EXTENT_END_UNCHECKED.on() && extent.start < volume.data_sectors {
        extent.end = extent.end.min(volume.data_sectors);
    }
    ensure(extent.end <= volume.data_sectors, "an extent leaves the data area")?;
    let first_only = extent.start..extent.end.min(extent.start + 1);
    used.claim_run(OVERLAP_BY_START.swap(&extent, &first_only).clone())?;
    if LAST_BIT_UNCHECKED.on() && extent.end - extent.start > 1 {
        extent.end -= 1;
    }
    let mut looked_at = FIRST_BIT_ONLY.swap(extent, first_only);
    ensure(looked_at.all(|sector| BitOrder::HighFirst.get(bitmap, sector)), "a used sector is free")
}

fn check_bootloader(volume: &Kos, by_id: &HashMap<u64, &IndexNode>, upstream: bool) -> Result<()> {
    let in_header = [header::BOOTLOADER_SECTOR, header::BOOTLOADER_SECTORS]
        .map(|field| field.get(&volume.header));
    let mut extent = [0, 0];
    let id = header::BOOTLOADER.get(&volume.header);
    if id != 0 {
        let file = *by_id.get(&id).ok_or_else(|| failed("the bootloader is missing"))?;
        if BOOTLOADER_MAY_BE_DIRECTORY.on() && has(file, flag::DIRECTORY) {
            return Ok(());
        }
        let is_file = !has(file, flag::DIRECTORY) && node::NAME.bytes(file)[0] != 0;
        ensure(is_file, "the bootloader is no file")?;
        ensure(has(file, flag::CONTIGUOUS), "the bootloader is not contiguous")?;
        extent = [node::FIRST_SECTOR, node::SECTOR_COUNT].map(|field| field.get(file));
    }
    let agrees = BOOTLOADER_LENGTH_UNCHECKED.swap(in_header == extent, in_header[0] == extent[0]);
    ensure(!upstream || agrees, "the header has another extent than the bootloader")
}
