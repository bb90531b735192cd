//! Making an AFS volume, without any extension.

use super::bugs::*;
use super::geometry::Geometry;
use super::mdb::kind;
use super::space::{FIRST_RBB, Space};
use super::*;
use crate::disk::Disk;
use crate::error::{Result, refuse_if};
use crate::source::{Item, Source};
use crate::volume::Content;

const SECTOR: u64 = 512;
const RESERVED_SECTORS: u64 = 16;

pub fn write(disk: &Disk, source: &Source) -> Result<()> {
    disk.format_with_first_fit([4096, 2048, 1024, 512].into_iter(), |block_size| {
        let start = RESERVED_SECTORS * SECTOR;
        let block_count = disk.length.saturating_sub(start) / block_size;
        let mut space = Space::new(disk, Geometry { start, block_size, block_count });
        // The MDBs come first, as a directory and what it holds point to each other.
        let mdbs = space.allocate(source.items.len() as u64)?;
        let mut last_ddb = 0;
        for (index, item) in source.items.iter().enumerate() {
            let content = if item.is_dir {
                let named = |&child: &usize| (entry_hash(&source.items[child]), mdbs[child]);
                write_directory(&mut space, item.children.iter().map(named).collect())?
            } else {
                if item.size > 0 || !EMPTY_FILE_KEEPS_CONTENT.on() {
                    last_ddb = write_file(&mut space, item)?;
                }
                last_ddb
            };
            let parent = if index == 0 { 0 } else { mdbs[parent_of(item, source)] };
            write_mdb(&space, mdbs[index], item, parent, content)?;
        }
        space.write_bitmaps()?;
        write_descriptors(&space, mdbs[0])
    })
}

fn parent_of(item: &Item, source: &Source) -> usize {
    let mut parent = item.parent;
    while PARENT_IS_TOP_DIRECTORY.on() && source.items[parent].parent != 0 {
        parent = source.items[parent].parent;
    }
    parent
}

fn stored_name(item: &Item) -> &[u8] {
    &item.name[..NAME_OF_254.cap(item.name.len(), 254)]
}

fn name_hash(name: &[u8]) -> u64 {
    let mask = HASH_OF_7_BITS.swap(0xFF, 0x7F);
    crc(&name.iter().map(|byte| byte & mask).collect::<Vec<u8>>())
}

/// The hash for an item's entry in its directory.
fn entry_hash(item: &Item) -> u64 {
    let name = stored_name(item);
    name_hash(&name[..ENTRY_HASH_OF_PREFIX.cap(name.len(), 64)])
}

fn write_descriptors(space: &Space, root: u64) -> Result<()> {
    let mut block = space.blank();
    rdb::SECTOR_COUNT.set(&mut block, space.disk.length / SECTOR);
    rdb::BLOCK_COUNT.set(&mut block, space.geometry.block_count);
    rdb::SECTORS_PER_BLOCK.set(&mut block, space.geometry.block_size / SECTOR);
    rdb::COPIES.set(&mut block, 1);
    rdb::SECTOR_SIZE.set(&mut block, SECTOR);
    rdb::ROOT.set(&mut block, root);
    rdb::RBB.set(&mut block, FIRST_RBB);
    rdb::FIRST_GBB.set(&mut block, space.first_gbb());
    rdb::VERSION.set(&mut block, 1);
    space.write_metadata(0, block)?;

    let mut sector = vec![0; SECTOR as usize];
    first_sector::SIGNATURE.fill(&mut sector, b"AFS");
    first_sector::RESERVED_SECTORS.set(&mut sector, RESERVED_SECTORS);
    first_sector::BOOT_SIGNATURE.fill(&mut sector, &[0x55, 0xAA]);
    space.disk.write(0, &sector)
}

fn write_mdb(space: &Space, number: u64, item: &Item, parent: u64, content: u64) -> Result<()> {
    let mut entries = vec![(kind::TIMES, item.modified.to_le_bytes().repeat(3))];
    let name = stored_name(item);
    refuse_if(name.len() > NAME_LENGTH_SIGNED.cap(mdb::NAME.width, 127), "name-too-long")?;
    if !name.is_empty() {
        let mut body = vec![0; mdb::NAME.at + mdb::NAME.width];
        mdb::NAME_HASH.set(&mut body, name_hash(name));
        mdb::NAME_LENGTH.set(&mut body, name.len() as u64);
        mdb::NAME.fill(&mut body, name);
        entries.insert(0, (kind::NAME, body));
    }
    let mut block = vec![0; mdb::ENTRIES_AT];
    mdb::PARENT.set(&mut block, parent);
    let is_dir =
        EMPTY_DIRECTORY_IS_FILE.swap(item.is_dir, parent == 0 || !item.children.is_empty());
    mdb::FLAGS.set(&mut block, if is_dir { mdb::DIRECTORY } else { 0 });
    mdb::PRESENCE.set(&mut block, entries.iter().map(|(kind, _)| 1 << (kind - 1)).sum());
    mdb::SIZE.set(&mut block, SIZE_WRITTEN_IN_32_BITS.narrow(item.size, 32));
    mdb::CONTENT.set(&mut block, content);
    for (kind, body) in entries {
        let mut header = [0; mdb::ENTRY_HEADER];
        mdb::ENTRY_LENGTH.set(&mut header, (mdb::ENTRY_HEADER + body.len()) as u64);
        mdb::ENTRY_KIND.set(&mut header, kind);
        block.extend(header.into_iter().chain(body));
    }
    block.resize(space.geometry.block_size as usize, 0);
    space.write_metadata(number, block)
}

