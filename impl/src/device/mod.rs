//! What an image is stored on.

mod file;
mod memory;
mod scratch;
mod window;

use std::io;

pub use file::FileDevice;
pub use memory::MemoryDevice;
pub use scratch::Scratch;
pub use window::Window;

/// Bytes that can be read and written at any offset.
///
/// Writes may reach the medium in any order, or not at all, until `sync` returns.
pub trait Device: Send + Sync {
    /// Its length in bytes.
    fn size(&self) -> u64;

    /// Fills `buffer` from `offset`. Reading past the end is an error.
    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()>;

    /// Stores `data` at `offset`. A device that can grow does so.
    fn write_at(&self, offset: u64, data: &[u8]) -> io::Result<()>;

    /// Returns when every earlier write is on the medium.
    fn sync(&self) -> io::Result<()>;
}

/// The end of `len` bytes from `offset`, if it is at most `size`.
fn end_within(offset: u64, len: usize, size: u64) -> io::Result<u64> {
    let end = offset.checked_add(len as u64).filter(|&end| end <= size);
    end.ok_or_else(|| io::Error::new(io::ErrorKind::UnexpectedEof, "past the end of the device"))
}
