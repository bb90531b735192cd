//! The walk over a kOS.FS volume.

mod frame;
mod nodes;
mod signs;

use fsref_spec::kos::{Geometry, Header, NodeId, SECTOR_SIZE};

use self::signs::OrderEvidence;
use super::read_header;
use super::table::Table;
use crate::Result;
use crate::interface::audit::{Audit, Role};
use crate::storage::space::Bits;

struct Walk<'a> {
    audit: &'a mut Audit,
    header: Header,
    geometry: Geometry,
    table: &'a Table,
    visited: Bits,
    order: OrderEvidence,
    spare_ids: &'a mut dyn Iterator<Item = NodeId>,
}

pub(super) fn volume(audit: &mut Audit) -> Result<()> {
    audit.chart::<Header>(Role::Header, 0, 1, None);
    let (header, geometry) = read_header(&mut audit.store)?;
    audit.chart_grid(geometry.grid());
    audit.chart_area("index", Role::Metadata, SECTOR_SIZE..geometry.bitmap_offset(), None);
    audit.chart_area(
        "bitmap",
        Role::Allocation,
        geometry.bitmap_offset()..geometry.grid().origin,
        None,
    );

    let table = &Table::load(&mut audit.store, &geometry, audit.quirks.readings)?;
    let spare_ids = &mut table.unused_ids(NodeId::ROOT, 0);
    let visited = table.no_slots();
    let order = OrderEvidence::default();
    let mut walk = Walk { audit, header, geometry, table, visited, order, spare_ids };
    walk.root()?;
    walk.unreachable()?;
    walk.weigh_order();
    walk.header();
    walk.bitmap()
}
