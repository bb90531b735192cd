//! Other drivers as subjects: behind the adapter protocol, in Rust, or mounted on the host.

pub mod adapter;
pub(crate) mod directory;
pub(crate) mod trace;
