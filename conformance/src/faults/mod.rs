//! Power cuts and I/O errors, at every step of every operation of generated cases.
//! `docs/guarantees.md` states what is asserted here.

mod io_errors;
mod power_cuts;
mod promises;
mod recorder;
mod snapshot;
mod subject;
#[cfg(test)]
mod tests;
mod wipes;
mod write_order;

use std::sync::Arc;

use rayon::prelude::*;
pub(crate) use subject::FaultTested;
pub(crate) use write_order::WriteOrder;

use crate::{Coverage, Failure, Standard, Verify};

/// Runs the cases of `verify` on our implementation. Each operation that writes is also cut short
/// at every write, with unsynced writes lost in many ways, and run with each read, write and sync
/// failing in turn. `progress` is called after each case.
pub fn survive(verify: Verify, progress: &(dyn Fn() + Sync)) -> Result<Coverage, Box<Failure>> {
    let verify = Verify { standard: Standard::REFERENCE, extensions: true, ..verify };
    let run = |index| {
        let (case, seen) = (verify.case(index), Arc::default());
        let mount =
            |blueprint: &_| FaultTested::new(blueprint, verify.cut_reads, Arc::clone(&seen));
        let unmounted = |why| Failure::at_start(&case.blueprint(), why);
        let coverage = verify.attempt_on(&case, mount(&case.blueprint()).map_err(unmounted)?);
        let coverage = coverage
            .map_err(|failure| Verify { shrink_runs: 200, ..verify }.shorten(failure, &mount))?;
        progress();
        let seen =
            Arc::into_inner(seen).and_then(|seen| seen.into_inner().ok()).unwrap_or_default();
        Ok(Coverage { operations: coverage.operations, ..seen })
    };
    (0..verify.cases).into_par_iter().map(run).try_reduce(Coverage::default, |a, b| Ok(a.merged(b)))
}
