//! Writes that have not reached the device.

use std::collections::BTreeMap;

/// Byte ranges that do not overlap. A write that continues another joins it, so that many small
/// writes reach the device as one.
#[derive(Debug, Default)]
pub(crate) struct Overlay {
    segments: BTreeMap<u64, Vec<u8>>,
    bytes: usize,
}

/// Copies what it can of `bytes`, which lie at `start`, over `buffer`, which lies at `offset`.
pub(super) fn paint_part((start, bytes): (u64, &[u8]), offset: u64, buffer: &mut [u8]) {
    let end = offset.saturating_add(buffer.len() as u64);
    let (from, to) = (start.max(offset), end.min(start + bytes.len() as u64));
    if from < to {
        buffer[(from - offset) as usize..(to - offset) as usize]
            .copy_from_slice(&bytes[(from - start) as usize..(to - start) as usize]);
    }
}

impl Overlay {
    /// `offset` plus the length of `data` must not overflow.
    pub fn write(&mut self, mut offset: u64, mut data: &[u8]) {
        while !data.is_empty() {
            let next = self.segments.range(offset + 1..).next().map_or(u64::MAX, |(&at, _)| at);
            let (head, rest) = data.split_at((next - offset).min(data.len() as u64) as usize);
            match self.segments.range_mut(..=offset).next_back() {
                Some((&start, segment)) if offset - start <= segment.len() as u64 => {
                    let skip = (offset - start) as usize;
                    let (over, beyond) = head.split_at(head.len().min(segment.len() - skip));
                    segment[skip..][..over.len()].copy_from_slice(over);
                    segment.extend_from_slice(beyond);
                    self.bytes += beyond.len();
                }
                _ => {
                    self.segments.insert(offset, head.to_vec());
                    self.bytes += head.len();
                }
            }
            offset += head.len() as u64;
            data = rest;
        }
    }

    /// Takes out what was written in `range`.
    pub fn take(&mut self, range: std::ops::Range<u64>) -> Vec<(u64, Vec<u8>)> {
        for edge in [range.start, range.end] {
            let before = self.segments.range_mut(..edge).next_back();
            let tail = before
                .filter(|(start, bytes)| edge - **start < bytes.len() as u64)
                .map(|(start, bytes)| bytes.split_off((edge - start) as usize));
            self.segments.extend(tail.map(|tail| (edge, tail)));
        }
        let taken: Vec<_> = self.segments.extract_if(range, |_, _| true).collect();
        self.bytes -= taken.iter().map(|(_, bytes)| bytes.len()).sum::<usize>();
        taken
    }

    /// Copies what was written over `buffer`, which holds the bytes from `offset`.
    pub fn paint(&self, offset: u64, buffer: &mut [u8]) {
        let end = offset.saturating_add(buffer.len() as u64);
        let parts = self.segments.range(..end).rev().map(|(&start, bytes)| (start, &bytes[..]));
        for part in parts.take_while(|(start, bytes)| start + bytes.len() as u64 > offset) {
            paint_part(part, offset, buffer);
        }
    }

    /// True if one segment holds all `len` bytes from `offset`.
    pub fn holds(&self, offset: u64, len: usize) -> bool {
        let before = self.segments.range(..=offset).next_back();
        before.is_some_and(|(start, bytes)| {
            (offset - start).saturating_add(len as u64) <= bytes.len() as u64
        })
    }

    /// The first offset from `offset` on that has been written.
    pub fn next_written(&self, offset: u64) -> Option<u64> {
        if self.holds(offset, 1) {
            return Some(offset);
        }
        self.segments.range(offset..).next().map(|(&start, _)| start)
    }

    pub fn segments(&self) -> impl Iterator<Item = (u64, &[u8])> {
        self.segments.iter().map(|(&offset, bytes)| (offset, &bytes[..]))
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn end(&self) -> u64 {
        self.segments.last_key_value().map_or(0, |(start, bytes)| start + bytes.len() as u64)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::Overlay;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn reads_like_a_plain_array(
            writes in prop::collection::vec((0..200usize, 0..56usize, 1..=255u8), 0..12),
            from in 0..256usize,
        ) {
            let (mut overlay, mut plain) = (Overlay::default(), [0; 256]);
            for (offset, len, byte) in writes {
                overlay.write(offset as u64, &vec![byte; len]);
                plain[offset..][..len].fill(byte);
            }
            let mut seen = vec![0; 256 - from];
            overlay.paint(from as u64, &mut seen);
            prop_assert_eq!(&seen, &plain[from..]);
            prop_assert_eq!(overlay.bytes(), plain.iter().filter(|&&byte| byte != 0).count());
        }
    }
}
