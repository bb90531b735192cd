//! Writes to blocks that nothing refers to yet, on their way to the device.

use std::ops::Range;

use super::Overlay;
use crate::Result;

/// The length of the front, and the most that waits elsewhere.
pub(super) const FRESH_BYTES: usize = 512 << 10;

/// New files follow each other, so most of these writes fall into one stretch of the volume: the
/// front. They meet in a flat buffer that is used again and again, and leave it as a few large writes.
#[derive(Default)]
pub(super) struct Fresh {
    front: Range<u64>,
    /// The bytes from the start of the front, as far as they were ever needed.
    buffer: Vec<u8>,
    /// The parts of the buffer that count, in order. No two touch.
    written: Vec<Range<usize>>,
    elsewhere: Overlay,
}

impl Fresh {
    pub fn is_empty(&self) -> bool {
        self.written.is_empty() && self.elsewhere.bytes() == 0
    }

    pub fn is_full(&self) -> bool {
        self.elsewhere.bytes() > FRESH_BYTES
    }

    pub fn is_in_front(&self, offset: u64, len: usize) -> bool {
        self.part_in_front(offset, len) == (0..len)
    }

    /// Lets the front begin at `offset`. It must be empty.
    pub fn move_front(&mut self, offset: u64) {
        self.front = offset..offset.saturating_add(FRESH_BYTES as u64);
    }

    /// The part of the `len` bytes from `offset` that is in the front.
    fn part_in_front(&self, offset: u64, len: usize) -> Range<usize> {
        let index = |edge: u64| edge.saturating_sub(offset).min(len as u64) as usize;
        index(self.front.start)..index(self.front.end)
    }

    /// The `len` bytes from `offset`, which lie in the front. The caller writes all of them.
    pub fn room(&mut self, offset: u64, len: usize) -> &mut [u8] {
        let start = (offset - self.front.start) as usize;
        let end = start + len;
        let first = self.written.partition_point(|part| part.end < start);
        let last = self.written.partition_point(|part| part.start <= end);
        let touched = self.written[first..last].iter();
        let joined =
            touched.fold(start..end, |all, part| all.start.min(part.start)..all.end.max(part.end));
        self.written.splice(first..last, [joined]);
        self.buffer.resize(self.buffer.len().max(end), 0);
        &mut self.buffer[start..end]
    }

    /// `offset` plus the length of `data` must not overflow.
    pub fn write(&mut self, offset: u64, data: &[u8]) {
        let Range { start, end } = self.part_in_front(offset, data.len());
        self.elsewhere.write(offset, &data[..start]);
        if start < end {
            self.room(offset + start as u64, end - start).copy_from_slice(&data[start..end]);
        }
        self.elsewhere.write(offset + end as u64, &data[end..]);
    }

    /// Each written part of the front, with its offset.
    fn parts(&self) -> impl Iterator<Item = (u64, &[u8])> {
        let parts = self.written.iter().cloned();
        parts.map(|part| (self.front.start + part.start as u64, &self.buffer[part]))
    }

    /// True if one written piece holds all `len` bytes from `offset`.
    pub fn holds(&self, offset: u64, len: usize) -> bool {
        let covers = |(start, bytes): (u64, &[u8])| {
            start <= offset && (offset - start).saturating_add(len as u64) <= bytes.len() as u64
        };
        self.parts().any(covers) || self.elsewhere.holds(offset, len)
    }

    /// Copies what was written over `buffer`, which holds the bytes from `offset`.
    pub fn paint(&self, offset: u64, buffer: &mut [u8]) {
        self.elsewhere.paint(offset, buffer);
        self.parts().for_each(|part| super::overlay::paint_part(part, offset, buffer));
    }

    /// Gives `write` all that it holds, and is then empty even if that fails.
    pub fn drain(&mut self, mut write: impl FnMut(u64, &[u8]) -> Result<()>) -> Result<()> {
        let result = self.parts().try_for_each(|(offset, data)| write(offset, data));
        self.written.clear();
        let elsewhere = std::mem::take(&mut self.elsewhere);
        result
            .and_then(|()| elsewhere.segments().try_for_each(|(offset, data)| write(offset, data)))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::Fresh;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn reads_and_drains_like_a_plain_array(
            writes in prop::collection::vec((0..200usize, 0..56usize, 1..=255u8), 0..12),
            (from, len) in (0..200usize, 1..56usize),
        ) {
            let (mut fresh, mut plain) = (Fresh { front: 60..160, ..Fresh::default() }, [0; 256]);
            for (offset, len, byte) in writes {
                fresh.write(offset as u64, &vec![byte; len]);
                plain[offset..][..len].fill(byte);
            }
            let mut seen = vec![0; len];
            fresh.paint(from as u64, &mut seen);
            prop_assert_eq!(&seen, &plain[from..][..len]);
            let is_held = fresh.holds(from as u64, len);
            if is_held || fresh.is_in_front(from as u64, len) {
                prop_assert_eq!(is_held, !seen.contains(&0));
            }
            prop_assert_eq!(fresh.is_empty(), plain == [0; 256]);

            let (mut drained, mut writes_in_front) = ([0; 256], 0);
            fresh.drain(|offset, data| {
                drained[offset as usize..][..data.len()].copy_from_slice(data);
                writes_in_front += usize::from((60..160).contains(&offset));
                Ok(())
            }).unwrap();
            prop_assert_eq!(drained, plain);
            let rows = plain[60..160].split(|&byte| byte == 0).filter(|row| !row.is_empty());
            prop_assert_eq!(writes_in_front, rows.count());
            prop_assert!(fresh.is_empty());
        }
    }
}
