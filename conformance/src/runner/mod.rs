//! Comparing a driver with the model, step by step, and shrinking a case that fails.

pub(crate) mod findings;
mod image_check;
mod model_runner;
pub(crate) mod shrink;
pub(crate) mod stand_in;
mod subject;
mod verify;

pub use model_runner::{Coverage, Failure, ModelRunner, PassCriteria};
pub use subject::{Reference, Subject};
pub use verify::Verify;
