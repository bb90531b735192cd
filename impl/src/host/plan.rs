//! Filling a new volume.

use std::fs::File;
use std::io::{self, Read};
use std::sync::Arc;

use fsref_spec::text::escape;
use fsref_spec::{Blueprint, Kind, Path};

use super::Progress;
use super::convert::{Subject, blame_stream, put_stream, store_through};
use super::feed::with_contents;
use super::preserve::Keeper;
use super::sources::Sources;
use super::tree::Origin;
use crate::storage::device::{Changing, Device, MemoryDevice, Window};
use crate::{Context, Error, Located, Result, Volume};

/// What the bytes under a new volume are.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Ground {
    Blank,
    Used,
}

/// A request whose geometry is settled.
pub(super) struct Plan<'a> {
    pub sources: &'a Sources<'a>,
    pub blueprint: Blueprint,
}

impl Plan<'_> {
    pub fn len(&self) -> u64 {
        self.blueprint.size.saturating_add(self.sources.boot_sector.len() as u64)
    }

    /// Builds it in memory, with zeroes in place of the files that are not converted.
    pub fn rehearse(&self) -> Result<()> {
        let window = Window::new(Arc::new(MemoryDevice::new(self.len())), 0, None);
        let mut volume = self.format(&window, Ground::Blank, Context::fixed(0))?;
        volume.context().caller.passphrase = Some("rehearsal".to_owned());
        if self.sources.request.content.conversion(self.blueprint.profile).is_some() {
            self.store_files(&mut volume, &|_, _| ())?;
        } else {
            for entry in &self.sources.entries {
                if let Origin::File(name, _) = &entry.origin {
                    File::open(name).map_err(Error::host(name))?;
                }
            }
            self.store_tree(&mut volume, &mut io::repeat(0), &|_, _| ())?;
        }
        self.finish(&window, &mut volume).map(drop)
    }

    pub fn write(
        &self,
        window: &Window,
        ground: Ground,
        context: Context,
        progress: Progress,
    ) -> Result<Located> {
        let _changing = Changing::begin(window)?;
        let mut volume = self.format(window, ground, context)?;
        self.sources.warnings.iter().for_each(|warning| volume.warn(warning.clone()));
        self.store_files(&mut volume, progress)?;
        let located = self.finish(window, &mut volume)?;
        if let Some(warn) = self.sources.request.warn {
            volume.take_warnings().iter().for_each(|warning| warn(warning));
        }
        Ok(located)
    }

    fn format(&self, window: &Window, ground: Ground, context: Context) -> Result<Volume> {
        let has_boot_sector = !self.sources.boot_sector.is_empty();
        let own = if has_boot_sector { window.behind_boot_sector() } else { window.clone() };
        Volume::build(own, ground == Ground::Blank, &self.blueprint, context)
    }

    fn store_files(&self, volume: &mut Volume, progress: Progress) -> Result<()> {
        with_contents(&self.sources.entries, |contents| self.store_tree(volume, contents, progress))
    }

    fn store_tree(
        &self,
        volume: &mut Volume,
        contents: &mut dyn Read,
        progress: Progress,
    ) -> Result<()> {
        let Sources { request, entries, .. } = self.sources;
        let total = entries.iter().map(|entry| entry.size).fold(0, u64::saturating_add);
        let (start, mut done) = (volume.context().now, 0);
        for entry in entries {
            volume.context().now = entry.modified.filter(|_| request.host_times).unwrap_or(start);
            match entry.kind {
                Kind::Dir => volume.mkdir(&entry.path)?,
                Kind::File => {
                    let content = entry.content(request.content);
                    put_stream(volume, contents, entry.size, &entry.path, content)
                        .map_err(|error| blame_stream(error, entry.source()))?
                }
            }
            done += entry.size;
            progress(done, total);
        }
        Ok(())
    }

    fn finish(&self, window: &Window, volume: &mut Volume) -> Result<Located> {
        let request = self.sources.request;
        for (key, path) in &self.sources.marks {
            volume.set(path, &[(key, true.into())])?;
        }
        for (slot, file, code) in &self.sources.slots {
            let name = escape(file.as_os_str().as_encoded_bytes());
            store_through(volume, Subject::Slot(slot), code, request.content)
                .map_err(|error| error.adding(&format!("that is {name}, for slot {slot}")))?;
        }
        window.write_at(0, &self.sources.boot_sector)?;
        let located = volume.finish()?;
        // A refusal would cost a volume that is still being built, and here some are expected.
        if self.sources.has_more_to_keep() {
            volume.with_one_sync(|volume| self.keep_attributes_and_slots(volume))?;
        }
        Ok(located)
    }

    fn keep_attributes_and_slots(&self, volume: &mut Volume) -> Result<()> {
        let Sources { entries, belongings, .. } = self.sources;
        let (mut keeper, profile) = (Keeper::default(), volume.profile());
        for entry in entries.iter().rev() {
            keeper.keep(volume, &entry.path, &entry.attributes)?;
        }
        keeper.keep(volume, &Path::root(), &belongings.root_attributes)?;
        keeper.finish(volume);
        let is_same_format = belongings.profile.is_some_and(|old| old.format() == profile.format());
        for (slot, bytes) in &belongings.slots {
            let used = bytes.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1);
            match is_same_format.then(|| volume.write_slot(slot, &bytes[..used])) {
                Some(Ok(())) => {}
                Some(Err(error)) if error.refusal().is_none() => return Err(error),
                _ => volume.warn(format!("this volume of {profile} cannot hold the slot {slot}")),
            }
        }
        Ok(())
    }
}
