//! One folder for each format. Nothing outside this folder names one.

pub mod afs;
pub mod exos;
pub mod expfs;
pub mod kos;
pub mod wlfs;
pub mod xos;
pub mod xsm;

/// The registry of formats.
pub static FORMATS: &[&crate::Format] =
    &[&exos::FORMAT, &wlfs::FORMAT, &kos::FORMAT, &xos::FORMAT, &afs::FORMAT, &expfs::FORMAT];
