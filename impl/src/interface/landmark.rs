//! The byte patterns that a search of a whole disk looks for.

use fsref_spec::partition::SECTOR_SIZE;

/// Bytes that a kind of volume has at a fixed offset, within one sector.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Landmark {
    pub offset: u64,
    pub bytes: &'static [u8],
}

impl Landmark {
    /// The volume's start offset, if this landmark is in the `sector` at `offset`.
    pub fn start_if_in(self, offset: u64, sector: &[u8]) -> Option<u64> {
        let within = self.offset % SECTOR_SIZE;
        let is_here = sector.get(within as usize..)?.starts_with(self.bytes);
        offset.checked_sub(self.offset - within).filter(|_| is_here)
    }
}
