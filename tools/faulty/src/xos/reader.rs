//! Reading an XOS disk. A file's content is its words as they are stored.

use super::bugs::*;
use super::*;
use crate::disk::Disk;
use crate::error::{Result, ensure, failed};
use crate::field::until_nul;
use crate::listing::spell;
use crate::volume::{Attributes, Content, Node, Piece, Volume};

const ROOT: u64 = FAT_ENTRIES;

/// An open disk. The `id` of a file's [`Node`] is the number of its FAT entry.
pub struct Xos {
    disk: Disk,
    pub(super) layout: &'static Layout,
    fat: Vec<u8>,
}

pub(super) fn number(word: &[u8]) -> Result<i64> {
    let mut text = until_nul(word);
    if NUMBERS_BY_ATOI.on() {
        text =
            &text[..text.iter().take_while(|&&byte| byte.is_ascii_digit() || byte == b'-').count()];
    }
    if text.is_empty() {
        return Ok(0);
    }
    let parsed = std::str::from_utf8(text).ok().and_then(|text| text.trim_ascii().parse().ok());
    parsed.ok_or_else(|| failed("a word is not a number"))
}

impl Xos {
    pub fn open(disk: Disk, upstream: bool) -> Result<Xos> {
        let mut volume = Xos { disk, layout: Layout::of(upstream), fat: Vec::new() };
        volume.fat = volume.block(volume.layout.fat)?;
        Ok(volume)
    }

    /// Reads from the start of a word on. What lies behind a word's NUL, or behind the end of the
    /// image, comes out as zeroes.
    fn words(&self, at: u64, length: u64) -> Result<Vec<u8>> {
        let present = length.min(self.disk.length.saturating_sub(at));
        let mut bytes = self.disk.read(at.min(self.disk.length), present)?;
        bytes.resize(length as usize, 0);
        for word in bytes.chunks_mut(WORD as usize) {
            let end = FULL_WORD_LOSES_BYTE.cap(until_nul(word).len(), WORD as usize - 1);
            let line = word.iter().position(|&byte| byte == b'\n').map_or(end, |at| at + 1);
            word[WORD_ENDS_AT_NEWLINE.cap(end, line)..].fill(0);
        }
        Ok(bytes)
    }

    pub(super) fn block(&self, number: u64) -> Result<Vec<u8>> {
        ensure(number < BLOCK_COUNT, "a block is out of range")?;
        self.words(number * BLOCK, BLOCK)
    }

    fn entry(&self, id: u64) -> &[u8] {
        Field::element(id, ENTRY_SIZE).bytes(&self.fat)
    }

    /// The basic block of an entry, or 0 if the entry is unused.
    pub(super) fn basic_block(&self, id: u64) -> Result<u64> {
        let block = number(entry::BASIC_BLOCK.bytes(self.entry(id)))?;
        Ok(BASIC_BLOCK_8_BITS.narrow(u64::try_from(block).unwrap_or(0), 8))
    }

    pub(super) fn data_blocks(&self, id: u64) -> Result<Vec<u64>> {
        let basic = self.block(self.basic_block(id)?)?;
        let length = LIST_RUNS_INTO_HEADER.swap(LIST_OF_255.swap(LIST_WORDS, 255), WORDS_PER_BLOCK);
        let mut blocks = Vec::new();
        for index in 0..length {
            let listed = number(word(index).bytes(&basic))?;
            if listed == 0 || (listed == -1 && !LIST_ENDS_ONLY_AT_ZERO.on()) {
                if END_OF_LIST_SKIPPED.on() {
                    continue;
                }
                break;
            }
            let block = u64::try_from(listed).ok().filter(|&block| block < BLOCK_COUNT);
            let block = block.ok_or_else(|| failed("a block is out of range"))?;
            let following = blocks.last().map_or(block, |last| last + 1);
            blocks.push(BLOCK_NUMBER_8_BITS.narrow(BLOCKS_CONSECUTIVE.swap(block, following), 8));
        }
        if BLOCK_LIST_SORTED.on() {
            blocks.sort_unstable();
        }
        Ok(blocks)
    }

