//! All that a format supplies: detection, a formatter, a driver and a checker.

use fsref_spec::{Blueprint, Dialect, Format, Grid, Profile, Rule};

use super::audit::Audit;
use super::disk::Disk;
use super::driver::{Driver, Quirks};
use super::landmark::Landmark;
use super::tree_counts::TreeCounts;
use crate::storage::space::AllocationMap;
use crate::storage::store::Store;
use crate::{Context, Result};

/// A format's entry in the registry.
pub(crate) trait Implementation: Sync {
    fn format(&self) -> &'static Format;

    /// The dialect of the volume that begins here, if it is of this format.
    fn detect(&self, store: &mut Store) -> Result<Option<Dialect>>;

    /// The byte patterns for a search of a whole disk. Any match is worth a call of `detect`.
    fn landmarks(&self) -> &'static [Landmark];

    /// True if detection uses a signature, and not only plausible values.
    fn has_signature(&self) -> bool {
        true
    }

    /// For a format without a signature: true if detection is certain, so that no other such format
    /// is tried.
    fn is_certain(&self, _store: &mut Store) -> Result<bool> {
        Ok(false)
    }

    /// True if the bytes have the layout of `dialect`, even if damaged. `None` if only a check can
    /// tell.
    fn resembles(&self, _store: &mut Store, _dialect: Dialect) -> Result<Option<bool>> {
        Ok(None)
    }

    /// The default dialect for writing, if the bytes fit several.
    fn dialect_to_write(&self, _store: &mut Store) -> Result<Option<Dialect>> {
        Ok(None)
    }

    /// Chooses the options that depend on the tree to be stored, and the size if it is `None`.
    fn fit(
        &self,
        blueprint: Blueprint,
        size: Option<u64>,
        counts: &TreeCounts,
    ) -> Result<Blueprint>;

    /// Writes an empty volume.
    fn create(&self, store: &mut Store, blueprint: &Blueprint, context: &mut Context)
    -> Result<()>;

    /// True if a file can require that its bytes are never in free space. A power cut may leave
    /// them in leaked blocks, so a repair then zeroes the blocks that it frees.
    fn has_secrets(&self) -> bool {
        false
    }

    /// Stages what a journal holds. Unless that is committed, the device stays as it is.
    fn recover(&self, _store: &mut Store) -> Result<()> {
        Ok(())
    }

    /// The position of the volume's blocks, and its allocation map.
    fn space(
        &self,
        store: &mut Store,
        profile: Profile,
        quirks: Quirks,
    ) -> Result<(Grid, Box<dyn AllocationMap>)>;

    fn mount(&self, disk: &mut Disk, profile: Profile) -> Result<Box<dyn Driver>>;

    /// The rule that an image breaks if its line ends were converted.
    fn line_ends_rule(&self) -> &'static Rule;

    /// Walks the whole volume, for its findings and its map.
    fn audit(&self, audit: &mut Audit) -> Result<()>;
}
