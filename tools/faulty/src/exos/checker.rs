//! Finding the errors of an EXOS volume.

use super::bugs::*;
use super::reader::Exos;
use super::*;
use crate::disk::Disk;
use crate::error::{Result, ensure, failed};
use crate::field::BitOrder;
use crate::runs::Runs;
use crate::volume::walk;

pub fn check(disk: Disk, upstream: bool) -> Result<()> {
    let volume = Exos::open(disk, upstream)?;
    let layout = volume.layout;
    let length =
        LENGTH_FORGETS_SUPERBLOCK.swap(CLUSTERS_AT, 0) + layout.cluster_count * layout.cluster_size;
    ensure(length <= volume.disk.length, "the volume is longer than the image")?;
    if upstream {
        let sector = volume.disk.read(0, SECTOR)?;
        let found = [boot::SECTOR_SIZE, boot::SECTORS_PER_CLUSTER].map(|field| field.get(&sector));
        let sector_size = BOOT_SECTOR_SIZE_UNCHECKED.swap(SECTOR, found[0]);
        ensure(found == [sector_size, layout.cluster_size / SECTOR], "the boot record disagrees")?;
    }
    bit_order(&volume)?;
    check_kernel(&volume)
}

/// The order of bits in which the bitmap marks every used cluster. Fails if there is none.
pub(super) fn bit_order(volume: &Exos) -> Result<BitOrder> {
    let (used, bitmap) = (used_clusters(volume)?, volume.bitmap()?);
    let with_bit = || used.numbers().filter(|&cluster| cluster < bitmap.len() as u64 * 8);
    let fits = |order: &BitOrder| with_bit().all(|cluster| order.get(&bitmap, cluster));
    let order = [BitOrder::LowFirst, BitOrder::HighFirst].into_iter().find(fits);
    order.ok_or_else(|| failed("a used cluster is free"))
}

fn used_clusters(volume: &Exos) -> Result<Runs> {
    let (layout, block) = (volume.layout, &volume.superblock);
    let mut used = Runs::default();
    let mut claim = |cluster: u64| volume.cluster_at(cluster).and_then(|_| used.claim(cluster));
    volume
        .bitmap_clusters()
        .take(LATER_BITMAP_CLUSTERS_NOT_CLAIMED.cap(usize::MAX, 1))
        .try_for_each(&mut claim)?;
    if !layout.upstream && !ROOT_RECORD_NOT_CLAIMED.on() {
        claim(superblock::ROOT.get(block))?;
    }
    let (security, bad) = (superblock::SECURITY.get(block), superblock::BAD_CLUSTERS.get(block));
    if security != 0 && !SECURITY_NOT_CLAIMED.on() {
        claim(security)?;
    }
    if bad != 0 && !BAD_LIST_UNREAD.on() {
        volume.cluster_at(bad)?;
        let list = volume.list(bad)?;
        list.pages.into_iter().chain(list.clusters).try_for_each(&mut claim)?;
    }
    for entry in walk(volume)? {
        let list = volume.list_of(entry.node.id)?;
        if !entry.node.is_dir {
            let size = record::SIZE.get(&volume.record(entry.node.id)?);
            let size = PARTIAL_CLUSTER_UNCHECKED.swap(size, size - size % layout.cluster_size);
            let room = list.clusters.len() as u64 * layout.cluster_size;
            ensure(
                SIZE_HIGH_UNCHECKED.narrow(size, 32) <= room,
                "a file is longer than its clusters",
            )?;
        } else if FULL_FOLDER_REJECTED.on() && !list.clusters.is_empty() {
            let records = volume.slots(&list)?.len() as u64;
            ensure(records < layout.capacity(&list), "a folder has no end")?;
        }
        let pages = PAGES_NOT_CLAIMED.swap(list.pages, Vec::new());
        pages.into_iter().chain(list.clusters).try_for_each(&mut claim)?;
    }
    Ok(used)
}

fn check_kernel(volume: &Exos) -> Result<()> {
    if superblock::KERNEL_INDEX.get(&volume.superblock) == 0 {
        return Ok(());
    }
    let found =
        volume.record(volume.kernel_at()?.ok_or_else(|| failed("the kernel is missing"))?)?;
    let is_file = !record::is_folder(&found) || KERNEL_MAY_BE_FOLDER.on();
    ensure(is_file && record::FIRST_PAGE.get(&found) != DELETED, "the kernel is no file")
}
