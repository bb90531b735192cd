//! EXOS XFS on a device.

mod attributes;
mod bitmap;
mod check;
mod driver;
mod folder;
mod format;
mod pages;
mod settings;

use bitmap::ClusterBitmap;
use fsref_spec::exos::{
    BootRecord, FORMAT, Geometry, Plan, SUPERBLOCK_OFFSET, Superblock, readings, rules,
};
use fsref_spec::{
    Block, Block32, Blueprint, Dialect, Field, Finding, Format, Grid, Profile, Rule, Run,
};

use crate::interface::audit::Audit;
use crate::interface::disk::Disk;
use crate::interface::driver::{Driver, Quirks};
use crate::interface::hints::Readings;
use crate::interface::implementation::Implementation;
use crate::interface::landmark::Landmark;
use crate::interface::tree_counts::TreeCounts;
use crate::storage::space::{AllocationMap, BitOrder, Bitmap, Pointer, why_out_of_range};
use crate::storage::store::Store;
use crate::{Context, Result};

pub(crate) struct Exos;

impl Implementation for Exos {
    fn format(&self) -> &'static Format {
        &FORMAT
    }

    fn landmarks(&self) -> &'static [Landmark] {
        &[Landmark { offset: SUPERBLOCK_OFFSET, bytes: &Superblock::MAGIC.0 }]
    }

    fn detect(&self, store: &mut Store) -> Result<Option<Dialect>> {
        let (boot, superblock): (BootRecord, Superblock) =
            (store.load(0)?, store.load(SUPERBLOCK_OFFSET)?);
        let dialect = if boot.oem_name == BootRecord::OEM_NAME {
            Dialect::Upstream
        } else {
            Dialect::Document
        };
        Ok((superblock.magic == Superblock::MAGIC).then_some(dialect))
    }

    fn fit(
        &self,
        blueprint: Blueprint,
        size: Option<u64>,
        counts: &TreeCounts,
    ) -> Result<Blueprint> {
        counts.fit(blueprint, size, ("cluster-size", &[4096, 2048, 1024]), |blueprint| {
            let plan = Plan::new(blueprint)?;
            let geometry = plan.geometry;
            let paged =
                |clusters: u64| clusters + clusters.div_ceil(geometry.clusters_per_page()).max(1);
            let file = |size: u64| paged(size.div_ceil(geometry.cluster_size));
            let needed = counts
                .total(file, |entries| paged(entries.div_ceil(geometry.records_per_cluster())));
            Ok((
                needed,
                geometry.allocatable().len - plan.structures().len - plan.bad.len() as u64 + 1,
            ))
        })
    }

    fn create(
        &self,
        store: &mut Store,
        blueprint: &Blueprint,
        context: &mut Context,
    ) -> Result<()> {
        format::write(store, blueprint, context.now)
    }

    fn has_secrets(&self) -> bool {
        true
    }

    fn space(
        &self,
        store: &mut Store,
        profile: Profile,
        quirks: Quirks,
    ) -> Result<(Grid, Box<dyn AllocationMap>)> {
        let head = Head::read(store, profile)?;
        // Without its bitmap a volume can still be read.
        let no_bits = Bitmap { offset: 0, order: BitOrder::LeastFirst, blocks: Run::default() };
        let none = ClusterBitmap { bits: no_bits, first: Block(0) };
        let mut bitmap = head.bitmap(quirks.readings).unwrap_or(none);
        if quirks.readings.has(readings::TWO_FEWER_FREE) {
            // The volume's writer does not know of the last two clusters.
            bitmap.bits.blocks.len = bitmap.bits.blocks.len.saturating_sub(2);
        }
        Ok((head.geometry.grid(), Box::new(bitmap)))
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

/// The superblock and what follows from it.
#[derive(Clone, Copy)]
struct Head {
    superblock: Superblock,
    geometry: Geometry,
    /// The addressable clusters that are in the image.
    present: Run,
}

impl Head {
    fn read(store: &mut Store, profile: Profile) -> Result<Self> {
        let superblock = store.load(SUPERBLOCK_OFFSET)?;
        let geometry = Geometry::of(&superblock, profile.dialect())
            .map_err(|finding| store.corrupt(finding))?;
        let present = geometry
            .addressable()
            .overlap(geometry.grid().within(store.size()).blocks)
            .unwrap_or_default();
        Ok(Self { superblock, geometry, present })
    }

    fn pointer(field: Field, to: Block32) -> Pointer {
        Pointer { at: field.at(SUPERBLOCK_OFFSET), to: to.wide() }
    }

    /// The `len` clusters from the one that `pointer` names, which must be in the volume.
    fn resolve(&self, pointer: Pointer, len: u64) -> Result<Run, Finding> {
        let run = Run::new(pointer.to, len);
        if self.present.covers(run) {
            return Ok(run);
        }
        let why = why_out_of_range(FORMAT.unit, run, self.geometry.addressable(), self.present);
        Err(rules::CLUSTER_OUT_OF_RANGE.broken(pointer.at, why))
    }

    fn bitmap_clusters(&self) -> Result<Run, Finding> {
        self.resolve(
            Self::pointer(Superblock::bitmap, self.superblock.bitmap),
            self.geometry.bitmap_clusters(),
        )
    }

    fn bitmap(&self, taken: Readings) -> Result<ClusterBitmap, Finding> {
        let (is_reversed, is_shifted) =
            (taken.has(readings::HIGH_BIT_FIRST), taken.has(readings::BITS_FROM_FIRST_USABLE));
        let bits = Bitmap {
            offset: self.geometry.grid().offset(self.bitmap_clusters()?.start),
            order: if is_reversed { BitOrder::MostFirst } else { BitOrder::LeastFirst },
            blocks: self.geometry.allocatable().overlap(self.present).unwrap_or_default(),
        };
        let first = if is_shifted { self.geometry.grid().blocks.start } else { Block(0) };
        Ok(ClusterBitmap { bits, first })
    }
}

/// Adds `change` to a counter of the superblock.
fn count(store: &mut Store, field: Field, change: i64) -> Result<()> {
    let at = field.at(SUPERBLOCK_OFFSET);
    let mut bytes = [0; 4];
    store.read(at, &mut bytes)?;
    let sum = u64::from(u32::from_le_bytes(bytes)).saturating_add_signed(change);
    store.write(at, &field.encode(sum.min(u32::MAX.into())))
}
