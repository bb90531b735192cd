//! Detects an XOS disk, which has no signature, by its FAT and its free list.

use fsref_spec::Dialect;
use fsref_spec::xos::{BLOCK_COUNT, FAT_ENTRIES, FatEntry, Geometry};
use fsref_spec::xsm::FreeListEntry;

use crate::Result;
use crate::storage::store::Store;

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

/// The tables that seem to be where a layout has them.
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

#[cfg(test)]
mod tests {
    use std::ops::Range;
    use std::sync::Arc;

    use fsref_spec::Dialect;
    use fsref_spec::xos::Geometry;

    use super::Tables;
    use crate::storage::store::Store;
    use crate::{MemoryDevice, Window};

    /// The author's layout, which has 24 system blocks, with text in some words of one block.
    fn tables(block: u64, words: impl Iterator<Item = (u64, &'static str)>) -> Tables {
        let disk = MemoryDevice::new(4 << 20);
        words.for_each(|(word, text)| disk.overwrite(block * 8192 + word * 16, text.as_bytes()));
        let mut store = Store::new(Window::new(Arc::new(disk), 0, None));
        Tables::of(&mut store, Geometry(Dialect::Upstream)).unwrap()
    }

    #[test]
    fn a_free_list_is_three_quarters_flags_with_most_system_blocks_used_or_most_words_set() {
        let is_free_list = |ones: Range<u64>, zeroes: Range<u64>, junk: Range<u64>| {
            let parts = [(ones, "1"), (zeroes, "0"), (junk, "x")].into_iter();
            tables(20, parts.flat_map(|(words, text)| words.map(move |word| (word, text))))
                .has_free_list
        };
        assert!(is_free_list(0..13, 0..0, 0..0) && !is_free_list(0..12, 0..0, 0..0));
        assert!(is_free_list(30..37, 100..350, 0..0) && !is_free_list(30..36, 100..350, 0..0));
        assert!(is_free_list(0..24, 24..50, 384..512) && !is_free_list(0..24, 24..50, 383..512));
    }

    #[test]
    fn a_fat_says_something_and_has_numbers_in_half_of_its_entries() {
        let is_fat = |numbered: u64, junk_word: u64| {
            let word = |entry| {
                if entry < numbered { (entry * 8 + 2, "-1") } else { (entry * 8 + junk_word, "x") }
            };
            tables(19, (0..64).map(word)).has_fat
        };
        for junk_word in [1, 2] {
            assert!(is_fat(32, junk_word) && !is_fat(31, junk_word));
        }
        assert!(is_fat(1, 0) && !is_fat(0, 0));
    }
}
