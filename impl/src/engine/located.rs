//! A volume whose place and profile are known.

use std::sync::Arc;

use fsref_spec::{Blueprint, Invalid, Profile, Rule};

use crate::engine::check;
use crate::engine::detect::{self, DiskMap, Hint};
use crate::engine::repair::{self, Repair};
use crate::formats::implementation;
use crate::interface::audit::{Map, Report};
use crate::storage::device::{Changing, Device, Scratch, Window};
use crate::storage::store::Store;
use crate::{Context, InterpretationHints, Result, Volume};

/// A volume in an image: where it begins and which profile it has.
#[derive(Clone)]
pub struct Located {
    pub(crate) window: Window,
    pub(crate) profile: Profile,
    /// What detection made of it, which a hint may have overruled.
    pub(crate) detected: Option<Profile>,
    /// Whether the profile is the user's word.
    pub(crate) is_named: bool,
    pub(crate) hints: InterpretationHints,
}

impl Located {
    /// Finds the one volume on `device`: at its start, in an MBR or GPT partition, or behind one
    /// boot sector. Several candidates are an error that lists them.
    pub fn find(device: Arc<dyn Device>, hint: &Hint) -> Result<Self> {
        detect::find(device, hint)
    }

    /// Takes `window` to hold a volume of `profile`, without looking.
    pub fn assume(window: Window, profile: Profile) -> Self {
        Self {
            window,
            profile,
            detected: Some(profile),
            is_named: true,
            hints: InterpretationHints::default(),
        }
    }

    /// The same volume, read by what is known of its writer.
    pub fn under(self, hints: InterpretationHints) -> Self {
        Self { hints, ..self }
    }

    /// Writes an empty volume at the start of `device`.
    pub fn format(
        device: Arc<dyn Device>,
        blueprint: &Blueprint,
        context: Context,
    ) -> Result<Self> {
        if device.size() < blueprint.size {
            return Err(Invalid::new("the device is smaller than the volume").into());
        }
        Volume::build(Window::new(device, 0, None), false, blueprint, context)?.finish()
    }

    /// Its profile.
    pub fn profile(&self) -> Profile {
        self.profile
    }

    /// Where it begins in the image.
    pub fn offset(&self) -> u64 {
        self.window.origin()
    }

    /// Whether it lies in this host file, under whatever name.
    pub fn lies_in(&self, file: &std::fs::Metadata) -> bool {
        self.window.is_host_file(file)
    }

    /// Mounts it for reading. What can be read of a faulty volume is read.
    pub fn open(&self, context: Context) -> Result<Volume> {
        Volume::mount(self.clone(), context, None)
    }

    /// Checks it and mounts it for writing. Refused if a fault could make a write destroy data.
    pub fn open_writable(&self, context: Context) -> Result<Volume> {
        self.ensure_safe_to_write()?;
        let quirks = check::run(self, false)?.ensure_writable()?;
        let profile = self.profile_to_write()?;
        Volume::mount(Self { profile, ..self.clone() }, context, Some(quirks))
    }

    /// Holds it against every rule of its format.
    pub fn check(&self) -> Result<Report> {
        Ok(check::run(self, false)?.into_report())
    }

    /// Checks it, and says what each of its bytes is.
    pub fn map(&self) -> Result<(Report, Map)> {
        Ok(check::run(self, true)?.into_parts())
    }

    /// Mends what can be mended without discarding data. Refused if the bytes speak against a
    /// profile that a [`Hint`] named.
    pub fn repair(&self) -> Result<Repair> {
        self.ensure_safe_to_write()?;
        let _changing = Changing::begin(&self.window)?;
        repair::run_unless_harmful(self)
    }

    /// Corrects allocation marks and counters even beside damage, which can lose data, and
    /// leaves the breaches of `spare` alone. It makes test images that are wrong in just one way.
    pub fn tidy(&self, spare: &Rule) -> Result<Repair> {
        repair::tidy(self, spare)
    }

    /// The same volume, with every write kept in memory and away from the image.
    pub fn scratch(&self) -> Self {
        let window = self.window.wrapped(|device| Arc::new(Scratch::new(device)));
        Self { window, ..*self }
    }

    fn profile_to_write(&self) -> Result<Profile> {
        if self.is_named {
            return Ok(self.profile);
        }
        let dialect =
            implementation(self.profile)?.dialect_to_write(&mut Store::new(self.window.clone()))?;
        let mut profiles = self.profile.format().profiles();
        Ok(profiles.find(|profile| Some(profile.dialect()) == dialect).unwrap_or(self.profile))
    }

    fn ensure_safe_to_write(&self) -> Result<()> {
        detect::overruled::ensure_fitting(self)?;
        DiskMap::ensure_apart(self)
    }
}
