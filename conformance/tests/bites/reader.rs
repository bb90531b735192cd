//! A reader and a checker.

use std::path::Path;
use std::sync::Arc;

use fsref_conformance::Broke;
use fsref_impl::host::Extract;
use fsref_impl::{Context, FileDevice, Hint, Located};
use fsref_spec::Severity;

pub fn read(bug: &str, image: &Path, out: &Path) -> Result<(), Broke> {
    let mut hint = Hint::default();
    hint.offset = (bug == "starts-at-sector-2048").then_some(2048 * 511);
    let mut volume =
        Located::find(Arc::new(FileDevice::open(image)?), &hint)?.open(Context::fixed(0))?;
    let names = volume.list(&fsref_spec::Path::root())?;
    if bug == "overruns-at-second-cluster" && names.len() as u64 > volume.usage()?.block_size / 256
    {
        std::process::abort();
    }
    for name in names
        .iter()
        .map(ToString::to_string)
        .filter(|name| bug == "joins-names-blindly" && name.contains("%2F"))
    {
        std::fs::write(out.join(name.replace("%2F", "/")), "")?;
    }
    Extract::default()
        .run(&mut volume, out, &|_, _| ())?
        .pop()
        .map_or(Ok(()), |problem| Err(problem.into()))
}

pub fn check(bug: &str, image: &Path) -> Result<(), Broke> {
    let report = Located::find(Arc::new(FileDevice::open(image)?), &Hint::default())?.check()?;
    if bug != "accepts-all" && report.worst() == Some(Severity::Error) {
        Err("faulty".into())
    } else {
        Ok(())
    }
}
