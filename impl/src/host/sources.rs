//! What goes into a new volume, and the size that this needs.

use std::fs::{self, File, Metadata};
use std::io::Read;
use std::path::Path;

use fsref_spec::partition::SECTOR_SIZE;
use fsref_spec::{Blueprint, Caller, Invalid, Kind, Refusal, SettingKind, Value};

use super::input::is_the_image;
use super::plan::Plan;
use super::tree::{Belongings, Entry, Rebuild, Tree};
use super::{Build, Input, Spare};
use crate::formats::implementation;
use crate::interface::census::Census;
use crate::storage::host_file::FileId;
use crate::{Error, Result};

/// The sizes that are rehearsed in the search for one that fits.
const SIZES_TRIED: usize = 6;
/// Spare room gets an entry for so many bytes, where a table of entries has a fixed size.
const BYTES_PER_SPARE_ENTRY: u64 = 4096;
/// Each check reads such a table whole.
const MOST_SPARE_ENTRIES: u64 = 1 << 18;

/// The host files of a request.
pub(super) struct Sources<'a> {
    pub request: &'a Build,
    /// Each directory's entries together and by name, parents first.
    pub entries: Vec<Entry>,
    census: Census,
    /// The request's, with the label of an image that is rebuilt.
    blueprint: Blueprint,
    pub boot_sector: Vec<u8>,
    /// Each slot with its host file, which is read once since it may be a pipe.
    pub slots: Vec<(&'a str, &'a Path, Vec<u8>)>,
    /// Attributes that one file has, such as that of the bootloader, each with that file.
    pub marks: Vec<(&'static str, fsref_spec::Path)>,
    pub belongings: Belongings,
    pub warnings: Vec<String>,
}

pub(super) fn may_lack_room(error: &Error) -> bool {
    matches!(error, Error::Invalid(_)) || error.refusal() == Some(Refusal::NoSpace)
}

