//! Detects a writer's own choices: its interpretations, and its geometry for a given size.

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

/// Block sizes that may need a larger volume than any ordinary block size does.
const LARGE_BLOCKS: [u64; 4] = [8 << 10, 16 << 10, 32 << 10, 64 << 10];

pub(super) struct Habits {
    /// The smallest volume size that the writer is asked for.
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

/// An image that the writer made. Dropping this value deletes the image.
pub(super) struct Specimen {
    pub located: Located,
    _dir: tempfile::TempDir,
}

impl Specimen {
    /// The image's geometry, if we can make a volume with its block size.
    pub fn geometry(&self) -> Option<Geometry> {
        let usage = self.located.open(Context::fixed(0)).ok()?.usage().ok()?;
        Geometry::with_blocks(self.located.profile(), usage.block_size)
    }
}

impl Writer<'_> {
    /// The writer's image of `files` at `size`. `None` if the writer fails, which the cases report.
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

    /// The smallest volume size to ask for. It is raised if the writer refuses the ordinary size
    /// and its blocks need a larger one.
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

    /// The interpretations that the writer's image of a small tree shows.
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
        // Some interpretations can only be detected if we know the files' content, or know that the
        // difference is deliberate.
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
