//! One folder for each format. Nothing outside this folder names one.

mod afs;
mod exos;
mod expfs;
mod kos;
mod wlfs;
mod xos;
mod xsm;

use std::sync::Arc;

use fsref_spec::{Blueprint, Format, Invalid};

use crate::semantics::Semantics;

type Constructor = fn(&Blueprint) -> Result<Arc<dyn Semantics>, Invalid>;

/// The registry of formats.
static FORMATS: &[(&Format, Constructor)] = &[
    (&fsref_spec::exos::FORMAT, exos::semantics),
    (&fsref_spec::wlfs::FORMAT, wlfs::semantics),
    (&fsref_spec::kos::FORMAT, kos::semantics),
    (&fsref_spec::xos::FORMAT, xos::semantics),
    (&fsref_spec::afs::FORMAT, afs::semantics),
    (&fsref_spec::expfs::FORMAT, expfs::semantics),
];

pub(crate) fn semantics(blueprint: &Blueprint) -> Result<Arc<dyn Semantics>, Invalid> {
    let profile = blueprint.profile;
    let entry = FORMATS.iter().find(|(format, _)| *format == profile.format());
    let (_, construct) = entry.ok_or_else(|| Invalid::new(format!("no model of {profile}")))?;
    construct(blueprint)
}
