//! kOS.FS: a table of index nodes and a bitmap in front of plain data sectors.

pub mod bugs;
pub mod checker;
pub mod driver;
pub mod reader;
pub mod writer;

const SECTOR: u64 = 512;
const NODE_SIZE: u64 = 64;
const NODES_PER_SECTOR: u64 = SECTOR / NODE_SIZE;
const BITS_PER_SECTOR: u64 = SECTOR * 8;
const SIGNATURE: &[u8] = b"kOS.FS";
const ROOT_ID: u64 = 1;
const LONGEST_NAME: usize = 31;
const LARGEST_FILE: u64 = u32::MAX as u64;

mod header {
    fields! {
        MAGIC 0 6,
        MAJOR_VERSION 6 1,
        SECTOR_COUNT 8 4,
        INDEX_COUNT 12 4,
        INDEX_SECTORS 16 4,
        BITMAP_SECTORS 20 4,
        BITMAP_BYTES 24 4,
        BOOTLOADER 28 4,
        BOOTLOADER_SECTOR 32 4,
        BOOTLOADER_SECTORS 36 4,
    }
}

mod node {
    fields! {
        ID 0 4,
        FLAGS 4 2,
        PARENT 6 4,
        DEVICE 10 2,
        LENGTH 12 4,
        FIRST_SECTOR 16 4,
        SECTOR_COUNT 20 4,
        NAME 32 32,
    }
}

mod flag {
    pub const DIRECTORY: u64 = 1;
    pub const VALID: u64 = 2;
    pub const DEVICE: u64 = 4;
    pub const HAS_DATA: u64 = 8;
    pub const CONTIGUOUS: u64 = 16;
}

type IndexNode = [u8; NODE_SIZE as usize];

/// A run of data sectors.
type Extent = std::ops::Range<u64>;

fn has(index_node: &IndexNode, flag: u64) -> bool {
    node::FLAGS.get(index_node) & flag != 0
}

fn new_node(id: u64, parent: u64, name: &[u8], is_dir: bool) -> IndexNode {
    let mut new = [0; NODE_SIZE as usize];
    node::ID.set(&mut new, id);
    node::FLAGS.set(&mut new, flag::VALID | if is_dir { flag::DIRECTORY } else { 0 });
    node::PARENT.set(&mut new, parent);
    node::NAME.fill(&mut new, name);
    new
}

/// Gives a node its own extent, which may be empty, and the flags that go with it.
fn set_extent(index_node: &mut IndexNode, extent: &Extent, is_whole_file: bool) {
    let mut flags = node::FLAGS.get(index_node) & !(flag::HAS_DATA | flag::CONTIGUOUS);
    if !extent.is_empty() {
        flags |= flag::HAS_DATA | if is_whole_file { flag::CONTIGUOUS } else { 0 };
    }
    node::FLAGS.set(index_node, flags);
    node::FIRST_SECTOR.set(index_node, if extent.is_empty() { 0 } else { extent.start });
    node::SECTOR_COUNT.set(index_node, extent.end - extent.start);
}
