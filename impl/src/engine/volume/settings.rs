//! What a rebuild asks of a volume, besides its files.

use fsref_spec::{Grid, Path};

use super::Volume;
use crate::Result;
use crate::interface::settings::VolumeSettings;

impl Volume {
    pub(crate) fn settings(&mut self) -> Result<VolumeSettings> {
        self.revive()?;
        self.driver.settings(&mut self.disk)
    }

    /// Where its blocks lie, from its own start.
    pub(crate) fn grid(&self) -> Grid {
        self.disk.grid
    }

    /// Forgets what it has read, since its bytes were changed behind its back.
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
