//! An implementation under test.

use std::sync::Arc;

use fsref_impl::{Context, Device, Located, MemoryDevice, Volume};
use fsref_spec::{Blueprint, Op, Outcome};

/// Why a subject has no outcome at all: it crashed, hung, or found its own volume damaged.
pub type Broke = Box<dyn std::error::Error + Send + Sync>;

/// A driver with a freshly formatted volume mounted.
pub trait Subject {
    /// Runs `op`. `None` says that the driver does not have this operation, which is then skipped.
    fn apply(&mut self, op: &Op) -> Result<Option<Outcome>, Broke>;

    /// Smaller operations that are run and judged in place of `op`, up to the first that is refused.
    /// For a driver that cannot take so much data at once.
    fn pieces(&self, _op: &Op) -> Option<Vec<Op>> {
        None
    }

    /// The image as it is now, with all that the driver has done written out. `None` if there is
    /// no image to look at.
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

/// Our own implementation, on a device in memory.
#[non_exhaustive]
pub struct Reference {
    /// The image.
    pub device: Arc<MemoryDevice>,
    /// The mounted volume.
    pub volume: Volume,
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
        Ok(Self { device, volume: located.open_writable(Context::fixed(1))? })
    }
}

impl Subject for Reference {
    fn apply(&mut self, op: &Op) -> Result<Option<Outcome>, Broke> {
        Ok(Some(self.volume.apply(op)?))
    }

    fn image(&mut self) -> Result<Option<Arc<dyn Device>>, Broke> {
        Ok(Some(self.device.clone()))
    }
}
