//! Making an XOS disk from a directory of text files and programs.

use super::bugs::*;
use super::loader::{Word, data_words, program_words};
use super::*;
use crate::disk::Disk;
use crate::error::{NO_SPACE, Result, refuse_if};
use crate::source::{Item, Source};

const LONGEST_PROGRAM: u64 = 3;

pub fn write(mut disk: Disk, source: &Source, upstream: bool) -> Result<()> {
    disk.extend_to(BLOCK_COUNT * BLOCK)?;
    let layout = Layout::of(upstream);
    let mut files: Vec<&Item> =
        source.items[0].children.iter().map(|&i| &source.items[i]).collect();
    files.retain(|item| !(item.is_dir && DIRECTORIES_SKIPPED.on()));
    let most = FILE_64_REFUSED.swap(FAT_ENTRIES, FAT_ENTRIES - 1);
    refuse_if(files.len() as u64 > most && !FILE_65_LOST.on(), NO_SPACE)?;
    let mut writer = Writer { disk, layout, is_used: vec![true; layout.first_user_block as usize] };
    let mut fat = Vec::new();
    for id in 0..FAT_ENTRIES as usize {
        let mut entry = match files.get(id) {
            Some(file) => writer.write_file(file)?,
            None => vec![b"-1".to_vec(), b"0".to_vec(), b"-1".to_vec()],
        };
        entry.resize(ENTRY_SIZE / WORD as usize, Word::new());
        fat.extend(entry);
    }
    writer.write_words(layout.fat, &fat)?;
    writer.is_used.resize(BLOCK_COUNT as usize, false);
    let marks: Vec<Word> = writer.is_used.iter().map(|&used| decimal(used.into())).collect();
    writer.write_words(layout.free_list, &marks[..FREE_LIST_OF_256.cap(marks.len(), 256)])
}

fn decimal(number: u64) -> Word {
    number.to_string().into_bytes()
}

struct Writer {
    disk: Disk,
    layout: &'static Layout,
    /// The free list up to the first block that has not been given out.
    is_used: Vec<bool>,
}

impl Writer {
    fn write_words(&self, first_block: u64, words: &[Word]) -> Result<()> {
        let mut bytes = vec![0; words.len() * WORD as usize];
        (0..).zip(words).for_each(|(index, text)| word(index).fill(&mut bytes, text));
        self.disk.write(first_block * BLOCK, &bytes)
    }

    /// Stores a file, and gives the first words of its FAT entry.
    fn write_file(&mut self, file: &Item) -> Result<Vec<Word>> {
        refuse_if(file.is_dir, "unsupported")?;
        refuse_if(file.name.len() > NAME_FILLS_WORD.swap(LONGEST_NAME, 16), "name-too-long")?;
        refuse_if(!is_program(&file.name) && !file.name.ends_with(b".dat"), "invalid-name")?;
        let (words, count) = self.load(file)?;
        let basic = self.is_used.len() as u64;
        let end = LAST_USER_BLOCK_UNUSED.swap(FIRST_SWAP_BLOCK, FIRST_SWAP_BLOCK - 1);
        refuse_if(basic + 1 + count > SPILLS_INTO_SWAP.swap(end, BLOCK_COUNT), NO_SPACE)?;
        self.is_used.push(count > 0 || !EMPTY_FILE_UNMARKED.on());
        self.is_used.extend((0..count).map(|_| true));
        let mut list: Vec<Word> = (basic + 1..=basic + count).map(decimal).collect();
        list.truncate(END_MARK_IN_FULL_LIST.cap(list.len(), LIST_WORDS as usize - 1));
        list.resize(count.max(LIST_WORDS) as usize, self.layout.padding.to_vec());
        self.write_words(basic, &list)?;
        self.write_words(basic + 1, &words)?;
        Ok(vec![
            file.name.clone(),
            decimal(SIZE_16_BITS_STORED.narrow(count * WORDS_PER_BLOCK, 16)),
            decimal(basic),
        ])
    }

    /// A file's words, and the number of data blocks that it gets.
    fn load(&self, file: &Item) -> Result<(Vec<Word>, u64)> {
        // No text that is longer than the disk can fit, so it need not be read.
        refuse_if(file.size > BLOCK_COUNT * BLOCK, "too-large")?;
        let text = file.read_all()?;
        if EXTENSION_ANYWHERE.swap(is_program(&file.name), file.name.windows(4).any(is_program)) {
            let mut words = program_words(&text)?;
            let most =
                (LONGEST_PROGRAM * WORDS_PER_BLOCK) as usize - LONGEST_PROGRAM_REFUSED.swap(0, 1);
            refuse_if(words.len() > most && !LONG_PROGRAM_CUT.on(), "too-large")?;
            words.truncate(most);
            let count = (words.len() as u64).div_ceil(WORDS_PER_BLOCK);
            return Ok((words, count.max(self.layout.shortest_program)));
        }
        let words = data_words(&text)?;
        let mut count = (words.len() as u64).div_ceil(WORDS_PER_BLOCK);
        if FULL_BLOCK_ADDS_ONE.on() && count > 0 {
            count = words.len() as u64 / WORDS_PER_BLOCK + 1;
        }
        refuse_if(
            count > LARGEST_FILE_REFUSED.swap(LIST_WORDS, LIST_WORDS - 1) && !LIST_OVERFLOWS.on(),
            "too-large",
        )?;
        Ok((words, count))
    }
}
