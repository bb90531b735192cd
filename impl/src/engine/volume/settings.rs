//! The queries that a rebuild needs, other than reading files.

use fsref_spec::{Grid, Path};

use super::Volume;
use crate::Result;
use crate::interface::settings::VolumeSettings;

impl Volume {
    pub(crate) fn settings(&mut self) -> Result<VolumeSettings> {
        self.revive()?;
        self.driver.settings(&mut self.disk)
    }

    /// The position of the volume's blocks, relative to the volume's start.
    pub(crate) fn grid(&self) -> Grid {
        self.disk.grid
    }

    /// Discards all cached data, because something else has changed the volume's bytes.
    pub(crate) fn reload(&mut self) -> Result<()> {
        self.disk.store.forget();
        self.stale = true;
        self.revive()
    }

    pub(crate) fn has_holes(&mut self, file: &Path) -> Result<bool> {
        let node = self.trail(file)?.last();
        self.driver.has_holes(&mut self.disk, node)
    }
}
