//! kOS.FS on a device.

mod boot;
mod check;
mod content;
mod driver;
mod fragments;
mod table;

use std::cmp::Ordering;

use boot::Unbootable;
use fsref_spec::kos::{FORMAT, Geometry, Header, IndexNode, NodeFlags, NodeId, SECTOR_SIZE, rules};
use fsref_spec::{Block, Blueprint, Dialect, Format, Grid, Profile, Rule, Run};

use crate::interface::audit::Audit;
use crate::interface::disk::Disk;
use crate::interface::driver::{Driver, Quirks};
use crate::interface::implementation::Implementation;
use crate::interface::landmark::Landmark;
use crate::interface::tree_counts::TreeCounts;
use crate::storage::space::{AllocationMap, BitOrder, Bitmap};
use crate::storage::store::Store;
use crate::{Context, Result};

pub(crate) struct Kos;

impl Implementation for Kos {
    fn format(&self) -> &'static Format {
        &FORMAT
    }

    fn landmarks(&self) -> &'static [Landmark] {
        &[Landmark { offset: 0, bytes: &Header::MAGIC.0 }]
    }

    fn detect(&self, store: &mut Store) -> Result<Option<Dialect>> {
        let header: Header = store.load(0)?;
        let repeats_extent = (header.bootloader_sector.0, header.bootloader_sectors) != (0, 0);
        let dialect = if repeats_extent { Dialect::Upstream } else { Dialect::Document };
        Ok((header.magic == Header::MAGIC).then_some(dialect))
    }

    /// Without a bootloader the dialects are the same bytes, and a boot sector needs the upstream one.
    fn dialect_to_write(&self, store: &mut Store) -> Result<Option<Dialect>> {
        let header: Header = store.load(0)?;
        let is_open = Unbootable::of(store, &header) == Some(Unbootable::NoBootloader);
        Ok(is_open.then_some(Dialect::Upstream))
    }

    /// The dialects put everything in the same places.
    fn resembles(&self, _: &mut Store, _: Dialect) -> Result<Option<bool>> {
        Ok(Some(true))
    }

    fn fit(
        &self,
        mut blueprint: Blueprint,
        size: Option<u64>,
        counts: &TreeCounts,
    ) -> Result<Blueprint> {
        if blueprint.number("indexes").is_none() {
            let default_at = |size| {
                let plain = Blueprint::new(blueprint.profile, size);
                Geometry::plan(&plain).map_or(0, |geometry| geometry.index_count)
            };
            let default = default_at(size.unwrap_or(0));
            // A rebuilt volume keeps its index, unless that can follow a new size.
            let wanted = match (size, counts.earlier_table) {
                (None, earlier) => {
                    TreeCounts::with_room(counts.nodes()).max(earlier.unwrap_or_default().1)
                }
                (Some(_), None) => default,
                (Some(size), Some((old_size, entries))) => match size.cmp(&old_size) {
                    Ordering::Less if entries == default_at(old_size) => default,
                    Ordering::Less | Ordering::Equal => entries,
                    Ordering::Greater => default.max(entries),
                },
            };
            let indexes = wanted.max(counts.nodes());
            if size.is_none() || indexes != default {
                blueprint = blueprint.with("indexes", &indexes.to_string())?;
            }
        }
        let data = TreeCounts::with_room(counts.total(|size| size.div_ceil(SECTOR_SIZE), |_| 0));
        let index = blueprint.number("indexes").unwrap_or(0).div_ceil(8);
        let sectors = data.saturating_add(1 + index + data.div_ceil(SECTOR_SIZE * 8));
        blueprint.size = size.unwrap_or(sectors.saturating_mul(SECTOR_SIZE));
        Geometry::plan(&blueprint)?;
        Ok(blueprint)
    }

    fn create(&self, store: &mut Store, blueprint: &Blueprint, _: &mut Context) -> Result<()> {
        let geometry = Geometry::plan(blueprint)?;
        store.clear(0..geometry.grid().origin)?;
        store.save(0, &geometry.header())?;
        store.save(Geometry::node_offset(0), &root())
    }

    fn space(
        &self,
        store: &mut Store,
        _: Profile,
        _: Quirks,
    ) -> Result<(Grid, Box<dyn AllocationMap>)> {
        let (_, geometry) = read_header(store)?;
        Ok((geometry.grid(), Box::new(bitmap(&geometry, store))))
    }

    fn mount(&self, disk: &mut Disk, profile: Profile) -> Result<Box<dyn Driver>> {
        Ok(Box::new(driver::Mounted::new(disk, profile)?))
    }

    fn line_ends_rule(&self) -> &'static Rule {
        rules::LINE_ENDS_CONVERTED
    }

    fn audit(&self, audit: &mut Audit) -> Result<()> {
        check::volume(audit)
    }
}

fn root() -> IndexNode {
    IndexNode {
        id: NodeId::ROOT,
        flags: NodeFlags::VALID | NodeFlags::DIRECTORY,
        ..IndexNode::default()
    }
}

fn read_header(store: &mut Store) -> Result<(Header, Geometry)> {
    let header = store.load(0)?;
    let geometry = Geometry::of(&header).map_err(|finding| store.corrupt(finding))?;
    Ok((header, geometry))
}

/// The bitmap of the data sectors that have a bit and are in the image.
fn bitmap(geometry: &Geometry, store: &Store) -> Bitmap {
    let sectors = geometry.grid().within(store.size()).blocks.len.min(geometry.bitmap_room());
    Bitmap {
        offset: geometry.bitmap_offset(),
        order: BitOrder::MostFirst,
        blocks: Run::new(Block(0), sectors),
    }
}
