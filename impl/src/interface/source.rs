//! The bytes that a write stores, as a stream of known length.

use std::io::{self, Read};

use crate::{Error, Result};

/// A gap of zeroes, and then bytes from a reader.
pub(crate) struct Source<'a> {
    gap: u64,
    len: u64,
    reader: Option<&'a mut dyn Read>,
}

impl<'a> Source<'a> {
    pub fn new(len: u64, reader: &'a mut dyn Read) -> Self {
        Self { gap: 0, len, reader: Some(reader) }
    }

    pub fn zeroes(gap: u64) -> Self {
        Self { gap, len: 0, reader: None }
    }

    /// Puts `gap` more zeroes in front.
    pub fn prepend_zeroes(&mut self, gap: u64) {
        self.gap = self.gap.saturating_add(gap);
    }

    /// The bytes that are left.
    pub fn len(&self) -> u64 {
        self.gap.saturating_add(self.len)
    }

    /// Fills `buffer`, with zeroes once the bytes have run out.
    pub fn fill(&mut self, buffer: &mut [u8]) -> Result<()> {
        let (gap, rest) = buffer.split_at_mut(self.gap.min(buffer.len() as u64) as usize);
        let (data, padding) = rest.split_at_mut(self.len.min(rest.len() as u64) as usize);
        gap.fill(0);
        padding.fill(0);
        self.gap -= gap.len() as u64;
        self.len -= data.len() as u64;
        let Some(reader) = &mut self.reader else { return Ok(()) };
        reader.read_exact(data).map_err(|error| match error.kind() {
            io::ErrorKind::UnexpectedEof => {
                Error::Stream(io::Error::other("the source ended early"))
            }
            _ => Error::Stream(error),
        })
    }

    /// The next `most` bytes, or all that are left.
    pub fn take(&mut self, most: u64) -> Result<Vec<u8>> {
        let mut bytes = vec![0; self.len().min(most) as usize];
        self.fill(&mut bytes)?;
        Ok(bytes)
    }
}
