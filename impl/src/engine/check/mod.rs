//! The one walk over an image, which every check, map and repair begins with.

mod settle;

use fsref_spec::partition::SECTOR_SIZE;

use crate::formats::implementation;
use crate::interface::audit::{Audit, Sign};
use crate::interface::stance::Readings;
use crate::storage::line_ends::ConvertedLineEnds;
use crate::storage::store::Store;
use crate::{Located, Result};

pub(crate) fn run(located: &Located, with_map: bool) -> Result<Audit> {
    settle::best_walk(located, with_map, Sign::Weak)
}

/// The same, but what may be either damage or another reading is taken as damage.
pub(crate) fn run_for_repair(located: &Located) -> Result<Audit> {
    settle::best_walk(located, false, Sign::Plain)
}

fn walk(located: &Located, readings: Readings, with_map: bool) -> Result<Audit> {
    let store = Store::new(located.window.clone());
    let mut audit = Audit::new(store, located.profile, readings, with_map);
    let walked = implementation(located.profile)?.audit(&mut audit);
    audit.absorb(None, walked)?;
    if audit.cause.is_none() && audit.faults.iter().any(|fault| fault.blocks_writing) {
        let converted = ConvertedLineEnds::find(&located.window, SECTOR_SIZE)?;
        audit.cause = converted.filter(|found| found.is_reversible).map(|found| found.to_string());
    }
    Ok(audit)
}