    fn is_used(&self, id: u64) -> Result<bool> {
        let name = until_nul(entry::NAME.bytes(self.entry(id)));
        if UNUSED_BY_NAME.on() {
            return Ok(!name.is_empty() && name != b"-1");
        }
        let overlooked = (UNUSED_BY_MINUS.on() && name.starts_with(b"-"))
            || (FILES_WITHOUT_BLOCKS_SKIPPED.on()
                && number(entry::SIZE.bytes(self.entry(id)))? == 0);
        Ok(self.basic_block(id)? > 0 && !overlooked)
    }
}

impl Volume for Xos {
    fn disk(&self) -> &Disk {
        &self.disk
    }

    fn root(&self) -> Result<Node> {
        Ok(Node { name: Vec::new(), is_dir: true, id: ROOT })
    }

    fn children(&self, _: &Node) -> Result<Vec<Node>> {
        let mut files = Vec::new();
        for id in 0..LAST_ENTRY_UNREAD.swap(FAT_ENTRIES, FAT_ENTRIES - 1) {
            if self.is_used(id)? {
                let name = until_nul(entry::NAME.bytes(self.entry(id)));
                ensure(name.len() <= LONGEST_NAME, "a name has no end")?;
                let space = name.iter().position(|&byte| byte == b' ').unwrap_or(name.len());
                let name = &name[..NAME_ENDS_AT_SPACE.cap(name.len(), space)];
                let name = name[..NAME_OF_12.cap(name.len(), 12)].to_vec();
                files.push(Node { name, is_dir: false, id });
            } else if FAT_ENDS_AT_GAP.on() {
                break;
            }
        }
        Ok(files)
    }

    fn content(&self, file: &Node) -> Result<Content> {
        let blocks = self.data_blocks(file.id)?;
        let size = SIZE_16_BITS.narrow(blocks.len() as u64 * WORDS_PER_BLOCK, 16) * WORD;
        let mut content = Content::default();
        for block in blocks {
            content.push_stored(block * BLOCK, BLOCK, size);
        }
        Ok(content)
    }

    fn attributes(&self, node: &Node) -> Result<Attributes> {
        let mut attributes = Attributes::new();
        if node.is_dir {
            return Ok(attributes);
        }
        let basic = self.block(self.basic_block(node.id)?)?;
        let header = LIST_WORDS..LAST_HEADER_WORD_UNREAD.swap(WORDS_PER_BLOCK, WORDS_PER_BLOCK - 1);
        let mut words: Vec<&[u8]> = header
            .map(|index| until_nul(word(index).bytes(&basic)))
            .take_while(|word| !(word.is_empty() && HEADER_ENDS_AT_EMPTY_WORD.on()))
            .collect();
        while words.pop_if(|word| word.is_empty()).is_some() {}
        // Some tools pad the block list on into the header.
        if words.iter().any(|word| word != b"-1") {
            attributes.insert("header".into(), spell(&words.join(&b',')).into());
        }
        Ok(attributes)
    }

    fn read(&self, piece: &Piece) -> Result<Vec<u8>> {
        let at = piece.stored_at().ok_or_else(|| failed("a file has a hole"))?;
        // Whether a byte lies behind a NUL shows only from the start of its word.
        let lead = at % WORD;
        let mut bytes = self.words(at - lead, lead + piece.length)?.split_off(lead as usize);
        if EMPTY_WORD_ENDS_BLOCK.on() {
            for block in bytes.chunks_mut(BLOCK as usize) {
                let words = block.chunks(WORD as usize).take_while(|word| word[0] != 0).count();
                block[words * WORD as usize..].fill(0);
            }
        }
        Ok(bytes)
    }
}
