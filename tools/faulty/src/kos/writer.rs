//! Making a kOS.FS volume. Without a bootloader both profiles are the same bytes.

use super::bugs::*;
use super::*;
use crate::disk::Disk;
use crate::error::{NO_SPACE, Result, refuse_if};
use crate::field::BitOrder;
use crate::source::{Item, Source};
use crate::volume::Content;

pub fn write(disk: &Disk, source: &Source) -> Result<()> {
    let sector_count = (disk.length / SECTOR).min(u32::MAX.into());
    let node_count = source.items.len() as u64;
    let index_sectors =
        INDEX_FORGETS_ROOT.swap(node_count, node_count - 1).div_ceil(NODES_PER_SECTOR).max(1);
    refuse_if(sector_count < index_sectors + 3, NO_SPACE)?;
    // A sector of the bitmap and the data sectors that it stands for share what is left.
    let (rest, share) = (sector_count - 1 - index_sectors, BITS_PER_SECTOR + 1);
    let bitmap_sectors = BITMAP_ROUNDED_DOWN.swap(rest.div_ceil(share), (rest / share).max(1));
    let data_sectors = rest - bitmap_sectors;
    let data_start = sector_count - data_sectors;

    let mut index = Vec::new();
    let mut bitmap = vec![0; (ONE_BITMAP_SECTOR.cap(bitmap_sectors, 1) * SECTOR) as usize];
    let (mut next_free, mut last_extent) = (0, 0..0);
    for (id, item) in (ROOT_ID..).zip(&source.items) {
        refuse_if(item.size > LARGEST_FILE && !LENGTH_WRAPS.on(), "too-large")?;
        let size = LENGTH_WRAPS.narrow(item.size, 32);
        let sectors = (size + ONE_BYTE_TAIL_LOST.swap(SECTOR - 1, SECTOR - 2)) / SECTOR;
        let extent = next_free..next_free + sectors;
        refuse_if(extent.end > data_sectors, NO_SPACE)?;
        next_free =
            if EMPTY_FILE_REWINDS.on() && !item.is_dir && size == 0 { 0 } else { extent.end };
        if SHARED_BYTE_OVERWRITTEN.on() && sectors >= 8 {
            bitmap[(extent.start / 8) as usize] = 0;
        }
        for sector in extent.start..extent.start + MARKS_255_SECTORS.narrow(sectors, 8) {
            BitOrder::HighFirst.set(&mut bitmap, sector, true);
        }
        if MARKS_SECTOR_BEHIND_END.on() && size > 0 {
            BitOrder::HighFirst.set(&mut bitmap, extent.start + size / SECTOR, true);
        }
        let mut place = Content::default();
        place.push_stored((data_start + extent.start) * SECTOR, sectors * SECTOR, size);
        if !item.is_dir {
            item.copy_to(disk, &place)?;
        }
        if item.is_dir || size > 0 || !EMPTY_FILE_KEEPS_EXTENT.on() {
            last_extent = extent;
        }
        index.extend(node_of(item, id, &last_extent)?);
    }
    index.truncate((INDEX_WRITE_64K.cap(index_sectors, 128) * SECTOR) as usize);

    let mut first = vec![0; SECTOR as usize];
    header::MAGIC.fill(&mut first, SIGNATURE);
    header::MAJOR_VERSION.set(&mut first, 1);
    header::SECTOR_COUNT.set(&mut first, sector_count);
    header::INDEX_COUNT.set(&mut first, index_sectors * NODES_PER_SECTOR);
    header::INDEX_SECTORS.set(&mut first, index_sectors);
    header::BITMAP_SECTORS.set(&mut first, bitmap_sectors);
    header::BITMAP_BYTES
        .set(&mut first, BITMAP_BYTES_ADD_ONE.swap(data_sectors.div_ceil(8), data_sectors / 8 + 1));
    disk.write(0, &first)?;
    disk.write(SECTOR, &index)?;
    disk.write((1 + index_sectors) * SECTOR, &bitmap)
}

fn node_of(item: &Item, id: u64, extent: &Extent) -> Result<IndexNode> {
    let parent = if id == ROOT_ID { 0 } else { ROOT_ID + item.parent as u64 };
    let parent = PARENT_8_BITS.narrow(parent, 8);
    let is_dir = EMPTY_FILE_IS_DIRECTORY.swap(item.is_dir, item.size == 0);
    let is_cut = DIRECTORY_NAME_CUT.on() && item.is_dir;
    let name = if is_cut { &item.name[..item.name.len().min(LONGEST_NAME)] } else { &item.name };
    let mut new = new_node(IDS_WRAP.narrow(id, 16), parent, &stored_name(name)?, is_dir);
    node::LENGTH.set(&mut new, LENGTH_24_BITS.narrow(item.size, 24));
    let first = FIRST_SECTOR_16_BITS.narrow(extent.start, 16);
    let count = EXTENT_LENGTH_16_BITS.narrow(extent.end - extent.start, 16);
    set_extent(&mut new, &(first..first + count), true);
    Ok(new)
}

fn stored_name(name: &[u8]) -> Result<Vec<u8>> {
    let longest = NAME_FILLS_FIELD.swap(LONGEST_NAME_REFUSED.swap(LONGEST_NAME, 30), 32);
    let characters = String::from_utf8_lossy(name).chars().count();
    refuse_if(NAME_COUNTED_IN_CHARACTERS.swap(name.len(), characters) > longest, "name-too-long")?;
    let stored =
        |&byte: &u8| if byte.is_ascii() { byte } else { NON_ASCII_REPLACED.swap(byte, b'?') };
    Ok(name.iter().take(longest).map(stored).collect())
}
