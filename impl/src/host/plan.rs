//! What goes into a new volume, and filling one with it.

use std::fs::{self, File, Metadata};
use std::io::{self, Read};
use std::path::Path;
use std::sync::Arc;

use fsref_spec::partition::SECTOR_SIZE;
use fsref_spec::text::escape;
use fsref_spec::{Blueprint, Invalid, Kind, Refusal, SettingKind};

use super::convert::{Subject, blame_stream, put_stream, store_through};
use super::feed::Feed;
use super::input::is_the_image;
use super::scan::{HostTree, scan};
use super::{Build, Input, Progress};
use crate::formats::implementation;
use crate::storage::device::{Device, MemoryDevice, Window};
use crate::storage::host_file::FileId;
use crate::{Context, Error, Located, Result, Volume};

/// The sizes that are rehearsed in the search for one that fits.
const SIZES_TRIED: usize = 6;

/// What the bytes under a new volume are.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Ground {
    Blank,
    Used,
}

/// The host files of a request.
pub(super) struct Sources<'a> {
    request: &'a Build,
    tree: HostTree,
    boot_sector: Vec<u8>,
    /// Each slot with its host file, which is read once since it may be a pipe.
    slots: Vec<(&'a str, &'a Path, Vec<u8>)>,
}

/// A request whose geometry is settled.
pub(super) struct Plan<'a> {
    sources: &'a Sources<'a>,
    blueprint: Blueprint,
}

pub(super) fn may_lack_room(error: &Error) -> bool {
    matches!(error, Error::Invalid(_)) || error.refusal() == Some(Refusal::NoSpace)
}

/// The options of `kind` that were given, with their text.
fn options(request: &Build, kind: SettingKind) -> impl Iterator<Item = (&'static str, &str)> {
    let blueprint = &request.blueprint;
    let options = blueprint.profile.format().options.iter().filter(move |o| o.kind == kind);
    options.filter_map(|option| Some((option.key, blueprint.text(option.key)?)))
}

/// The slots that a request fills, by an option or by name.
fn slot_files(request: &Build) -> Result<Vec<(&str, &Path)>> {
    let by_option =
        options(request, SettingKind::SlotFile).map(|(slot, file)| (slot, Path::new(file)));
    let by_name = request.slots.iter().map(|(slot, file)| (slot.as_str(), file.as_path()));
    let mut all: Vec<(&str, &Path)> = Vec::new();
    for (slot, file) in by_option.chain(by_name) {
        request.blueprint.profile.ensure_slot(slot)?;
        if all.iter().any(|(earlier, _)| *earlier == slot) {
            return Err(Invalid::new(format!("slot {slot} is given two files")).into());
        }
        all.push((slot, file));
    }
    Ok(all)
}

impl<'a> Sources<'a> {
    /// `image` is the file that the volume goes into or replaces, if there is one yet.
    pub fn gather(request: &'a Build, image: Option<&Metadata>) -> Result<Self> {
        let image = image.and_then(FileId::of);
        let slots = slot_files(request)?;
        let boot_sectors =
            options(request, SettingKind::BootSector).map(|(_, file)| Path::new(file));
        for file in boot_sectors.chain(slots.iter().map(|&(_, file)| file)) {
            if image.is_some() && fs::metadata(file).is_ok_and(|file| FileId::of(&file) == image) {
                return Err(is_the_image(file));
            }
        }
        let read =
            |(slot, file): (&'a str, &'a Path)| Ok((slot, file, Input::open(file)?.into_bytes()?));
        let slots = slots.into_iter().map(read).collect::<Result<_>>()?;
        let mut boot_sector = Vec::new();
        for (_, file) in options(request, SettingKind::BootSector) {
            let read = File::open(file)
                .and_then(|f| f.take(SECTOR_SIZE + 1).read_to_end(&mut boot_sector));
            if read.map_err(Error::host(file.as_ref()))? as u64 != SECTOR_SIZE {
                return Err(
                    Invalid::new(format!("{file}: a boot sector has exactly 512 bytes")).into()
                );
            }
        }
        Ok(Self { request, tree: scan(request.from.as_deref(), image)?, boot_sector, slots })
    }

