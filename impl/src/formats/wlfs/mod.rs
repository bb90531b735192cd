//! WLFS on a device.

mod chain;
mod check;
mod directory;
mod driver;
mod files;
mod nibbles;
mod settings;

use chain::Chain;
use fsref_spec::wlfs::{
    ClusterFlags, FORMAT, FileAttributes, FileEntry, Geometry, Plan, SUPERBLOCK_OFFSET, Superblock,
    UpstreamSuperblock, rules,
};
use fsref_spec::{Block, Blueprint, Dialect, Field, Format, Grid, Profile, Rule, Run, Structure};
use nibbles::ClusterTable;

use crate::interface::audit::Audit;
use crate::interface::disk::Disk;
use crate::interface::driver::{Driver, Quirks};
use crate::interface::implementation::Implementation;
use crate::interface::landmark::Landmark;
use crate::interface::source::Source;
use crate::interface::tree_counts::TreeCounts;
use crate::storage::space::{AllocationMap, Pointer, Runs};
use crate::storage::store::Store;
use crate::{Context, Result};

pub(crate) struct Wlfs;

impl Implementation for Wlfs {
    fn format(&self) -> &'static Format {
        &FORMAT
    }

    fn landmarks(&self) -> &'static [Landmark] {
        &[Landmark { offset: SUPERBLOCK_OFFSET, bytes: b"WLFS" }]
    }

    fn detect(&self, store: &mut Store) -> Result<Option<Dialect>> {
        let superblock: Superblock = store.load(SUPERBLOCK_OFFSET)?;
        let dialect =
            if superblock.file_table.0 == 0 { Dialect::Upstream } else { Dialect::Document };
        Ok(superblock.magic.0.starts_with(b"WLFS").then_some(dialect))
    }

    fn fit(
        &self,
        blueprint: Blueprint,
        size: Option<u64>,
        counts: &TreeCounts,
    ) -> Result<Blueprint> {
        counts.fit(blueprint, size, ("cluster-size", &[4096, 2048, 1024, 512]), |blueprint| {
            let Plan { geometry, cluster_table, bad, .. } = Plan::new(blueprint)?;
            let chain = |bytes: u64| bytes.div_ceil(geometry.payload()).max(1);
            let needed = counts.total(chain, |entries| chain(entries * 4))
                + (counts.nodes() + 1).div_ceil(geometry.entries_per_cluster());
            Ok((needed, geometry.chainable().len - cluster_table.len - bad.len() as u64))
        })
    }

    fn create(
        &self,
        store: &mut Store,
        blueprint: &Blueprint,
        context: &mut Context,
    ) -> Result<()> {
        let Plan { geometry, sector_size, cluster_table, bad, .. } = Plan::new(blueprint)?;
        let (file_table, root) = (cluster_table.end(), cluster_table.end().plus(1));
        let superblock = Superblock {
            magic: Superblock::MAGIC,
            sector_size: sector_size as u16,
            sectors_per_cluster: (geometry.cluster_size / sector_size) as u16,
            cluster_count: geometry.cluster_count as u32,
            cluster_table: cluster_table.start.narrow(),
            file_count: 1,
            file_table: file_table.narrow(),
        };
        let Superblock { magic, sector_size, sectors_per_cluster, cluster_count, .. } = superblock;
        let tables = (superblock.cluster_table, superblock.file_table);
        let upstream = UpstreamSuperblock {
            magic,
            sector_size,
            sectors_per_cluster,
            cluster_count,
            cluster_table: tables.0,
            file_table: tables.1,
            ..Default::default()
        };
        store.write(
            SUPERBLOCK_OFFSET,
            &if blueprint.profile.is_upstream() { upstream.encode() } else { superblock.encode() },
        )?;

        let now = files::stored_time(context.now);
        let entry = FileEntry {
            attributes: FileAttributes::DIRECTORY,
            start: root.narrow(),
            created: now,
            modified: now,
            ..FileEntry::default()
        };
        let mut entries = &files::encode(geometry, 0, &entry)[..];
        let mut entries = Source::new(FileEntry::SIZE, &mut entries);
        entries.prepend_zeroes(geometry.entry_position(0));
        let nibbles = Source::zeroes(geometry.cluster_count.div_ceil(2));
        for (run, mut source) in [
            (cluster_table, nibbles),
            (file_table.into(), entries),
            (root.into(), Source::zeroes(0)),
        ] {
            chain::lay_out(store, geometry, Block(0), &Runs::from_iter([run]), &mut source)?;
        }

        let table = ClusterTable::new(store, geometry, Runs::from_iter([cluster_table]));
        let system = ClusterFlags::ALLOCATED | nibbles::system_flag(geometry);
        let own = [
            Run::between(Block(0), geometry.chainable().start),
            Run::between(cluster_table.start, root),
        ];
        let marks = own
            .map(|run| (run, system))
            .into_iter()
            .chain([(root.into(), ClusterFlags::ALLOCATED)]);
        let mut marks =
            marks.chain(bad.into_iter().map(|cluster| (cluster.into(), ClusterFlags::BAD)));
        marks.try_for_each(|(run, flags)| table.change(store, run, |_| flags))
    }

    fn space(
        &self,
        store: &mut Store,
        profile: Profile,
        _: Quirks,
    ) -> Result<(Grid, Box<dyn AllocationMap>)> {
        let volume = Head::read(store, profile)?;
        let chain = volume.follow(store, volume.cluster_table)?;
        Ok((
            volume.geometry.grid(),
            Box::new(ClusterTable::new(store, volume.geometry, chain.clusters)),
        ))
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

/// The superblock, in the terms that both profiles share.
#[derive(Clone, Copy)]
struct Head {
    geometry: Geometry,
    cluster_table: Pointer,
    file_table: Pointer,
    /// The file count, which only `wlfs` has.
    file_count: Option<u64>,
}

impl Head {
    fn read(store: &mut Store, profile: Profile) -> Result<Self> {
        let superblock: Superblock = store.load(SUPERBLOCK_OFFSET)?;
        let geometry = Geometry::of(&superblock, profile.dialect())
            .map_err(|finding| store.corrupt(finding))?;
        let pointer = |field: Field, to: fsref_spec::Block32| Pointer {
            at: field.at(SUPERBLOCK_OFFSET),
            to: to.wide(),
        };
        let (file_table, file_count) = match profile.dialect() {
            Dialect::Document => (
                pointer(Superblock::file_table, superblock.file_table),
                Some(superblock.file_count.into()),
            ),
            Dialect::Upstream => {
                let superblock: UpstreamSuperblock = store.load(SUPERBLOCK_OFFSET)?;
                (pointer(UpstreamSuperblock::file_table, superblock.file_table), None)
            }
        };
        Ok(Self {
            geometry,
            cluster_table: pointer(Superblock::cluster_table, superblock.cluster_table),
            file_table,
            file_count,
        })
    }

    fn follow(&self, store: &mut Store, start: Pointer) -> Result<Chain> {
        Chain::follow(store, self.geometry, start, |_, _| ())
    }
}
