//! XOS XFS on a device.

mod check;
mod detect;
mod driver;
mod words;

use fsref_spec::xos::{BLOCK_COUNT, FAT_ENTRIES, FORMAT, FatEntry, Geometry, rules};
use fsref_spec::xsm::BLOCK_SIZE;
use fsref_spec::{Blueprint, Dialect, Format, Grid, Profile, Rule};
use words::free_list;

use crate::interface::audit::Audit;
use crate::interface::disk::Disk;
use crate::interface::driver::{Driver, Quirks};
use crate::interface::implementation::Implementation;
use crate::interface::landmark::Landmark;
use crate::interface::tree_counts::TreeCounts;
use crate::storage::space::AllocationMap;
use crate::storage::store::Store;
use crate::{Context, Result};

/// The tools end a disk's file at the last block that they wrote. The rest reads as empty words.
const DISK_BYTES: u64 = BLOCK_COUNT * BLOCK_SIZE;

pub(crate) struct Xos;

impl Implementation for Xos {
    fn format(&self) -> &'static Format {
        &FORMAT
    }

    fn landmarks(&self) -> &'static [Landmark] {
        // The free list of either layout begins by saying that block 0 is used.
        &[
            Landmark { offset: 11 * BLOCK_SIZE, bytes: b"1\0" },
            Landmark { offset: 20 * BLOCK_SIZE, bytes: b"1\0" },
        ]
    }

    fn detect(&self, store: &mut Store) -> Result<Option<Dialect>> {
        store.pad_to(DISK_BYTES);
        detect::layout(store)
    }

    fn has_signature(&self) -> bool {
        false
    }

    fn resembles(&self, store: &mut Store, dialect: Dialect) -> Result<Option<bool>> {
        store.pad_to(DISK_BYTES);
        let tables = detect::Tables::of(store, Geometry(dialect))?;
        Ok(Some(tables.has_fat || tables.has_free_list))
    }

    fn fit(
        &self,
        mut blueprint: Blueprint,
        size: Option<u64>,
        _: &TreeCounts,
    ) -> Result<Blueprint> {
        blueprint.size = size.unwrap_or(DISK_BYTES).min(DISK_BYTES);
        Geometry::plan(&blueprint)?;
        Ok(blueprint)
    }

    fn create(&self, store: &mut Store, blueprint: &Blueprint, _: &mut Context) -> Result<()> {
        let geometry = Geometry::plan(blueprint)?;
        // The free user blocks too: the kernel hands them out as it finds them.
        store.clear(0..DISK_BYTES)?;
        for index in 0..FAT_ENTRIES {
            store.save(geometry.entry_offset(index), &FatEntry::unused())?;
        }
        free_list(geometry).create(store)
    }

    fn space(
        &self,
        store: &mut Store,
        profile: Profile,
        _: Quirks,
    ) -> Result<(Grid, Box<dyn AllocationMap>)> {
        store.pad_to(DISK_BYTES);
        Ok((Geometry::GRID, Box::new(free_list(Geometry(profile.dialect())))))
    }

    fn mount(&self, disk: &mut Disk, profile: Profile) -> Result<Box<dyn Driver>> {
        Ok(Box::new(driver::Mounted::new(disk, Geometry(profile.dialect()))?))
    }

    fn line_ends_rule(&self) -> &'static Rule {
        rules::LINE_ENDS_CONVERTED
    }

    fn audit(&self, audit: &mut Audit) -> Result<()> {
        check::disk(audit, Geometry(audit.profile.dialect()))
    }
}