/// Stores a file's data and DDBs, and gives the first DDB.
fn write_file(space: &mut Space, file: &Item) -> Result<u64> {
    let geometry = space.geometry;
    let slots = geometry.slots_per_ddb();
    let data = space.allocate(file.size.div_ceil(geometry.block_size))?;
    let ddbs = space.allocate((data.len() as u64).div_ceil(slots))?;
    let mut place = Content::default();
    for &block in &data {
        place.push_stored(geometry.block_at(block), geometry.block_size, file.size);
    }
    file.copy_to(space.disk, &place)?;
    for (position, listed) in data.chunks(slots as usize).enumerate() {
        let mut block = space.blank();
        let previous =
            position.checked_sub(1).map_or(0, |before| ddbs[PREVIOUS_IS_FIRST_DDB.swap(before, 0)]);
        let next = ddbs.get(position + 1).copied().unwrap_or(0);
        ddb::PREVIOUS.set(&mut block, PREVIOUS_UNSET.swap(previous, 0));
        ddb::NEXT.set(&mut block, next);
        if LAST_DDB_KEEPS_OLD_SLOTS.on() && position > 0 {
            let before = &data[(position - 1) * slots as usize..][..slots as usize];
            (0..).zip(before).for_each(|(slot, &number)| ddb::slot(slot).set(&mut block, number));
        }
        (0..).zip(listed).for_each(|(slot, &number)| ddb::slot(slot).set(&mut block, number));
        if !(FULL_LAST_DDB_UNWRITTEN.on() && next == 0 && listed.len() as u64 == slots) {
            space.write_metadata(ddbs[position], block)?;
        }
    }
    Ok(ddbs.first().copied().unwrap_or(0))
}

/// An entry of a directory's tree. Its links are indexes, in the order of [`dhb::LINKS`].
struct TreeEntry {
    hash: u64,
    mdb: u64,
    links: [Option<usize>; 3],
}

/// Appends a balanced tree with its root first, and gives the root's index. Each of the `groups`
/// holds the files of one hash, and they are in the order of their hashes.
fn build_tree(groups: &[&[(u64, u64)]], tree: &mut Vec<TreeEntry>) -> Option<usize> {
    let (smaller, rest) = groups.split_at(groups.len() / 2);
    let (middle, larger) = rest.split_first()?;
    let root = tree.len();
    for (position, &(hash, mdb)) in middle.iter().enumerate() {
        let next = (position + 1 < THIRD_COLLISION_UNLINKED.cap(middle.len(), 2))
            .then_some(tree.len() + 1);
        tree.push(TreeEntry { hash, mdb, links: [None, None, next] });
    }
    tree[root].links[0] = build_tree(smaller, tree);
    tree[root].links[1] = build_tree(larger, tree);
    Some(root)
}

/// Stores the DHBs for files that are given as hash and MDB, and gives the first.
fn write_directory(space: &mut Space, mut files: Vec<(u64, u64)>) -> Result<u64> {
    files.sort_unstable();
    if COLLISION_DROPPED.on() {
        files.dedup_by_key(|(hash, _)| *hash);
    }
    let mut tree = Vec::new();
    build_tree(&files.chunk_by(|a, b| a.0 == b.0).collect::<Vec<_>>(), &mut tree);
    let per_block = space.geometry.entries_per_dhb() as usize;
    let count =
        FULL_DHB_ADDS_ONE.swap(tree.len().div_ceil(per_block).max(1), tree.len() / per_block + 1);
    let dhbs = space.allocate(count as u64)?;
    let offset_of = |index: usize| dhb::ENTRIES_AT + (index % per_block) as u64 * dhb::ENTRY_SIZE;
    for (position, &number) in dhbs.iter().enumerate() {
        let mut block = space.blank();
        let held = position * per_block..tree.len().min((position + 1) * per_block);
        dhb::COUNT.set(&mut block, COUNT_OF_WHOLE_DIRECTORY.swap(held.len(), tree.len()) as u64);
        if FULL_LAST_DHB_COUNTS_ZERO.on() && held.end == tree.len() {
            dhb::COUNT.set(&mut block, (tree.len() % per_block) as u64);
        }
        for index in held {
            let bytes = &mut block[offset_of(index) as usize..];
            dhb::MDB.set(bytes, tree[index].mdb);
            dhb::HASH.set(bytes, tree[index].hash);
            for ((block_field, offset_field), target) in dhb::LINKS.iter().zip(tree[index].links) {
                let Some(target) = target else { continue };
                block_field.set(bytes, LINKS_STAY_IN_BLOCK.swap(dhbs[target / per_block], number));
                offset_field.set(bytes, offset_of(target));
            }
        }
        space.write_metadata(number, block)?;
    }
    Ok(dhbs[0])
}
