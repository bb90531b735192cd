//! Recognizing an image that was copied as text, as git can do on Windows.

use std::fmt;

use crate::Result;
use crate::storage::device::Device;

/// A sound image mostly has a line end of the other kind near its start, where the search then ends.
const CHUNK: usize = 16 << 10;

/// How a line ends.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Ending {
    Lf,
    CrLf,
}

/// The line ends of an image in which they are all alike, as they are after a conversion.
struct LineEnds {
    /// The offset of the first.
    first: u64,
    count: u64,
    data_end: u64,
}

impl LineEnds {
    /// `None` unless `image` has line ends, and all are `ending`.
    fn all(image: &dyn Device, ending: Ending) -> Result<Option<Self>> {
        let has_cr = ending == Ending::CrLf;
        let (mut first, mut count, mut next, mut previous) = (None, 0, 0, 0);
        let mut last_data = None;
        while let Some(start) = image.next_data(next) {
            let mut bytes = vec![0; (CHUNK as u64).min(image.size() - start) as usize];
            image.read_at(start, &mut bytes)?;
            if start > next {
                previous = 0;
            }
            for index in memchr::memchr_iter(b'\n', &bytes) {
                let before = index.checked_sub(1).map_or(previous, |before| bytes[before]);
                if (before == b'\r') != has_cr {
                    return Ok(None);
                }
                first = first.or(Some(start + index as u64 - u64::from(has_cr)));
                count += 1;
            }
            if bytes != [0; CHUNK][..bytes.len()] {
                last_data = Some((start, bytes.clone()));
            }
            previous = bytes.last().copied().unwrap_or(0);
            next = start + bytes.len() as u64;
        }
        let data_end = last_data.map_or(0, |(start, bytes)| {
            start + bytes.iter().rposition(|&byte| byte != 0).map_or(0, |last| last as u64 + 1)
        });
        Ok(first.map(|first| Self { first, count, data_end }))
    }
}

/// A conversion of line ends that explains the size of an image.
pub(crate) struct ConvertedLineEnds {
    /// What they were converted to.
    pub ending: Ending,
    /// The offset of the first of them.
    pub first: u64,
    pub count: u64,
    /// The offset behind the image's last byte that is not zero.
    pub data_end: u64,
    /// Whether all of them were changed. If not, nothing tells which were.
    pub is_reversible: bool,
}

impl ConvertedLineEnds {
    /// A conversion to CRLF, in an image whose size is a multiple of `unit` if it is sound.
    pub fn find(image: &dyn Device, unit: u64) -> Result<Option<Self>> {
        match image.size() % unit {
            0 => Ok(None),
            excess => Self::of_at_least(image, Ending::CrLf, excess, unit),
        }
    }

    /// A conversion of `least` line ends to `ending`, or of any number of `unit`s more.
    pub fn of_at_least(
        image: &dyn Device,
        ending: Ending,
        least: u64,
        unit: u64,
    ) -> Result<Option<Self>> {
        let found = LineEnds::all(image, ending)?.filter(|found| found.count >= least);
        Ok(found.map(|LineEnds { first, count, data_end }| Self {
            ending,
            first,
            count,
            data_end,
            is_reversible: (count - least).is_multiple_of(unit),
        }))
    }
}

impl fmt::Display for ConvertedLineEnds {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.ending == Ending::Lf {
            return f.write_str(
                "the image is cut short, or else its line ends were converted from CRLF to LF, as \
                 git can do, which has moved its bytes; get a whole copy that was not converted",
            );
        }
        f.write_str("the image's line ends were converted to CRLF, as git can do, which has moved its bytes; ")?;
        f.write_str(match self.is_reversible {
            true => r"`perl -pi -e 's/\r\n/\n/' IMAGE` converts them back",
            false => "get a copy that was not converted",
        })
    }
}
