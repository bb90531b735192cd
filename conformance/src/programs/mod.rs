//! Running someone else's program: with no shell, within limits, and leaving nothing behind.

mod call;
mod ending;
mod family;
mod group;
mod program;

pub(crate) use call::{Call, OUTPUT_LIMIT, Run, first_lines};
pub(crate) use ending::{Cause, Ending};
pub(crate) use group::Group;
pub use group::stop_all_programs;
pub use program::Program;
