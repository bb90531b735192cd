//! A thread that writes out a new volume while the next part of it is being laid out.

use std::io;
use std::sync::mpsc::{SyncSender, sync_channel};
use std::thread::JoinHandle;

use super::Overlay;
use crate::device::{Device, Window};

const BATCHES_WAITING: usize = 2;

/// Batches reach the device in the order in which they were sent.
pub(super) struct Behind {
    batches: SyncSender<Overlay>,
    writer: JoinHandle<io::Result<()>>,
}

impl Behind {
    pub fn start(window: Window) -> io::Result<Self> {
        let (batches, waiting) = sync_channel::<Overlay>(BATCHES_WAITING);
        let write_all = move || {
            let mut joined = Vec::new();
            waiting.iter().try_for_each(|batch| write_joined(&window, &batch, &mut joined))
        };
        Ok(Self { batches, writer: std::thread::Builder::new().spawn(write_all)? })
    }

    /// Whether the writer is still at work. If not, [`Behind::finish`] says why.
    pub fn send(&self, batch: Overlay) -> bool {
        self.batches.send(batch).is_ok()
    }

    /// Waits until all is written.
    pub fn finish(self) -> io::Result<()> {
        drop(self.batches);
        self.writer.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }
}

/// Writes segments that touch as one. Metadata that is written after its content leaves many.
fn write_joined(window: &Window, batch: &Overlay, joined: &mut Vec<u8>) -> io::Result<()> {
    let segments: Vec<_> = batch.segments().collect();
    for row in segments.chunk_by(|(offset, data), (next, _)| offset + data.len() as u64 == *next) {
        if let [(offset, only)] = row {
            window.write_at(*offset, only)?;
        } else {
            joined.clear();
            row.iter().for_each(|(_, data)| joined.extend_from_slice(data));
            window.write_at(row[0].0, joined)?;
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use crate::store::{FRESH_BYTES, Store};
    use crate::{Error, MemoryDevice, Window};

    const BATCH: usize = FRESH_BYTES + 1;

    fn building(size: usize) -> (Store, Arc<MemoryDevice>) {
        let device = Arc::new(MemoryDevice::new(size as u64));
        (Store::building(Window::new(device.clone(), 0, None), true), device)
    }

    #[test]
    fn a_read_sees_the_last_of_many_batches() {
        let (mut store, device) = building(BATCH + 8);
        for round in 1..=8 {
            store.write_fresh(round.into(), &vec![round; BATCH]).unwrap();
        }
        assert_eq!(store.bytes(0, 10).unwrap(), [0, 1, 2, 3, 4, 5, 6, 7, 8, 8]);
        store.flush().unwrap();
        assert_eq!(device.bytes(8, BATCH), vec![8; BATCH]);
    }

    #[test]
    fn a_write_that_failed_behind_fails_the_flush() {
        let device = Arc::new(MemoryDevice::new(BATCH as u64));
        let mut store = Store::building(Window::new(device, 0, Some(100)), true);
        store.pad_to(BATCH as u64);
        store.write_fresh(0, &vec![1; BATCH]).unwrap();
        assert!(matches!(store.flush(), Err(Error::Io(_))));
    }
}
