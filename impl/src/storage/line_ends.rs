//! Recognizing an image that was copied as text, as git can do on Windows.

use std::fmt;

use crate::Result;
use crate::storage::device::Device;

const CHUNK: u64 = 64 << 10;

/// Every LF of an image has a CR before it, and those CRs account for its odd size.
pub(crate) struct ConvertedLineEnds {
    /// The offset of the first of them.
    pub first: u64,
    /// Whether all of them were added. If not, nothing tells which were there before.
    pub is_reversible: bool,
}

impl ConvertedLineEnds {
    /// The size of a sound image is a multiple of `unit`.
    pub fn find(image: &dyn Device, unit: u64) -> Result<Option<Self>> {
        let excess = image.size() % unit;
        if excess == 0 {
            return Ok(None);
        }
        let (mut first, mut count, mut next, mut previous) = (None, 0, 0, 0);
        while let Some(start) = image.next_data(next) {
            let mut bytes = vec![0; CHUNK.min(image.size() - start) as usize];
            image.read_at(start, &mut bytes)?;
            if start > next {
                previous = 0;
            }
            for index in memchr::memchr_iter(b'\n', &bytes) {
                if index.checked_sub(1).map_or(previous, |before| bytes[before]) != b'\r' {
                    return Ok(None);
                }
                first = first.or(Some(start + index as u64 - 1));
                count += 1;
            }
            previous = bytes.last().copied().unwrap_or(0);
            next = start + bytes.len() as u64;
        }
        let is_reversible = count % unit == excess;
        Ok(first.filter(|_| count >= excess).map(|first| Self { first, is_reversible }))
    }
}

impl fmt::Display for ConvertedLineEnds {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the image's line ends were converted to CRLF, as git can do, which has moved its bytes; ")?;
        f.write_str(match self.is_reversible {
            true => r"`perl -pi -e 's/\r\n/\n/' IMAGE` converts them back",
            false => "get a copy that was not converted",
        })
    }
}
