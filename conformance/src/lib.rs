//! Judging: generated operations, the differential runner, and golden images.

mod differential;
pub mod generate;
pub mod golden;
mod payload;
mod script;
mod shrink;
mod subject;
mod verify;

pub use differential::{Coverage, Failure, Standard, Trial};
pub use payload::Payload;
pub use script::Script;
pub use subject::{Broke, Reference, Subject};
pub use verify::Verify;
