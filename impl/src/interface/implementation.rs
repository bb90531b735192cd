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

    /// Whether a volume of this format begins here, and in which dialect.
    fn detect(&self, store: &mut Store) -> Result<Option<Dialect>>;

    /// What a search of a whole disk looks for. Any one of them is worth a call of `detect`.
    fn landmarks(&self) -> &'static [Landmark];

    /// Whether detection rests on a signature, and not only on what is plausible.
    fn has_signature(&self) -> bool {
        true
    }

    /// Of a format without a signature: whether the bytes leave no doubt, so that no other such format
    /// is tried.
    fn is_certain(&self, _store: &mut Store) -> Result<bool> {
        Ok(false)
    }

    /// Whether the bytes are laid out as `dialect` has it, however damaged. `None` if only a check
    /// can tell.
    fn resembles(&self, _store: &mut Store, _dialect: Dialect) -> Result<Option<bool>> {
        Ok(None)
    }

    /// Where the bytes fit several dialects, the one to write in unless the user names another.
    fn dialect_to_write(&self, _store: &mut Store) -> Result<Option<Dialect>> {
        Ok(None)
    }

    /// Settles the options that depend on the tree to be stored, and the size if it is `None`.
    fn fit(
        &self,
        blueprint: Blueprint,
        size: Option<u64>,
        counts: &TreeCounts,
    ) -> Result<Blueprint>;

    /// Writes an empty volume.
    fn create(&self, store: &mut Store, blueprint: &Blueprint, context: &mut Context)
    -> Result<()>;

    /// Whether a file can ask that its bytes never lie in free space. A power cut may leave those in
    /// leaked blocks, so a repair then zeroes what it frees.
    fn has_secrets(&self) -> bool {
        false
    }

    /// Stages what a journal holds. Unless that is committed, the device stays as it is.
    fn recover(&self, _store: &mut Store) -> Result<()> {
        Ok(())
    }

    /// Where the blocks lie and how they are accounted for.
    fn space(
        &self,
        store: &mut Store,
        profile: Profile,
        quirks: Quirks,
    ) -> Result<(Grid, Box<dyn AllocationMap>)>;

    fn mount(&self, disk: &mut Disk, profile: Profile) -> Result<Box<dyn Driver>>;

    /// The rule that an image breaks whose line ends were converted.
    fn line_ends_rule(&self) -> &'static Rule;

    /// Walks the whole volume, for its findings and its map.
    fn audit(&self, audit: &mut Audit) -> Result<()>;
}
