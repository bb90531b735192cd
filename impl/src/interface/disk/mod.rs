//! A driver's environment: the store, the allocator, and the state of the mount.

mod allocation;
mod content;
mod pools;

pub(crate) use allocation::Remains;
pub(crate) use content::{CHUNK, padded};
use fsref_spec::{Format, Grid, Run, Timestamp};
pub(crate) use pools::{MetadataPools, Pool};

use super::driver::Node;
use super::hints::Readings;
use crate::storage::space::Allocator;
use crate::storage::store::Store;
use crate::{Context, Result};

/// The limit on stored warnings, so that a caller who never takes them does not run out of memory.
const MOST_WARNINGS: usize = 1000;

pub(crate) struct Disk {
    pub store: Store,
    pub grid: Grid,
    pub allocator: Allocator,
    pub pools: MetadataPools,
    pub context: Context,
    pub format: &'static Format,
    pub mount: Mount,
    pub pending: Pending,
    /// Reused for content on its way to the store.
    pub buffer: Vec<u8>,
}

/// The state that lasts while a volume is mounted.
#[derive(Default)]
pub(crate) struct Mount {
    /// The interpretations other than our rulings that this mount uses.
    pub readings: Readings,
    /// The driver has seen a sign of another interpretation, which only a check can confirm.
    pub hints_at_other_reading: bool,
    /// True if this mount has changed the volume.
    pub has_written: bool,
    /// All free blocks were zeroed, and those that are freed from now on are too.
    pub free_space_is_wiped: bool,
    /// A repair is moving content, which keeps its times and frees nothing.
    pub is_repair: bool,
    /// Some blocks have two owners, so a repair writes only to new ones.
    pub has_shared_blocks: bool,
    /// The warnings from operations that succeeded.
    pub warnings: Vec<String>,
}

/// The work that the running operation has deferred until its end.
#[derive(Default)]
pub(crate) struct Pending {
    /// Blocks to free once nothing refers to them. Until then they cannot be given out again.
    pub released: Vec<(Run, Remains)>,
    /// Directories to trim. A move may yet use the room that its removal has left.
    pub directories: Vec<Node>,
}

impl Disk {
    pub fn warn(&mut self, warning: String) {
        if self.mount.warnings.len() < MOST_WARNINGS {
            self.mount.warnings.push(warning);
        }
    }

    /// The time to record for a change of content. `None` during a repair.
    pub fn stamp(&self) -> Option<Timestamp> {
        (!self.mount.is_repair).then_some(self.context.now)
    }

    /// Frees what was released, and writes the operation out.
    pub fn commit(&mut self) -> Result<()> {
        self.free_released()?;
        self.store.commit()?;
        self.mount.has_written = true;
        Ok(())
    }
}
