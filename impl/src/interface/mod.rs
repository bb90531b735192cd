//! The traits that a format implements, and the services that it can use.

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
