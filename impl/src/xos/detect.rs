//! Telling an XOS disk, which has no signature, by its FAT and its free list.

use fsref_spec::Dialect;
use fsref_spec::xos::{BLOCK_COUNT, FAT_ENTRIES, FatEntry, FreeListEntry, Geometry};

use crate::Result;
use crate::store::Store;

/// The document's layout is tried first. Its FAT lies where the other layout has code, which
/// never looks like one, while the other's FAT lies in its user area, which may hold anything.
pub(super) fn layout(store: &mut Store) -> Result<Option<Dialect>> {
    for dialect in [Dialect::Document, Dialect::Upstream] {
        let tables = Tables::of(store, Geometry(dialect))?;
        if tables.has_fat && tables.has_free_list {
            return Ok(Some(dialect));
        }
    }
    Ok(None)
}

/// Which tables seem to be where a layout has them.
pub(super) struct Tables {
    pub has_fat: bool,
    pub has_free_list: bool,
}

impl Tables {
    /// Lenient, since a damaged disk must still be found for its damage to be reported.
    pub fn of(store: &mut Store, geometry: Geometry) -> Result<Self> {
        let list: Vec<FreeListEntry> =
            store.load_all(Geometry::GRID.offset(geometry.free_list()), BLOCK_COUNT)?;
        let fat: Vec<FatEntry> = store.load_all(geometry.entry_offset(0), FAT_ENTRIES)?;
        let spelled = |entries: &[FreeListEntry], text: &[u8]| {
            entries.iter().filter(|entry| entry.used.0.text().trim_ascii() == text).count()
        };
        let system = &list[..geometry.user_area().start.0 as usize];
        let (flags, empty) = (spelled(&list, b"0") + spelled(&list, b"1"), spelled(&list, b""));
        let has_free_list = flags + empty >= list.len() * 3 / 4
            && (spelled(system, b"1") > system.len() / 2 || flags > list.len() / 2);
        let is_entry =
            |entry: &&FatEntry| entry.size.number().and(entry.basic_block.number()).is_some();
        let says_something = fat.iter().any(|entry| !entry.basic_block.0.text().is_empty());
        let has_fat = says_something && fat.iter().filter(is_entry).count() >= fat.len() / 2;
        Ok(Self { has_fat, has_free_list })
    }
}
