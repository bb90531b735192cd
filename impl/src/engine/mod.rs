//! What is done alike with a volume of any format: finding, checking, mounting, repairing and
//! inspecting it.

pub mod check;
pub mod detect;
pub mod inspect;
pub mod located;
pub mod repair;
pub mod space_probe;
pub mod volume;
