//! A part of another device.

use std::io;
use std::sync::Arc;

use super::{Device, end_within};

/// The part of a device from an offset on. Nothing outside it can be read or written.
#[derive(Clone)]
pub struct Window {
    device: Arc<dyn Device>,
    origin: u64,
    limit: u64,
}

impl Window {
    /// `len` bytes from `origin`. Without a length it reaches to the end and grows with the device.
    pub fn new(device: Arc<dyn Device>, origin: u64, len: Option<u64>) -> Self {
        Self { device, origin, limit: len.unwrap_or(u64::MAX).min(u64::MAX - origin) }
    }

    /// Where it begins in its device.
    pub fn origin(&self) -> u64 {
        self.origin
    }

    /// All of its device.
    pub(crate) fn image(&self) -> &dyn Device {
        &*self.device
    }

    /// The same place on a device that `wrap` makes of this one's.
    pub(crate) fn wrapped(&self, wrap: impl FnOnce(Arc<dyn Device>) -> Arc<dyn Device>) -> Self {
        Self { device: wrap(self.device.clone()), ..*self }
    }

    /// The part of this window behind its first `skip` bytes.
    pub(crate) fn behind(&self, skip: u64) -> Self {
        let skip = skip.min(self.limit);
        Self { device: self.device.clone(), origin: self.origin + skip, limit: self.limit - skip }
    }
}

impl Device for Window {
    fn size(&self) -> u64 {
        self.device.size().saturating_sub(self.origin).min(self.limit)
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        end_within(offset, buffer.len(), self.limit)?;
        self.device.read_at(self.origin + offset, buffer)
    }

    fn write_at(&self, offset: u64, data: &[u8]) -> io::Result<()> {
        end_within(offset, data.len(), self.limit)?;
        self.device.write_at(self.origin + offset, data)
    }

    fn sync(&self) -> io::Result<()> {
        self.device.sync()
    }
}
