//! A part of another device.

use std::io;
use std::sync::Arc;

use fsref_spec::partition::SECTOR_SIZE;

use super::{Device, end_within};

/// The part of a device from an offset on. Nothing outside it can be read or written.
#[derive(Clone)]
pub struct Window {
    device: Arc<dyn Device>,
    origin: u64,
    limit: u64,
    follows_boot_sector: bool,
}

impl Window {
    /// `len` bytes from `origin`. Without a length it reaches to the end and grows with the device.
    pub fn new(device: Arc<dyn Device>, origin: u64, len: Option<u64>) -> Self {
        let limit = len.unwrap_or(u64::MAX).min(u64::MAX - origin);
        Self { device, origin, limit, follows_boot_sector: false }
    }

    /// The window's byte offset in its device.
    pub fn origin(&self) -> u64 {
        self.origin
    }

    /// The whole underlying device.
    pub(crate) fn image(&self) -> &dyn Device {
        &*self.device
    }

    /// A window at the same position, on the device that `wrap` makes from this window's device.
    pub(crate) fn wrapped(&self, wrap: impl FnOnce(Arc<dyn Device>) -> Arc<dyn Device>) -> Self {
        Self { device: wrap(self.device.clone()), ..*self }
    }

    pub(crate) fn device(&self) -> Arc<dyn Device> {
        self.device.clone()
    }

    /// Converts `offset` to a device offset, limited to the window's end.
    pub(crate) fn place_of(&self, offset: u64) -> u64 {
        self.origin + offset.min(self.limit)
    }

    /// The part of the window from `offset` on.
    pub(crate) fn from(&self, offset: u64) -> Self {
        Self::new(
            self.device.clone(),
            self.place_of(offset),
            Some(self.limit.saturating_sub(offset)),
        )
    }

    /// The part of the window after its leading boot sector.
    pub(crate) fn behind_boot_sector(&self) -> Self {
        Self { follows_boot_sector: true, ..self.from(SECTOR_SIZE) }
    }

    pub(crate) fn follows_boot_sector(&self) -> bool {
        self.follows_boot_sector
    }

    pub(crate) fn start_with_boot_sector(&self) -> u64 {
        self.origin.saturating_sub(if self.follows_boot_sector { SECTOR_SIZE } else { 0 })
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

    fn next_data(&self, offset: u64) -> Option<u64> {
        let next = self.device.next_data(self.origin.checked_add(offset)?)?;
        Some(next.saturating_sub(self.origin)).filter(|&next| next < self.size())
    }

    fn sector_size(&self) -> u64 {
        self.device.sector_size()
    }

    fn begin_change(&self) -> io::Result<()> {
        self.device.begin_change()
    }

    fn end_change(&self) {
        self.device.end_change();
    }

    fn is_host_file(&self, file: &std::fs::Metadata) -> bool {
        self.device.is_host_file(file)
    }
}
