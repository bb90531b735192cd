//! Judging: the differential runner, golden images, the conformance suite, the mutator and power cuts.

pub mod adapter;
mod differential;
pub mod faults;
pub mod generate;
pub mod golden;
pub mod mutate;
#[doc(hidden)]
pub mod oracles;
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
