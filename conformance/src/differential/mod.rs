//! Holding a driver against the model: one operation, many generated cases, or every short sequence.

mod exhaustive;
pub mod findings;
pub mod shrink;
pub mod subject;
mod trial;
pub mod verify;

pub use exhaustive::{Census, Exhaustive};
pub(crate) use trial::symptom_of;
pub use trial::{Coverage, Failure, Standard, Trial};
