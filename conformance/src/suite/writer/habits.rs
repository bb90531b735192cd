//! What a writer chooses for itself: its readings, and the geometry for a size.

use fsref_impl::{Context, InterpretationHints, Located};
use fsref_spec::{Blueprint, Interpretation, Profile, Severity};

use super::super::interpretations::hints_of;
use super::inspect::{expected, locate, tree_fault};
use super::orders::{Order, lines, order};
use super::{Writer, size_with_room};
use crate::Broke;
use crate::generate::smallest;
use crate::images::samples::Geometry;
use crate::process::Ending;
use crate::tree::Files;

/// Block sizes at which a volume may have to be larger than any ordinary one needs.
const LARGE_BLOCKS: [u64; 4] = [8 << 10, 16 << 10, 32 << 10, 64 << 10];

pub(super) struct Habits {
    /// The smallest volume that it is asked for.
    pub least_size: u64,
    pub hints: InterpretationHints,
}

/// A size that is large enough whichever ordinary block size the writer chooses.
pub(super) fn least_size(profile: Profile) -> u64 {
    let options = profile.format().options.iter();
    let choices =
        options.flat_map(|option| option.examples.iter().map(|example| (option.key, example)));
    let blueprints = choices.filter_map(|(key, example)| {
        smallest(&Blueprint::new(profile, 0).with(key, example).ok()?)
    });
    let sizes = blueprints.map(|blueprint| blueprint.size).filter(|&size| size < 256 << 20);
    sizes.max().unwrap_or(0).next_multiple_of(512 << 10)
}

/// An image that the writer made, which is gone when this is dropped.
pub(super) struct Specimen {
    pub located: Located,
    _dir: tempfile::TempDir,
}

impl Specimen {
    /// Its geometry, if we can make such a one.
    pub fn geometry(&self) -> Option<Geometry> {
        let usage = self.located.open(Context::fixed(0)).ok()?.usage().ok()?;
        Geometry::with_blocks(self.located.profile(), usage.block_size)
    }
}

impl Writer<'_> {
    /// Its image of `files` at `size`, if it makes one. The cases say what is wrong if not.
    pub(super) fn specimen(&self, files: &Files, size: u64) -> Result<Option<Specimen>, Broke> {
        let (dir, profile) = (tempfile::tempdir()?, self.judging.profile);
        let asked = Geometry::new(profile, &self.judging.options)?.blueprint;
        let size = asked.fixed_size().unwrap_or(size);
        let plain: Order = order("basics", "empty", "", []);
        let made = self.maker.make(self.judging, &plain, files, size, dir.path())?;
        let located =
            locate(&made.image, profile).ok().filter(|_| made.run.ending == Ending::Succeeded);
        Ok(located.map(|located| Specimen { located, _dir: dir }))
    }
}

impl Habits {
    pub fn learn(writer: &Writer) -> Self {
        let least_size = Self::least_size(writer);
        let (profile, judging) = (writer.judging.profile, writer.judging);
        if judging.failing == Severity::Note {
            return Self { least_size, hints: InterpretationHints::OUR_RULINGS };
        }
        let shown = Self::readings(writer, least_size).unwrap_or_default();
        judging.learn(shown.iter().copied());
        Self { least_size, hints: hints_of(profile, &shown) }
    }

    /// A writer that refuses the ordinary size gets a larger one, if its blocks need that.
    fn least_size(writer: &Writer) -> u64 {
        let profile = writer.judging.profile;
        let asked =
            Geometry::new(profile, &writer.judging.options).map_or(0, |own| own.blueprint.size);
        let ordinary = least_size(profile).max(asked);
        let specimen =
            |least| writer.specimen(&Files::new(), size_with_room(least, &Files::new())).ok()?;
        let larger =
            LARGE_BLOCKS.into_iter().filter_map(|size| Geometry::with_blocks(profile, size));
        let mut larger = larger
            .map(|geometry| geometry.blueprint.size)
            .filter(|&size| size > 2 * ordinary)
            .peekable();
        if larger.peek().is_none() || specimen(ordinary).is_some() {
            return ordinary;
        }
        let needed = larger.find_map(specimen).and_then(|made| made.geometry());
        ordinary.max(needed.map_or(0, |geometry| geometry.blueprint.size))
    }

    /// The readings that its image of a small tree shows.
    fn readings(writer: &Writer, least_size: u64) -> Result<Vec<&'static Interpretation>, Broke> {
        let profile = writer.judging.profile;
        if profile.format().readings.is_empty() {
            return Ok(Vec::new());
        }
        let paths = ["a", "b", "c", "d/a", "d/b", "d/c", "d/e/a", "f/a"].into_iter();
        let sizes =
            (1..).map(|index| index * 2000).zip(paths).filter(|_| writer.maker.takes_files());
        let files = crate::tree::tree(sizes.map(|(size, path)| lines(path, size)));
        let Some(made) = writer.specimen(&files, size_with_room(least_size, &files))? else {
            return Ok(Vec::new());
        };
        let (shown, files) = (made.located.check()?.readings, expected(files, profile));
        // Some readings show only to one who knows what the files hold, or that this is no accident.
        let is_open =
            |more: &&&Interpretation| shown.iter().all(|known| known.ruling != more.ruling);
        let with_one_more = profile
            .format()
            .readings
            .iter()
            .filter(is_open)
            .map(|&more| [&shown[..], &[more]].concat());
        let under = |readings: &[_]| made.located.clone().under(hints_of(profile, readings));
        let has_the_tree = |readings: &Vec<_>| {
            tree_fault(&under(readings), &files).is_ok_and(|fault| fault.is_none())
        };
        let is_clean = |readings: &&Vec<_>| {
            under(readings).check().is_ok_and(|report| report.worst() <= Some(Severity::Note))
        };
        let fitting =
            Vec::from_iter([shown.clone()].into_iter().chain(with_one_more).filter(has_the_tree));
        Ok(fitting.iter().find(is_clean).or(fitting.first()).unwrap_or(&shown).clone())
    }
}
