//! The settings that a rebuild copies from a WLFS volume.

use fsref_spec::wlfs::{ClusterFlags, FileEntry, SUPERBLOCK_OFFSET, Superblock, UpstreamFileEntry};
use fsref_spec::{Run, Structure};

use super::Head;
use super::nibbles::ClusterTable;
use crate::Result;
use crate::interface::driver::attributes;
use crate::interface::settings::VolumeSettings;
use crate::storage::space::{AllocationMap, Runs};
use crate::storage::store::Store;

pub(super) fn of(store: &mut Store, head: &Head, table: &ClusterTable) -> Result<VolumeSettings> {
    let (mut bad_blocks, mut system) = (Runs::default(), Runs::default());
    let mut next = head.geometry.chainable().start;
    while next.0 < table.present {
        let rest = Run::between(next, table.segment_of(next).end());
        for (cluster, flags) in rest.blocks().zip(table.flags(store, rest)?) {
            if flags.contains(ClusterFlags::BAD) {
                bad_blocks.push(cluster);
            } else if flags.contains(ClusterFlags::SYSTEM) {
                system.push(cluster);
            }
        }
        next = rest.end();
    }
    let mut own = Vec::from_iter(table.clusters.iter());
    own.extend(head.follow(store, head.file_table)?.clusters.iter());
    own.sort_by_key(|run| run.start);

    let superblock: Superblock = store.load(SUPERBLOCK_OFFSET)?;
    let is_moved = head.cluster_table.to != head.geometry.chainable().start;
    let tables = is_moved.then(|| ("tables-at", head.cluster_table.to.0.into()));
    let geometry = [
        ("cluster-size", head.geometry.cluster_size.into()),
        ("sector-size", u64::from(superblock.sector_size).into()),
    ];
    Ok(VolumeSettings {
        geometry: attributes(geometry.into_iter().chain(tables)),
        bad_blocks,
        reserved_blocks: system.without(&own.into_iter().collect()),
        shown_fields: vec![
            (FileEntry::LAYOUT, FileEntry::attributes),
            (UpstreamFileEntry::LAYOUT, UpstreamFileEntry::attributes),
        ],
        ..VolumeSettings::default()
    })
}
