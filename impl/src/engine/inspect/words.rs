//! A block of a disk of words, as the courses look at it: one word a line.

use std::fmt;
use std::ops::Range;

use fsref_spec::text::escape;
use serde::Serialize;

use super::Inspector;
use super::part::{Part, title};
use crate::Result;

#[derive(Clone, Debug, Serialize)]
pub(super) struct BlockOfWords {
    /// The text of each word, escaped for a terminal.
    words: Vec<String>,
    /// The offset of the first word.
    #[serde(skip)]
    start: u64,
    #[serde(skip)]
    word_size: u64,
}

impl Inspector {
    /// The words of the block at `range`, if the format has words.
    pub(super) fn words_in(&self, range: Range<u64>) -> Result<Option<BlockOfWords>> {
        let Some(sizes) = self.report.format.format().words else { return Ok(None) };
        let (start, word_size, bytes) = (range.start, sizes.word_size, self.masked_bytes(range)?);
        let text = |word: &[u8]| escape(word.split(|&byte| byte == 0).next().unwrap_or_default());
        let words = bytes.chunks(word_size as usize).map(text).collect();
        Ok(Some(BlockOfWords { words, start, word_size }))
    }
}

impl BlockOfWords {
    /// Writes a heading for `part`, and each word that begins in it with its place and its field.
    pub fn show(&self, f: &mut fmt::Formatter<'_>, part: &Part, unit: &str) -> fmt::Result {
        f.write_str(&title(part.name, part.owner.as_ref()))?;
        part.block.map_or(Ok(()), |block| write!(f, ", in {unit} {block}"))?;
        let offsets = (self.start..).step_by(self.word_size as usize);
        for (index, (offset, text)) in offsets.zip(&self.words).enumerate() {
            if (part.offset..part.offset + part.length).contains(&offset) {
                let field = part.fields.iter().find(|field| field.range().contains(&offset));
                let label = field.map(|field| field.label()).unwrap_or_default();
                write!(f, "\n{}", format!("  {index:3}  {text:16}  {label}").trim_end())?;
            }
        }
        Ok(())
    }
}
