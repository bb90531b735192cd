//! The work that is common to all formats: finding, checking, mounting, repairing and inspecting a
//! volume.

pub mod check;
pub mod detect;
pub mod inspect;
pub mod located;
pub mod repair;
pub mod space_probe;
pub mod volume;
