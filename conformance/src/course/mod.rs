//! Tests a student's kernel on its own disk, in the course's simulator.
//!
//! A [`Script`] describes the disk's content and the system calls. `plan` adds the logins and
//! processes that those calls need. `disk` builds the disk, with our `program` in place of the
//! student's. That program reads each call from the `console` and prints its result, which
//! `dialogue` compares with the rules of the `course`. `trial` runs all of this, and `survey` finds
//! out which calls the kernel implements.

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
