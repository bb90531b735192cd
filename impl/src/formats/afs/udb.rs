//! Our usage descriptor block: the first free extents, for a driver that would rather not scan bitmaps.

use fsref_spec::Structure;
use fsref_spec::afs::extensions::{UdbEntry, UdbHeader};

use super::head::Head;
use crate::Result;
use crate::storage::space::{AllocationMap, Runs};
use crate::storage::store::Store;

/// The block that the bitmaps call for.
pub(super) fn expected(
    store: &mut Store,
    head: &Head,
    bitmaps: &dyn AllocationMap,
) -> Result<Vec<u8>> {
    let (mut free, room) = (Runs::default(), head.geometry.udb_entries() as usize);
    bitmaps.scan_free(store, &mut |run| {
        free.push(run);
        free.iter().len() <= room
    })?;
    let header = UdbHeader {
        magic: UdbHeader::MAGIC,
        count: free.iter().len().min(room) as u32,
        ..Default::default()
    };
    let entries = free
        .iter()
        .take(room)
        .flat_map(|run| UdbEntry { start: run.start, length: run.len }.encode());
    Ok(head.sealed(header.encode().into_iter().chain(entries).collect()))
}

/// Brings the UDB up to date, if the volume has one.
pub(super) fn update(store: &mut Store, head: &Head, bitmaps: &dyn AllocationMap) -> Result<()> {
    if !head.present.covers(head.rdb.udb) {
        return Ok(());
    }
    let bytes = expected(store, head, bitmaps)?;
    if bytes == head.raw(store, head.rdb.udb)? {
        Ok(())
    } else {
        store.write(head.grid.offset(head.rdb.udb), &bytes)
    }
}
