//! The code that the drivers and checkers of XOS and eXpFS share. This is not a format of its own.

pub mod content;
mod free_list;
pub mod image_end;
pub mod slots;

pub use free_list::FreeList;
