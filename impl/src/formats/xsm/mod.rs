//! What the drivers and checkers of XOS and of eXpFS have in common. It is no format of its own.

pub mod content;
mod free_list;
pub mod image_end;
pub mod slots;

pub use free_list::FreeList;
