//! Detects an eXpFS disk, which has no signature, by its free list, inode table and root file.

use fsref_spec::Block;
use fsref_spec::expfs::Machine;
use fsref_spec::xsm::{BLOCK_WORDS, FreeListEntry, Word, word_offset};

use crate::Result;
use crate::storage::store::Store;

/// The words of the first block of each table.
pub(super) struct Signs {
    free_list: Vec<Word>,
    inodes: Vec<Word>,
    root_file: Vec<Word>,
}

fn count(words: &[Word], texts: &[&[u8]]) -> usize {
    words.iter().filter(|word| texts.contains(&word.0.text())).count()
}

impl Signs {
    pub fn of(store: &mut Store) -> Result<Self> {
        store.pad_to(Machine::Xsm.disk_size());
        let mut words = |block: Block| -> Result<Vec<Word>> {
            let entries: Vec<FreeListEntry> = store.load_all(word_offset(block, 0), BLOCK_WORDS)?;
            Ok(entries.into_iter().map(|entry| entry.used).collect())
        };
        Ok(Self {
            free_list: words(Machine::FREE_LIST)?,
            inodes: words(Machine::INODE_TABLE)?,
            root_file: words(Machine::ROOT_FILE)?,
        })
    }

    /// No disk of XOS has these words where its handlers lie.
    pub fn are_certain(&self) -> bool {
        let names_root = |words| count(words, &[b"root"]) > 0;
        count(&self.free_list[..3], &[b"1"]) == 3
            && names_root(&self.inodes)
            && names_root(&self.root_file)
    }

    /// The number of the three tables that seem to be in place. Kernels damage single words of
    /// each, and wipe whole tables, so no single word is required.
    pub fn tables(&self) -> usize {
        let is_mostly = |words: &[Word], texts: &[&[u8]]| count(words, texts) > words.len() / 2;
        let signs = [
            is_mostly(&self.free_list, &[b"0", b"1"]),
            self.inodes[1].0.text() == b"root" || is_mostly(&self.inodes, &[b"-1"]),
            self.root_file[0].0.text() == b"root" || is_mostly(&self.root_file, &[b"-1"]),
        ];
        signs.into_iter().filter(|&is_there| is_there).count()
    }
}
