//! Collects the reads and writes that our own adapter reports.

use std::io;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use fsref_impl::Device;

use super::{Access, Detail};

/// The accesses that are not yet reported. Clones share the same outbox.
#[derive(Clone, Default)]
pub(crate) struct Outbox(Arc<Mutex<(Option<Detail>, Vec<Access>)>>);

impl Outbox {
    fn lock(&self) -> MutexGuard<'_, (Option<Detail>, Vec<Access>)> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn want(&self, detail: Option<Detail>) {
        self.lock().0 = detail;
    }

    /// Wraps `device` so that its accesses go into this outbox, if a trace is wanted.
    pub fn watch(&self, device: Arc<dyn Device>) -> Arc<dyn Device> {
        let is_wanted = self.lock().0.is_some();
        if is_wanted { Arc::new(Watched(device, self.clone())) } else { device }
    }

    pub fn take(&self) -> Vec<Access> {
        std::mem::take(&mut self.lock().1)
    }

    fn put(&self, mut access: Access) {
        let (detail, accesses) = &mut *self.lock();
        access.data.take_if(|_| *detail != Some(Detail::Data));
        accesses.push(access);
    }
}

struct Watched(Arc<dyn Device>, Outbox);

impl Device for Watched {
    fn size(&self) -> u64 {
        self.0.size()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.1.put(Access::read(offset, buffer.len() as u64));
        self.0.read_at(offset, buffer)
    }

    fn write_at(&self, offset: u64, data: &[u8]) -> io::Result<()> {
        self.1.put(Access::write(offset, data));
        self.0.write_at(offset, data)
    }

    fn sync(&self) -> io::Result<()> {
        self.0.sync()
    }

    fn next_data(&self, offset: u64) -> Option<u64> {
        self.0.next_data(offset)
    }

    fn begin_change(&self) -> io::Result<()> {
        self.0.begin_change()
    }

    fn end_change(&self) {
        self.0.end_change();
    }
}
