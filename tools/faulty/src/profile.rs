//! The profiles, and which code serves each.

use crate::adapter::Driver;
use crate::disk::Disk;
use crate::error::{Error, Result};
use crate::source::Source;
use crate::volume::Volume;
use crate::{afs, exos, kos, wlfs, xos};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Profile {
    Afs,
    Exos,
    ExosUpstream,
    Kos,
    KosUpstream,
    Wlfs,
    WlfsUpstream,
    Xos,
    XosUpstream,
}

use Profile::*;

impl Profile {
    pub const ALL: [Profile; 9] =
        [Afs, Exos, ExosUpstream, Kos, KosUpstream, Wlfs, WlfsUpstream, Xos, XosUpstream];

    pub fn name(self) -> &'static str {
        match self {
            Afs => "afs",
            Exos => "exos",
            ExosUpstream => "exos-upstream",
            Kos => "kos",
            KosUpstream => "kos-upstream",
            Wlfs => "wlfs",
            WlfsUpstream => "wlfs-upstream",
            Xos => "xos",
            XosUpstream => "xos-upstream",
        }
    }

    fn is_upstream(self) -> bool {
        self.name().ends_with("-upstream")
    }

    pub fn open(self, disk: Disk) -> Result<Box<dyn Volume>> {
        let upstream = self.is_upstream();
        Ok(match self {
            Afs => Box::new(afs::reader::Afs::open(disk)?),
            Exos | ExosUpstream => Box::new(exos::reader::Exos::open(disk, upstream)?),
            Kos | KosUpstream => Box::new(kos::reader::Kos::open(disk)?),
            Wlfs | WlfsUpstream => Box::new(wlfs::reader::Wlfs::open(disk, upstream)?),
            Xos | XosUpstream => Box::new(xos::reader::Xos::open(disk, upstream)?),
        })
    }

    pub fn write(self, disk: Disk, source: &Source) -> Result<()> {
        let upstream = self.is_upstream();
        match self {
            Afs => afs::writer::write(&disk, source),
            Exos | ExosUpstream => exos::writer::write(&disk, source, upstream),
            Kos | KosUpstream => kos::writer::write(&disk, source),
            Wlfs | WlfsUpstream => wlfs::writer::write(&disk, source, upstream),
            Xos | XosUpstream => xos::writer::write(disk, source, upstream),
        }
    }

    pub fn check(self, disk: Disk) -> Result<()> {
        let upstream = self.is_upstream();
        match self {
            Afs => afs::checker::check(disk),
            Exos | ExosUpstream => exos::checker::check(disk, upstream),
            Kos | KosUpstream => kos::checker::check(disk, upstream),
            Wlfs | WlfsUpstream => wlfs::checker::check(disk, upstream),
            Xos | XosUpstream => xos::checker::check(disk, upstream),
        }
    }

    /// Whether the profile's adapter changes volumes too.
    pub fn has_driver(self) -> bool {
        !matches!(self, Afs | Xos | XosUpstream)
    }

    pub fn open_driver(self, disk: Disk) -> Result<Box<dyn Driver>> {
        let upstream = self.is_upstream();
        Ok(match self {
            Exos | ExosUpstream => Box::new(exos::driver::ExosDriver::open(disk, upstream)?),
            Kos | KosUpstream => Box::new(kos::driver::KosDriver::open(disk, upstream)?),
            Wlfs | WlfsUpstream => Box::new(wlfs::driver::WlfsDriver::open(disk, upstream)?),
            Afs | Xos | XosUpstream => return Err(Error::Refused("unsupported")),
        })
    }
}