    /// A plan for `size` bytes with the boot sector, or else for what the tree needs.
    pub fn plan(&self, size: Option<u64>) -> Result<Plan<'_>> {
        let size = size.map(|size| size.saturating_sub(self.boot_sector.len() as u64));
        let asked = self.request.blueprint.clone();
        let blueprint = implementation(asked.profile)?.fit(asked, size, &self.tree.census)?;
        Ok(Plan { sources: self, blueprint })
    }

    /// A whole number of KiB that passes a rehearsal, if `error` came of `size` being too small.
    pub fn size_that_fits(&self, error: &Error, size: u64) -> Option<u64> {
        let estimate = self.plan(None).ok().filter(|_| may_lack_room(error))?.len();
        let sizes = std::iter::successors(Some(estimate), |&size| size.checked_add(size / 2));
        let mut larger = sizes
            .filter(|&other| other > size)
            .take(SIZES_TRIED)
            .filter_map(|size| size.checked_next_multiple_of(1024));
        larger.find(|&size| self.plan(Some(size)).and_then(|plan| plan.rehearse()).is_ok())
    }
}

impl Plan<'_> {
    pub fn len(&self) -> u64 {
        self.blueprint.size.saturating_add(self.sources.boot_sector.len() as u64)
    }

    /// Builds it in memory, with zeroes in place of the files that are not converted.
    pub fn rehearse(&self) -> Result<()> {
        let window = Window::new(Arc::new(MemoryDevice::new(self.len())), 0, None);
        let mut volume = self.format(&window, Ground::Blank, Context::fixed(0))?;
        if self.sources.request.content.conversion(self.blueprint.profile).is_some() {
            self.store_files(&mut volume, &|_, _| ())?;
        } else {
            for entry in &self.sources.tree.entries {
                File::open(&entry.host).map_err(Error::host(&entry.host))?;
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
        let mut volume = self.format(window, ground, context)?;
        for name in &self.sources.tree.image_names {
            let name = escape(name.as_os_str().as_encoded_bytes());
            volume.warn(format!("{name} is the image itself, and is left out"));
        }
        self.store_files(&mut volume, progress)?;
        let located = self.finish(window, &mut volume)?;
        if let Some(warn) = self.sources.request.warn {
            volume.take_warnings().iter().for_each(|warning| warn(warning));
            // Only here can a new volume have a finding: that the disk does not boot.
            if located.window.follows_boot_sector() {
                let findings = located.check()?.findings.into_iter();
                findings
                    .filter(|found| found.path.is_none())
                    .for_each(|found| warn(&found.message));
            }
        }
        Ok(located)
    }

    fn format(&self, window: &Window, ground: Ground, context: Context) -> Result<Volume> {
        let has_boot_sector = !self.sources.boot_sector.is_empty();
        let own = if has_boot_sector { window.behind_boot_sector() } else { window.clone() };
        Volume::build(own, ground == Ground::Blank, &self.blueprint, context)
    }

    fn store_files(&self, volume: &mut Volume, progress: Progress) -> Result<()> {
        std::thread::scope(|scope| {
            let mut feed = Feed::start(scope, &self.sources.tree.entries);
            let stored = self.store_tree(volume, &mut feed, progress);
            match (stored, feed.finish()) {
                // Only the feed knows why it ended early.
                (Ok(()) | Err(Error::Host(..)), Err(cause)) => Err(cause),
                (stored, _) => stored,
            }
        })
    }

    fn store_tree(
        &self,
        volume: &mut Volume,
        contents: &mut dyn Read,
        progress: Progress,
    ) -> Result<()> {
        let Sources { request, tree, .. } = self.sources;
        let total = tree.entries.iter().map(|entry| entry.size).fold(0, u64::saturating_add);
        let (start, mut done) = (volume.context().now, 0);
        for entry in &tree.entries {
            volume.context().now = if request.host_times { entry.modified } else { start };
            match entry.kind {
                Kind::Dir => volume.mkdir(&entry.path)?,
                Kind::File => {
                    put_stream(volume, contents, entry.size, &entry.path, request.content)
                        .map_err(|error| blame_stream(error, &entry.host))?
                }
            }
            done += entry.size;
            progress(done, total);
        }
        Ok(())
    }

    fn finish(&self, window: &Window, volume: &mut Volume) -> Result<Located> {
        let request = self.sources.request;
        for (key, path) in options(request, SettingKind::MarkedPath) {
            volume.set(&path.parse()?, &[(key, true.into())])?;
        }
        for (slot, file, code) in &self.sources.slots {
            let name = escape(file.as_os_str().as_encoded_bytes());
            store_through(volume, Subject::Slot(slot), code, request.content)
                .map_err(|error| error.adding(&format!("that is {name}, for slot {slot}")))?;
        }
        window.write_at(0, &self.sources.boot_sector)?;
        volume.finish()
    }
}