/// The options of `kind` that were given, with their text.
pub(super) fn options(
    request: &Build,
    kind: SettingKind,
) -> impl Iterator<Item = (&'static str, &str)> {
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

fn read_boot_sector(request: &Build) -> Result<Vec<u8>> {
    let mut boot_sector = Vec::new();
    for (_, file) in options(request, SettingKind::BootSector) {
        let read =
            File::open(file).and_then(|f| f.take(SECTOR_SIZE + 1).read_to_end(&mut boot_sector));
        if read.map_err(Error::host(file.as_ref()))? as u64 != SECTOR_SIZE {
            return Err(Invalid::new(format!("{file}: a boot sector has exactly 512 bytes")).into());
        }
    }
    Ok(boot_sector)
}

impl<'a> Sources<'a> {
    /// `image` is the file that the volume goes into or replaces, if there is one yet.
    pub fn gather(request: &'a Build, image: Option<&Metadata>, caller: &Caller) -> Result<Self> {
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
        let (boot_sector, blueprint) = (read_boot_sector(request)?, request.blueprint.clone());

        let mut tree = Tree::new(&request.selection, image);
        let Build { content, wait, .. } = *request;
        let rebuild = Rebuild { profile: blueprint.profile, content, caller, wait };
        request.sources().try_for_each(|source| tree.add(source, &rebuild))?;
        let (entries, dir_sizes) = tree.take_entries();
        let Tree { belongings, warnings, .. } = tree;
        let census = census(&entries, dir_sizes, &blueprint);
        let marks =
            options(request, SettingKind::MarkedPath).map(|(key, path)| Ok((key, path.parse()?)));
        let marks = marks.collect::<Result<_>>()?;
        let mut sources = Self {
            request,
            entries,
            census,
            blueprint,
            boot_sector,
            slots,
            marks,
            belongings,
            warnings,
        };
        sources.inherit();
        Ok(sources)
    }

    /// Takes over what an image among the sources has, unless the request gives another.
    fn inherit(&mut self) {
        let (profile, old) = (self.blueprint.profile, &mut self.belongings);
        if let Some(label) = old.label.take().filter(|_| self.blueprint.label.is_none()) {
            match profile.format().has_label {
                true => self.blueprint.label = Some(label),
                false => self.warnings.push(format!("{profile} cannot hold the label {label:?}")),
            }
        }
        if self.boot_sector.is_empty() && !old.boot_sector.is_empty() {
            match profile.format().options.iter().any(|own| own.kind == SettingKind::BootSector) {
                true => self.boot_sector = std::mem::take(&mut old.boot_sector),
                false => self.warnings.push(format!("{profile} cannot hold the boot sector")),
            }
        }
        old.slots.retain(|(slot, _)| self.slots.iter().all(|(given, ..)| given != slot));
        for mark in
            profile.format().options.iter().filter(|own| own.kind == SettingKind::MarkedPath)
        {
            let mut marked = None;
            for entry in &mut self.entries {
                marked = entry.attributes.remove(mark.key).map(|_| entry.path.clone()).or(marked);
            }
            let is_given = self.blueprint.text(mark.key).is_some();
            self.marks.extend(marked.filter(|_| !is_given).map(|path| (mark.key, path)));
        }
    }

    /// Whether anything is to be stored besides the content of files.
    pub fn has_more_to_keep(&self) -> bool {
        self.belongings.profile.is_some() || self.request.selection.preserve
    }

    /// A plan for `size` bytes with the boot sector, or else for what the tree needs.
    pub fn plan(&self, size: Option<u64>) -> Result<Plan<'_>> {
        match (size, self.request.spare) {
            (None, Some(Spare::Bytes(bytes))) => self.plan_with_spare(bytes),
            (None, Some(Spare::Percent(percent))) => self.plan_with_share(percent.into()),
            _ => self.plan_for(size, &self.census),
        }
    }

    fn plan_for(&self, size: Option<u64>, census: &Census) -> Result<Plan<'_>> {
        let size = size.map(|size| size.saturating_sub(self.boot_sector.len() as u64));
        let asked = self.blueprint.clone();
        let blueprint = implementation(asked.profile)?.fit(asked, size, census)?;
        Ok(Plan { sources: self, blueprint })
    }

    /// With room for one more file of `bytes`.
    fn plan_with_spare(&self, bytes: u64) -> Result<Plan<'_>> {
        let mut census = self.census.clone();
        census.file_sizes.push(bytes);
        census.spare_entries = (bytes / BYTES_PER_SPARE_ENTRY).min(MOST_SPARE_ENTRIES);
        self.plan_for(None, &census)
    }

    /// Spare room takes tables of its own, so its share is found in steps.
    fn plan_with_share(&self, percent: u64) -> Result<Plan<'_>> {
        if percent > Spare::MOST_PERCENT.into() {
            let why = format!("at most {}% can be asked to stay free", Spare::MOST_PERCENT);
            return Err(Invalid::new(why).into());
        }
        let mut bytes = 0;
        loop {
            let plan = self.plan_with_spare(bytes)?;
            let share = plan.len().div_ceil(100).saturating_mul(percent);
            if share <= bytes {
                return Ok(plan);
            }
            bytes = share;
        }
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

/// Attributes that take blocks of their own count as further files.
fn census(entries: &[Entry], dir_sizes: Vec<u64>, blueprint: &Blueprint) -> Census {
    let files = entries.iter().filter(|entry| entry.kind == Kind::File);
    let mut file_sizes: Vec<u64> = files.map(|entry| entry.size).collect();
    let mut largest_recoded = None;
    for entry in entries {
        for (key, value) in &entry.attributes {
            match (blueprint.profile.format().attribute(key), value) {
                (Ok(own), Value::Text(text)) if own.kind == SettingKind::Text => {
                    file_sizes.push(2 * text.len() as u64);
                }
                // It changes how content is stored, which for a moment takes room for both forms.
                (Ok(own), Value::Flag(true)) if own.is_extension => {
                    file_sizes.push(entry.size / 8);
                    largest_recoded = largest_recoded.max(Some(entry.size));
                }
                _ => {}
            }
        }
    }
    file_sizes.extend(largest_recoded);
    Census { file_sizes, dir_sizes, spare_entries: 0 }
}
