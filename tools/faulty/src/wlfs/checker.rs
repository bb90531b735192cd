//! Finding the errors of a WLFS volume.

use super::bugs::*;
use super::reader::Wlfs;
use super::*;
use crate::disk::Disk;
use crate::error::{Result, ensure};
use crate::runs::Runs;
use crate::volume::walk;

pub fn check(disk: Disk, upstream: bool) -> Result<()> {
    let volume = Wlfs::open(disk, upstream)?;
    let layout = volume.layout;
    let length = volume.cluster_count * layout.cluster_size;
    ensure(length <= volume.disk.length, "the volume is longer than the image")?;
    let (cluster_table, nibbles) = volume.cluster_table()?;
    let mut checker = Checker { volume: &volume, nibbles, used: Runs::default() };
    if !SUPERBLOCK_MARK_UNCHECKED.on() {
        (0..layout.first_cluster()).try_for_each(|cluster| checker.require_marked(cluster))?;
    }
    // The author's tool leaves anything in the `eof` fields of the cluster table.
    checker.check_chain(&cluster_table, !upstream)?;
    checker.check_chain(&volume.file_table, true)?;
    if TABLES_NOT_CLAIMED.on() {
        checker.used = Runs::default();
    }
    for entry in walk(&volume)? {
        let chain = volume.chain_of(entry.node.id)?;
        if layout.length(&chain) > 0 || !EMPTY_CHAINS_UNCHECKED.on() {
            let eof_counts = !(entry.node.is_dir && DIRECTORY_CLUSTERS_MAY_BE_PARTIAL.on());
            checker.check_chain(&chain, eof_counts)?;
        }
        let size = layout.dialect.size.get(&volume.entry(entry.node.id)?);
        let length = layout.length(&chain);
        let agrees = SIZE_ONLY_AT_MOST.swap(size == length, size <= length);
        ensure(agrees || upstream || entry.node.is_dir, "a size is not the length of its chain")?;
    }
    Ok(())
}

struct Checker<'a> {
    volume: &'a Wlfs,
    nibbles: Vec<u8>,
    used: Runs,
}

impl Checker<'_> {
    fn require_marked(&self, cluster: u64) -> Result<()> {
        let marks = UNDEFINED_BIT_IS_MARK.swap(!state::UNDEFINED, 0xF);
        ensure(nibble(&self.nibbles, cluster) & marks != 0, "a used cluster is free")
    }

    fn check_chain(&mut self, chain: &Chain, eof_counts: bool) -> Result<()> {
        let (layout, dialect) = (self.volume.layout, self.volume.layout.dialect);
        let bad = UNDEFINED_BIT_IS_BAD.swap(state::BAD, state::BAD | state::UNDEFINED);
        for (position, &cluster) in chain.clusters.iter().enumerate() {
            self.used.claim(cluster)?;
            self.require_marked(cluster)?;
            if position == 0 || !BAD_ONLY_IN_FIRST.on() {
                ensure(nibble(&self.nibbles, cluster) & bad == 0, "a bad cluster is in use")?;
            }
            let (found, expected) = (self.volume.header(cluster)?, layout.header(chain, position));
            let agrees = |field: Field| field.get(&found) == field.get(&expected);
            if LAST_PREVIOUS_UNCHECKED.on() && position > 0 && position + 1 == chain.clusters.len()
            {
                break;
            }
            if position > 0 || !FIRST_PREVIOUS_UNCHECKED.on() {
                ensure(agrees(dialect.previous), "a link to the previous cluster is wrong")?;
            }
            ensure(agrees(dialect.eof) || !eof_counts, "a cluster with a successor is not full")?;
        }
        Ok(())
    }
}
