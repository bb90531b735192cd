//! An empty volume of the old volume's profile, in memory. Values that both have are only defaults,
//! so another format loses nothing by lacking them.

use std::sync::Arc;

use fsref_spec::{Attributes, Blueprint, Kind, Path, Profile};

use super::RawBytes;
use crate::{Context, Located, MemoryDevice, Result, Volume};

/// Enough for an empty volume of any format.
const SIZE: u64 = 4 << 20;

pub(super) struct Blank {
    volume: Volume,
    pub options: Attributes,
    pub raw_bytes: RawBytes,
}

impl Blank {
    pub fn new(profile: Profile) -> Result<Self> {
        let blueprint =
            Blueprint::new(profile, Blueprint::new(profile, 0).fixed_size().unwrap_or(SIZE));
        let device = Arc::new(MemoryDevice::new(blueprint.size));
        let located = Located::format(device, &blueprint, Context::fixed(0))?;
        let mut volume = located.open_writable(Context::fixed(0))?;
        let settings = volume.settings()?;
        let raw_bytes = RawBytes::read(&located, &located.map()?.1, &settings)?;
        Ok(Self { volume, options: settings.options, raw_bytes })
    }

    /// The attributes that a node of this kind and with the name of `path` starts with.
    pub fn attributes(&mut self, path: &Path, kind: Kind) -> Result<Attributes> {
        let Some((_, name)) = path.split() else { return Ok(self.volume.stat(path)?.attributes) };
        let probe = Path::root().join(&name);
        let made =
            if kind == Kind::Dir { self.volume.mkdir(&probe) } else { self.volume.create(&probe) };
        match made {
            Err(error) if error.refusal().is_some() => return Ok(Attributes::new()),
            made => made?,
        }
        let attributes = self.volume.stat(&probe)?.attributes;
        self.volume.remove_all(&probe).map(|()| attributes)
    }
}
