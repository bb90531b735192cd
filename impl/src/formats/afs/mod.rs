//! AFS on a device.

mod access;
mod attributes;
mod bitmaps;
mod check;
mod chunks;
mod cipher;
mod content;
mod driver;
mod entries;
mod format;
mod head;
mod journal;
mod links;
mod lists;
mod mdb;
mod mounted;
mod quota;
mod slots;
mod tree;
mod udb;

use fsref_spec::afs::{FORMAT, FirstSector, Plan, rules};
use fsref_spec::{Blueprint, Dialect, Format, Grid, Profile, Rule};
use head::Head;

use crate::interface::audit::Audit;
use crate::interface::disk::Disk;
use crate::interface::driver::{Driver, Quirks};
use crate::interface::implementation::Implementation;
use crate::interface::landmark::Landmark;
use crate::interface::tree_counts::TreeCounts;
use crate::storage::space::AllocationMap;
use crate::storage::store::Store;
use crate::{Context, Result};

pub(crate) struct Afs;

impl Implementation for Afs {
    fn format(&self) -> &'static Format {
        &FORMAT
    }

    fn landmarks(&self) -> &'static [Landmark] {
        const OFFSET: u64 = FirstSector::signature.offset;
        &[
            Landmark { offset: OFFSET, bytes: &FirstSector::SIGNATURES[0].0 },
            Landmark { offset: OFFSET, bytes: &FirstSector::SIGNATURES[1].0 },
        ]
    }

    fn detect(&self, store: &mut Store) -> Result<Option<Dialect>> {
        let first: FirstSector = store.load(0)?;
        Ok(FirstSector::SIGNATURES.contains(&first.signature).then_some(Dialect::Document))
    }

    fn fit(
        &self,
        blueprint: Blueprint,
        size: Option<u64>,
        counts: &TreeCounts,
    ) -> Result<Blueprint> {
        // Each file takes two blocks besides its data, and a volume whole groups, so a tree of
        // small files wants small blocks.
        let bytes = counts.total(|size| size, |_| 0);
        let mut block_sizes = match size {
            Some(_) => vec![4096, 2048, 1024, 512],
            None if bytes < 1 << 20 && blueprint.number("journal").is_none() => {
                vec![512, 1024, 2048, 4096]
            }
            None if bytes / counts.nodes() < 64 << 10 || bytes < 64 << 20 => vec![1024, 2048, 4096],
            None => vec![4096],
        };
        block_sizes.retain(|&size| size >= blueprint.number("sector-size").unwrap_or(0).min(4096));
        counts.fit(blueprint, size, ("block-size", &block_sizes), |blueprint| {
            let plan = Plan::new(blueprint)?;
            let geometry = plan.geometry;
            let described = |blocks: u64| 1 + blocks + blocks.div_ceil(geometry.ddb_slots());
            let dir = |entries: u64| 1 + entries.div_ceil(geometry.dhb_entries()).max(1);
            Ok((
                counts.total(|size| described(size.div_ceil(geometry.block_size)), dir),
                plan.capacity(),
            ))
        })
    }

    fn create(
        &self,
        store: &mut Store,
        blueprint: &Blueprint,
        context: &mut Context,
    ) -> Result<()> {
        format::write(store, blueprint, context)
    }

    fn recover(&self, store: &mut Store) -> Result<()> {
        let head = Head::read(store)?;
        journal::replay(store, &head).map(drop)
    }

    fn has_secrets(&self) -> bool {
        true
    }

    fn space(
        &self,
        store: &mut Store,
        _: Profile,
        _: Quirks,
    ) -> Result<(Grid, Box<dyn AllocationMap>)> {
        let head = Head::read(store)?;
        Ok((head.grid, Box::new(bitmaps::Bitmaps::new(&head))))
    }

    fn mount(&self, disk: &mut Disk, _: Profile) -> Result<Box<dyn Driver>> {
        Ok(Box::new(mounted::Mounted::new(disk)?))
    }

    fn line_ends_rule(&self) -> &'static Rule {
        rules::LINE_ENDS_CONVERTED
    }

    fn audit(&self, audit: &mut Audit) -> Result<()> {
        check::volume(audit)
    }
}
