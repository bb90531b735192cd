//! Judging: generated operations, the differential runner, and golden images.

pub mod adapter;
mod differential;
pub mod generate;
pub mod golden;
mod payload;
mod process;
mod script;
mod shrink;
mod subject;
pub mod suite;
mod verify;

pub use differential::{Coverage, Failure, Standard, Trial};
pub use payload::Payload;
pub use process::{Program, stop_all_programs};
pub use script::Script;
pub use subject::{Broke, Reference, Subject};
pub use verify::Verify;
