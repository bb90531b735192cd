//! Comparing a driver with the model: one operation, many generated cases, or every short sequence.

mod exhaustive;
pub mod findings;
pub mod shrink;
pub mod stand_in;
pub mod subject;
mod trial;
pub mod verify;

pub use exhaustive::{Census, Exhaustive};
pub use trial::{Coverage, Failure, Standard, Trial};
