//! One folder for each format. Nothing outside this folder names one.

mod afs;
mod exos;
mod expfs;
mod kos;
mod wlfs;
mod xos;
mod xsm;

use fsref_spec::Profile;

use crate::interface::implementation::Implementation;
use crate::{Error, Result};

/// The registry of formats. Of those without a signature, the earlier is tried first.
pub(crate) static FORMATS: &[&dyn Implementation] =
    &[&exos::Exos, &wlfs::Wlfs, &kos::Kos, &xos::Xos, &afs::Afs, &expfs::Expfs];

pub(crate) fn implementation(profile: Profile) -> Result<&'static dyn Implementation> {
    let found = FORMATS.iter().copied().find(|entry| entry.format() == profile.format());
    found.ok_or_else(|| Error::Unsupported(format!("there is no driver for {profile}")))
}
