//! Judging a student's kernel where it lives: on its own disk, in the course's simulator.
//!
//! A [`Script`] says what is on the disk and which system calls are made. `plan` adds the logins and
//! processes that those calls need. `disk` builds the disk, with our `program` in place of the
//! student's. That program reads each call from the `console` and prints its result, which `dialogue`
//! holds against the rules of the `course`. `trial` runs all that, and `survey` finds out how far the kernel has come.

mod call;
mod compare;
mod console;
mod dialogue;
mod disk;
mod fault;
mod formats;
mod plan;
mod program;
mod random;
mod script;
mod scripts;
mod state;
mod survey;
mod system;
mod trial;

pub(crate) use fault::Fault;
pub(crate) use random::random_script;
pub(crate) use script::Named;
pub(crate) use scripts::named_scripts;
pub(crate) use survey::{Survey, Tried};
pub(crate) use trial::{Kernel, Setup};
