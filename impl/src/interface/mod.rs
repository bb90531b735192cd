//! What a format implements, and what it is given to do that with.

pub mod audit;
pub mod context;
pub mod disk;
pub mod driver;
pub mod hints;
pub mod implementation;
pub mod landmark;
pub mod settings;
pub mod source;
pub mod tree_counts;
