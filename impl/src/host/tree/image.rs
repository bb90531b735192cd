//! Another image as a source. Its files are copied aside first, so it may be the very image that is
//! being replaced.

use std::fs::File;
use std::io::{self, Seek};
use std::sync::Arc;

use fsref_spec::partition::SECTOR_SIZE;
use fsref_spec::{Attributes, Caller, Kind, Path, Profile, Value};

use super::{Entry, Origin, Pack, Tree};
use crate::host::Content;
use crate::host::convert::{Subject, load_through};
use crate::host::input::Version;
use crate::storage::device::{Device, FileDevice, Wait};
use crate::storage::host_file::FileId;
use crate::{Context, Error, Hint, Item, Located, Result, Volume};

/// What an image is read for.
pub struct Rebuild<'a> {
    /// That of the new volume.
    pub profile: Profile,
    pub content: Content,
    /// Whose passphrase opens encrypted files.
    pub caller: &'a Caller,
    pub wait: Wait,
}

/// What a volume has besides its files and directories.
#[derive(Default)]
pub struct Belongings {
    pub profile: Option<Profile>,
    pub label: Option<String>,
    pub boot_sector: Vec<u8>,
    /// Those that hold anything, as they are stored.
    pub slots: Vec<(&'static str, Vec<u8>)>,
    pub root_attributes: Attributes,
}

impl Tree<'_> {
    pub(super) fn add_image(
        &mut self,
        name: &std::path::Path,
        file: File,
        rebuild: &Rebuild,
    ) -> Result<()> {
        let blame = |error| match error {
            Error::NoVolume(why) => {
                let why = format!("is no directory, no tar file and no image of ours: {why}");
                Error::Host(name.to_owned(), io::Error::other(why))
            }
            Error::Host(..) => error,
            other => Error::Host(name.to_owned(), io::Error::other(other)),
        };
        self.copy_image(name, file, rebuild).map_err(blame)
    }

    fn copy_image(&mut self, name: &std::path::Path, file: File, rebuild: &Rebuild) -> Result<()> {
        // The image that is being replaced is already held, and a pipe's copy is ours alone.
        let id = FileId::of(&file.metadata()?);
        let is_shared =
            id != self.image && std::fs::metadata(name).is_ok_and(|named| FileId::of(&named) == id);
        let device = match is_shared {
            true => FileDevice::read_in_turn(name, rebuild.wait)?,
            false => FileDevice::new(file)?,
        };
        let device = Arc::new(device);
        let located = Located::find(device.clone(), &Hint::default())?;
        let mut volume = located.open(Context::fixed(0))?;
        volume.context().caller.passphrase = rebuild.caller.passphrase.clone();
        let mut survey = volume.survey_content()?;
        survey.problems.pop().map_or(Ok(()), Err)?;

        let is_raw = located.profile().format() == rebuild.profile.format();
        let content = if is_raw { Content::Raw } else { rebuild.content };
        let (items, mut copy) = (self.chosen(survey.items), tempfile::tempfile()?);
        let mut places = Vec::new();
        for item in &items {
            let start = copy.stream_position()?;
            if item.stat.kind == Kind::File {
                let read =
                    |volume: &mut Volume, sink: &mut dyn io::Write| volume.copy_item(item, sink);
                load_through(&mut volume, Subject::File(&item.path), &mut copy, content, read)?;
            }
            places.push((start, copy.stream_position()? - start));
        }
        let version = Version::of(&copy.metadata()?);
        let pack = Arc::new(Pack { name: name.to_owned(), file: copy, version, is_raw });
        for (Item { path, stat, .. }, (offset, size)) in items.into_iter().zip(places) {
            let modified = stat.attributes.get("modified").and_then(Value::as_time);
            let (kind, origin) = (stat.kind, Origin::Packed(pack.clone(), offset));
            let attributes = settable(located.profile(), stat.attributes);
            self.insert(Entry { path, kind, size, modified, attributes, origin })?;
        }
        self.belongings = belongings(&mut volume)?;
        if located.window.follows_boot_sector() {
            self.belongings.boot_sector = vec![0; SECTOR_SIZE as usize];
            let start = located.window.start_with_boot_sector();
            device.read_at(start, &mut self.belongings.boot_sector)?;
        }
        self.warnings.extend(volume.take_warnings());
        Ok(())
    }

    /// `items` has parents first.
    fn chosen(&self, mut items: Vec<Item>) -> Vec<Item> {
        let mut left_out = std::collections::BTreeSet::new();
        items.retain(|item| {
            let is_left_out = self.selection.excludes(&item.path, item.stat.kind)
                || item.path.split().is_some_and(|(dir, _)| left_out.contains(&dir));
            left_out.extend(is_left_out.then(|| item.path.clone()));
            !is_left_out
        });
        items
    }
}

/// Without those that only follow from others, such as the counts of a quota.
fn settable(profile: Profile, mut attributes: Attributes) -> Attributes {
    attributes.retain(|key, _| profile.format().attribute(key).is_ok());
    attributes
}

fn belongings(volume: &mut Volume) -> Result<Belongings> {
    let (profile, mut slots) = (volume.profile(), Vec::new());
    for &slot in profile.format().slots {
        match volume.read_slot(slot) {
            // This volume has no such slot.
            Err(error) if error.refusal().is_some() => {}
            Ok(blank) if blank.iter().all(|&byte| byte == 0) => {}
            bytes => slots.push((slot, bytes?)),
        }
    }
    Ok(Belongings {
        profile: Some(profile),
        label: volume.properties()?.get("label").and_then(Value::as_text).map(str::to_owned),
        boot_sector: Vec::new(),
        slots,
        root_attributes: settable(profile, volume.stat(&Path::root())?.attributes),
    })
}
