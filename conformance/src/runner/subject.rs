//! An implementation under test.

use std::sync::Arc;

use fsref_impl::{Context, Device, Located, MemoryDevice, Volume};
use fsref_spec::{Blueprint, Op, Outcome};

use crate::Broke;

/// A driver with a freshly formatted volume mounted.
pub trait Subject {
    /// Runs `op`. Returns `None` if the driver lacks this operation, which is then skipped. If the
    /// driver has neither `create` nor `put`, [`Verify`](crate::Verify) makes the missing changes
    /// in its [`image`](Self::image), and sends [`Op::Remount`] after each.
    fn apply(&mut self, op: &Op) -> Result<Option<Outcome>, Broke>;

    /// Splits `op` into smaller operations, for a driver that cannot take so much data at once.
    /// They are run and checked instead of `op`, up to the first that is refused.
    fn pieces(&self, _op: &Op) -> Option<Vec<Op>> {
        None
    }

    /// The current image, with all of the driver's changes flushed. `None` if there is no image.
    fn image(&mut self) -> Result<Option<Arc<dyn Device>>, Broke>;
}

impl<S: Subject + ?Sized> Subject for Box<S> {
    fn apply(&mut self, op: &Op) -> Result<Option<Outcome>, Broke> {
        (**self).apply(op)
    }

    fn pieces(&self, op: &Op) -> Option<Vec<Op>> {
        (**self).pieces(op)
    }

    fn image(&mut self) -> Result<Option<Arc<dyn Device>>, Broke> {
        (**self).image()
    }
}

/// Our own implementation, on a device in memory. Another driver may write to that device between
/// two calls of [`Subject::apply`].
#[non_exhaustive]
pub struct Reference {
    /// The image.
    pub device: Arc<MemoryDevice>,
    /// The mounted volume.
    pub volume: Volume,
    /// The device's count of writes when the volume last used it.
    writes_seen: u64,
}

impl Reference {
    /// Formats a new device and mounts it.
    pub fn new(blueprint: &Blueprint) -> Result<Self, Broke> {
        Self::on(MemoryDevice::new(blueprint.size), blueprint)
    }

    /// Formats `device` and mounts it.
    pub fn on(device: MemoryDevice, blueprint: &Blueprint) -> Result<Self, Broke> {
        let device = Arc::new(device);
        let located = Located::format(device.clone(), blueprint, Context::fixed(0))?;
        let volume = located.open_writable(Context::fixed(1))?;
        Ok(Self { writes_seen: device.write_count(), device, volume })
    }
}

impl Subject for Reference {
    fn apply(&mut self, op: &Op) -> Result<Option<Outcome>, Broke> {
        if self.device.write_count() != self.writes_seen {
            self.volume.remount()?;
        }
        let outcome = self.volume.apply(op)?;
        self.writes_seen = self.device.write_count();
        Ok(Some(outcome))
    }

    fn image(&mut self) -> Result<Option<Arc<dyn Device>>, Broke> {
        Ok(Some(self.device.clone()))
    }
}
