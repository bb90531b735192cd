//! Recognizing an image that was copied as text, as git can do on Windows.

use std::fmt;

use crate::Result;
use crate::storage::device::Device;

/// The bytes read at a time. A valid image usually has a line end of the other kind near its start,
/// which ends the search.
const CHUNK: usize = 16 << 10;

/// A kind of line end.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Ending {
    Lf,
    CrLf,
}

/// The line ends of an image in which all are of one kind, as after a conversion.
struct LineEnds {
    /// The offset of the first line end.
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
    /// The kind that the line ends were converted to.
    pub ending: Ending,
    /// The offset of the first line end.
    pub first: u64,
    pub count: u64,
    /// The offset after the image's last nonzero byte.
    pub data_end: u64,
    /// True if every line end was changed. Otherwise the changed ones cannot be identified.
    pub is_reversible: bool,
}

impl ConvertedLineEnds {
    /// Finds a conversion to CRLF, in an image whose undamaged size is a multiple of `unit`.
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
