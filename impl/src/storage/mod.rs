//! The lowest layer: bytes on a device, transactions over them, and which blocks are free.

pub mod device;
pub mod host_file;
pub mod line_ends;
pub mod space;
pub mod store;
