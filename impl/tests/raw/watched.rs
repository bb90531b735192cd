//! A copy of an image that counts the calls made to it, and fails those that it is told to.

use std::io;
use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard};

use fsref_impl::{Device, Located, MemoryDevice, Window};
use fsref_spec::Profile;

use crate::image::Image;

#[derive(Default)]
pub struct Log {
    /// The reads, writes and syncs so far.
    pub calls: u64,
    /// Which of them fail, counted from 0.
    pub failing: Range<u64>,
    pub reads: Vec<Range<u64>>,
    /// The length of each write.
    pub writes: Vec<usize>,
}

pub struct Watched {
    memory: MemoryDevice,
    log: Mutex<Log>,
}

impl Watched {
    pub fn copy_of(image: &Image) -> (Arc<Self>, Located) {
        Self::over(MemoryDevice::clone(&image.device), image.located.profile())
    }

    pub fn over(memory: MemoryDevice, profile: Profile) -> (Arc<Self>, Located) {
        let device = Arc::new(Self { memory, log: Mutex::default() });
        (device.clone(), Located::assume(Window::new(device, 0, None), profile))
    }

    pub fn log(&self) -> MutexGuard<'_, Log> {
        self.log.lock().expect("a log")
    }

    /// The reads that `work` makes.
    pub fn reads_for<T>(&self, work: impl FnOnce() -> T) -> Vec<Range<u64>> {
        self.log().reads.clear();
        work();
        std::mem::take(&mut self.log().reads)
    }

    fn call(&self) -> io::Result<()> {
        let mut log = self.log();
        let fails = log.failing.contains(&log.calls);
        log.calls += 1;
        if fails { Err(io::Error::other("the device failed")) } else { Ok(()) }
    }
}

impl Device for Watched {
    fn size(&self) -> u64 {
        self.memory.size()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.call()?;
        self.log().reads.push(offset..offset + buffer.len() as u64);
        self.memory.read_at(offset, buffer)
    }

    fn write_at(&self, offset: u64, data: &[u8]) -> io::Result<()> {
        self.call()?;
        self.log().writes.push(data.len());
        self.memory.write_at(offset, data)
    }

    fn sync(&self) -> io::Result<()> {
        self.call()
    }

    fn next_data(&self, offset: u64) -> Option<u64> {
        self.memory.next_data(offset)
    }
}
