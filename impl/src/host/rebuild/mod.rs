//! Making a volume from another: the new one inherits all that the request does not change, and is
//! then read back and compared with the old.

mod blank;
mod compare;
mod inherit;
mod original;
mod raw_bytes;

pub(super) use compare::losses;
pub(super) use inherit::{Geometry, inherit_options};
pub(super) use original::{Original, SourceImage};
pub(super) use raw_bytes::{Pass, RawBytes};
