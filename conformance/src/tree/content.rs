//! File content in which zeroes take no memory, so that a case can have gigabytes of them.

use std::collections::BTreeMap;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::ops::Range;

const PAGE: u64 = 4096;

/// The number of marked pages that are spread evenly over a sparse file.
const SPREAD_MARKS: u64 = 23;

/// The bytes of a file, stored sparsely. Writing appends.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Content {
    len: u64,
    /// The pages that are not all zero, keyed by offset, without their trailing zeroes.
    pages: BTreeMap<u64, Vec<u8>>,
}

impl Content {
    /// `len` bytes that differ from page to page, and with `seed`.
    pub fn dense(seed: u8, len: u64) -> Self {
        let mut content = Self { len, ..Self::default() };
        (0..len).step_by(PAGE as usize).for_each(|offset| content.mark(seed, offset));
        content
    }

    /// `len` bytes of zeroes, with data at both ends, at a few places between, and in the `reach`
    /// bytes on either side of each of the `edges`.
    pub fn sparse(seed: u8, len: u64, edges: impl IntoIterator<Item = u64>, reach: u64) -> Self {
        let mut content = Self { len, ..Self::default() };
        for edge in edges.into_iter().chain([0, len]) {
            let around = edge.saturating_sub(reach) / PAGE * PAGE..len.min(edge + reach);
            around.step_by(PAGE as usize).for_each(|offset| content.mark(seed, offset));
        }
        (0..SPREAD_MARKS).for_each(|index| content.mark(seed, len / SPREAD_MARKS * index));
        content
    }

    /// Fills the page that holds `offset` with lines that state their own offset.
    fn mark(&mut self, seed: u8, offset: u64) {
        let start = offset / PAGE * PAGE;
        let mut page = vec![b'.'; PAGE.min(self.len - start) as usize];
        for (line, at) in page.chunks_mut(128).zip((start..).step_by(128)) {
            let text = format!("{seed:02x}:{at:012x}\n");
            let shown = text.len().min(line.len());
            line[..shown].copy_from_slice(&text.as_bytes()[..shown]);
        }
        self.pages.extend((!page.is_empty()).then_some((start, page)));
    }

    pub fn len(&self) -> u64 {
        self.len
    }

    /// The bytes in `range`, cut off at the end of the content.
    pub fn bytes(&self, range: Range<u64>) -> Vec<u8> {
        let mut bytes = vec![0; range.end.min(self.len).saturating_sub(range.start) as usize];
        self.copy_out(range.start, &mut bytes);
        bytes
    }

    pub fn to_vec(&self) -> Vec<u8> {
        self.bytes(0..self.len)
    }

    /// Copies the bytes at `offset` to `buffer`, which must already be zeroed.
    fn copy_out(&self, offset: u64, buffer: &mut [u8]) {
        let end = offset + buffer.len() as u64;
        for (&start, page) in self.pages.range(offset / PAGE * PAGE..end) {
            let (from, to) = (start.max(offset), end.min(start + page.len() as u64));
            if from < to {
                buffer[(from - offset) as usize..(to - offset) as usize]
                    .copy_from_slice(&page[(from - start) as usize..(to - start) as usize]);
            }
        }
    }

    /// The ranges of pages that are not all zero.
    pub fn stretches(&self) -> Vec<Range<u64>> {
        let starts: Vec<u64> = self.pages.keys().copied().collect();
        let neighbours = starts.chunk_by(|a, b| a + PAGE == *b);
        neighbours.map(|row| row[0]..self.len.min(row[row.len() - 1] + PAGE)).collect()
    }

    /// The length of the prefix that this content shares with `other`.
    pub fn common_start(&self, other: &Self) -> u64 {
        let differs = |start: &&u64| self.pages.get(start) != other.pages.get(start);
        let firsts = [self, other].map(|content| content.pages.keys().find(differs));
        let shorter = self.len.min(other.len);
        let Some(&start) = firsts.into_iter().flatten().min() else { return shorter };
        let [own, others] = [self, other].map(|content| content.bytes(start..start + PAGE));
        shorter.min(start + own.iter().zip(others).take_while(|(a, b)| **a == *b).count() as u64)
    }

    pub fn reader(&self) -> impl Read {
        Reader { content: self, offset: 0 }
    }

    /// Writes the content to an empty host file, with holes for its zeroes.
    pub fn save(&self, file: &mut std::fs::File) -> io::Result<()> {
        for stretch in self.stretches() {
            file.seek(SeekFrom::Start(stretch.start))?;
            file.write_all(&self.bytes(stretch))?;
        }
        file.set_len(self.len)
    }

    fn append(&mut self, mut bytes: &[u8]) {
        while !bytes.is_empty() {
            let within = self.len % PAGE;
            let (part, rest) = bytes.split_at(bytes.len().min((PAGE - within) as usize));
            // Comparing whole slices is far quicker than the search for a byte.
            if part != &[0; PAGE as usize][..part.len()] {
                let used = part.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1);
                let page = self.pages.entry(self.len - within).or_default();
                page.resize(within as usize, 0);
                page.extend_from_slice(&part[..used]);
            }
            (self.len, bytes) = (self.len + part.len() as u64, rest);
        }
    }
}

impl<B: AsRef<[u8]> + ?Sized> From<&B> for Content {
    fn from(bytes: &B) -> Self {
        let mut content = Self::default();
        content.append(bytes.as_ref());
        content
    }
}

impl Write for Content {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.append(bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

struct Reader<'a> {
    content: &'a Content,
    offset: u64,
}

impl Read for Reader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = (self.content.len - self.offset).min(buffer.len() as u64) as usize;
        buffer[..count].fill(0);
        self.content.copy_out(self.offset, &mut buffer[..count]);
        self.offset += count as u64;
        Ok(count)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_is_equal_to_its_own_bytes_however_they_arrive() {
        for content in [Content::dense(1, 9000), Content::sparse(2, 300_001, [100_000], 512)] {
            let mut bytes = Vec::new();
            content.reader().read_to_end(&mut bytes).unwrap();
            assert_eq!(bytes, content.to_vec());
            let mut copy = Content::default();
            bytes.chunks(1000).for_each(|piece| copy.append(piece));
            assert_eq!(copy, content);
        }
    }

    #[test]
    fn the_first_difference_is_found_among_zeroes_and_at_the_end() {
        let mut bytes = vec![0; 20_000];
        bytes[5] = 1;
        let plain = Content::from(&bytes);
        assert_eq!(plain.common_start(&Content::from(&bytes[..12_345])), 12_345);
        bytes[9000] = 1;
        assert_eq!(plain.common_start(&Content::from(&bytes)), 9000);
        assert_eq!(Content::from(&bytes).common_start(&plain), 9000);
    }
}
