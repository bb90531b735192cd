//! Joining small reads that follow each other closely, as those of the headers in a chain do.

use std::io;

use super::PAGE;
use crate::storage::device::{Device, read_padded};

/// Copying a page takes about half as long as a call of the kernel. Over longer steps nothing is gained.
const LONGEST_STEP: u64 = PAGE as u64;
/// After so many short steps in a row, more are likely.
const STEPS_THAT_TELL: u32 = 4;
const JOINED_BYTES: u64 = 64 << 10;

/// Only for a store that never writes, and whose failed reads are tried again without it: a bad
/// sector among bytes that nobody asked for fails a read here.
#[derive(Default)]
pub(super) struct Strides {
    last_offset: u64,
    short_steps: u32,
    /// The device's bytes from `start` on.
    bytes: Vec<u8>,
    start: u64,
}

impl Strides {
    pub fn read(&mut self, device: &dyn Device, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let is_short = (1..=LONGEST_STEP).contains(&offset.wrapping_sub(self.last_offset));
        self.short_steps = if is_short { self.short_steps.saturating_add(1) } else { 0 };
        self.last_offset = offset;
        if self.short_steps >= STEPS_THAT_TELL && self.held(offset, buffer.len()).is_none() {
            self.start = offset;
            self.bytes.resize(JOINED_BYTES as usize, 0);
            read_padded(device, offset, &mut self.bytes).inspect_err(|_| self.bytes.clear())?;
        }
        match self.held(offset, buffer.len()) {
            Some(bytes) => buffer.copy_from_slice(bytes),
            None => read_padded(device, offset, buffer)?,
        }
        Ok(())
    }

    fn held(&self, offset: u64, len: usize) -> Option<&[u8]> {
        let skip = usize::try_from(offset.checked_sub(self.start)?).ok()?;
        self.bytes.get(skip..)?.get(..len)
    }
}

#[cfg(test)]
mod tests {
    use std::io;
    use std::sync::Arc;
    use std::sync::atomic::{AtomicU64, Ordering};

    use fsref_spec::Block;

    use crate::storage::space::Pointer;
    use crate::storage::store::{Ahead, Store};
    use crate::{Device, MemoryDevice, Window};

    /// Each page begins with its number. Reads are counted, and those of the byte `bad` fail.
    struct Pages {
        image: MemoryDevice,
        reads: AtomicU64,
        bad: u64,
    }

    impl Device for Pages {
        fn size(&self) -> u64 {
            self.image.size()
        }

        fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
            self.reads.fetch_add(1, Ordering::Relaxed);
            if (offset..offset + buffer.len() as u64).contains(&self.bad) {
                return Err(io::Error::other("a bad sector"));
            }
            self.image.read_at(offset, buffer)
        }

        fn write_at(&self, offset: u64, data: &[u8]) -> io::Result<()> {
            self.image.write_at(offset, data)
        }

        fn sync(&self) -> io::Result<()> {
            Ok(())
        }
    }

    /// The number of reads needed to get the first byte of each of the `pages` through a queue.
    fn reads_for(pages: impl Iterator<Item = u64>, bad: u64) -> u64 {
        let image = MemoryDevice::new(1024 * 4096);
        (0..1024).for_each(|page| image.overwrite(page * 4096, &[page as u8]));
        let device = Arc::new(Pages { image, reads: 0.into(), bad });
        let mut store = Store::new(Window::new(device.clone(), 0, None));
        let mut queue = Ahead::new(&store, |store, Pointer { at, .. }| {
            let mut byte = [0];
            store.peek(at, &mut byte).map(|()| byte)
        });
        pages.for_each(|page| queue.push(page, Pointer { at: page * 4096, to: Block(0) }));
        while let Some((page, byte)) = queue.pop(&mut store).unwrap() {
            assert_eq!(byte, [page as u8]);
        }
        device.reads.load(Ordering::Relaxed)
    }

    #[test]
    fn only_short_steps_forward_are_joined() {
        // In each of two shares: four single reads, and eight of 16 pages.
        assert_eq!(reads_for(256..512, u64::MAX), 2 * (4 + 8));
        assert_eq!(reads_for((0..512).step_by(2), u64::MAX), 256);
        assert_eq!(reads_for((0..256).rev(), u64::MAX), 256);
    }

    #[test]
    fn a_bad_sector_between_the_reads_fails_none() {
        assert!(reads_for(0..256, 50 * 4096 + 512) < 100);
    }
}
