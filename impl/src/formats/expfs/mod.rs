//! eXpFS on a device.

mod access;
mod check;
mod detect;
mod driver;
mod file;
mod format;
mod header;
mod tables;
mod users;

use fsref_spec::expfs::{FORMAT, Inode, Machine, RootEntry, rules};
use fsref_spec::xsm::{Word, word_offset};
use fsref_spec::{Blueprint, Dialect, Format, Grid, Profile, Rule};

use super::xsm::FreeList;
use super::xsm::image_end::Slots;
use crate::interface::audit::Audit;
use crate::interface::disk::Disk;
use crate::interface::driver::{Driver, Quirks};
use crate::interface::implementation::Implementation;
use crate::interface::landmark::Landmark;
use crate::interface::tree_counts::TreeCounts;
use crate::storage::device::Device;
use crate::storage::space::AllocationMap;
use crate::storage::store::Store;
use crate::{Context, Result};

const FREE_LIST: FreeList = FreeList {
    block: Machine::FREE_LIST,
    user_area: Machine::USER_AREA,
    number: Word::strict_number,
};

/// The disk's machine, which only the length of the image shows.
fn machine(store: &Store) -> Machine {
    Machine::of_image(store.window().size())
}

fn slots_of(machine: Machine) -> Slots {
    FORMAT.slots.iter().filter_map(|&slot| Some((slot, machine.slot(slot)?.blocks))).collect()
}

pub(crate) struct Expfs;

impl Implementation for Expfs {
    fn format(&self) -> &'static Format {
        &FORMAT
    }

    fn landmarks(&self) -> &'static [Landmark] {
        // The free list comes first, so that a search does not take its later sectors for that of XOS.
        const LANDMARKS: &[Landmark] = &[
            Landmark { offset: word_offset(Machine::FREE_LIST, 0), bytes: b"1\0" },
            Landmark { offset: Inode::name.at(Inode::offset(0)), bytes: b"root\0" },
            Landmark { offset: RootEntry::name.at(RootEntry::offset(0)), bytes: b"root\0" },
        ];
        LANDMARKS
    }

    fn detect(&self, store: &mut Store) -> Result<Option<Dialect>> {
        let signs = detect::Signs::of(store)?;
        Ok((signs.are_certain() || signs.tables() >= 2).then_some(Dialect::Document))
    }

    fn has_signature(&self) -> bool {
        false
    }

    fn is_certain(&self, store: &mut Store) -> Result<bool> {
        Ok(detect::Signs::of(store)?.are_certain())
    }

    fn resembles(&self, store: &mut Store, _: Dialect) -> Result<Option<bool>> {
        Ok(Some(detect::Signs::of(store)?.tables() > 0))
    }

    fn fit(
        &self,
        mut blueprint: Blueprint,
        size: Option<u64>,
        _: &TreeCounts,
    ) -> Result<Blueprint> {
        let whole = blueprint.fixed_size().unwrap_or_default();
        blueprint.size = size.unwrap_or(whole).min(whole);
        Machine::plan(&blueprint)?;
        Ok(blueprint)
    }

    fn create(&self, store: &mut Store, blueprint: &Blueprint, _: &mut Context) -> Result<()> {
        format::create(store, Machine::plan(blueprint)?)
    }

    fn space(
        &self,
        store: &mut Store,
        _: Profile,
        _: Quirks,
    ) -> Result<(Grid, Box<dyn AllocationMap>)> {
        let machine = machine(store);
        store.pad_to(machine.disk_size());
        Ok((machine.grid(), Box::new(FREE_LIST)))
    }

    fn mount(&self, disk: &mut Disk, _: Profile) -> Result<Box<dyn Driver>> {
        Ok(Box::new(driver::Mounted::new(disk)?))
    }

    fn line_ends_rule(&self) -> &'static Rule {
        rules::LINE_ENDS_CONVERTED
    }

    fn audit(&self, audit: &mut Audit) -> Result<()> {
        check::disk(audit, machine(&audit.store))
    }
}
