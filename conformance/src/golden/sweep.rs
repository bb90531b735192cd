//! Invalid images that follow from a volume's map: each pointer and number at its nearest wrong
//! values, each kind of block marked free, and each kind of checksum spoilt.
//!
//! The core images have each fault early in a small volume. These have it in the last place of its
//! kind, deep in the tree and past the first block of the allocation map.

use std::collections::BTreeSet;
use std::sync::Arc;

use fsref_impl::{Context, Located, Map, MemoryDevice, Region, Role, Stance, Window};
use fsref_spec::{Block, Field, Path, Profile, Severity, Shape};

use super::editor::Editor;
use super::recipe::{confirm_fault, parse};
use super::series::{Baked, Planned, Series};
use super::stocked::{Shelf, varied};
use super::{Truth, cookbook, translate};
use crate::samples::{Files, Geometry, Options, as_stored, stored};
use crate::{Broke, Script};

/// The places of one kind that are tried, from the last.
const PLACES_TRIED: usize = 3;

/// The directories above the files that come last.
const DEPTH: usize = 12;

/// A way to make one thing wrong.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Spoil {
    PastTheEnd,
    OwnBlock,
    OtherFile,
    AllocationMap,
    OneMore,
    OneLess,
    HighBit,
    MarkedFree,
    Checksum,
    /// The last block of the last region of this name that has another owner.
    Into(&'static str),
    Zero,
    LowFlag,
}

impl Spoil {
    const OF_FIELDS: [Self; 9] = [
        Self::PastTheEnd,
        Self::OwnBlock,
        Self::OtherFile,
        Self::AllocationMap,
        Self::OneMore,
        Self::OneLess,
        Self::HighBit,
        Self::Zero,
        Self::LowFlag,
    ];

    /// Its word in a topic, and its end of a sentence.
    fn words(self) -> (String, String) {
        let (word, ending) = match self {
            Self::Into(name) => return (format!("into-{name}"), format!("names another's {name}")),
            Self::Zero => ("zero", "is 0"),
            Self::LowFlag => ("low-flag", "has its lowest bit flipped"),
            Self::PastTheEnd => ("past-the-end", "names the first block past the volume's end"),
            Self::OwnBlock => ("own-block", "names the block that it is in"),
            Self::OtherFile => ("other-file", "names the last block of another file"),
            Self::AllocationMap => ("allocation-map", "names a block of the allocation map"),
            Self::OneMore => ("one-more", "is one too high"),
            Self::OneLess => ("one-less", "is one too low"),
            Self::HighBit => ("high-bit", "has its highest bit set"),
            Self::MarkedFree => ("marked-free", "is marked free"),
            Self::Checksum => ("checksum", "has a flipped bit in its checksum"),
        };
        (word.to_owned(), ending.to_owned())
    }

    fn suits(self, shape: Shape) -> bool {
        match self {
            Self::OneMore | Self::OneLess => matches!(shape, Shape::Number | Shape::Decimal),
            Self::LowFlag => shape == Shape::Flags,
            Self::HighBit | Self::Zero => matches!(shape, Shape::Number | Shape::Pointer),
            _ => matches!(shape, Shape::Pointer | Shape::Decimal),
        }
    }

    /// The wrong value for a field that lies at `at` and holds `old`.
    fn value(self, editor: &Editor, at: u64, field: Field, old: u64) -> Option<u64> {
        let (grid, mut regions) = (editor.grid(), editor.map.regions.iter());
        let last_block = |region: &Region| grid.block_at(region.range().end - 1);
        let block = match self {
            Self::OneMore => return old.checked_add(1),
            Self::OneLess => return old.checked_sub(1),
            Self::HighBit => return Some(old | 1 << (8 * field.size - 1)),
            Self::Zero => return Some(0),
            Self::LowFlag => return Some(old ^ 1),
            Self::Into(name) => {
                let owner = &editor.map.at(at)?.owner;
                regions
                    .rfind(|region| region.name == name && region.owner != *owner)
                    .and_then(last_block)
            }
            Self::PastTheEnd => Some(grid.blocks.end()),
            Self::OwnBlock => grid.block_at(at),
            Self::OtherFile => {
                regions.find(|region| region.role == Role::Content).and_then(last_block)
            }
            _ => regions.find(|region| region.role == Role::Allocation).and_then(last_block),
        };
        block.map(|block| block.0)
    }
}

/// A kind of place, and what is done to it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Guess {
    region: &'static str,
    field: Option<&'static str>,
    /// `volume`, `directory` or `file`.
    owner: &'static str,
    spoil: Spoil,
}

/// The valid volume that every guess starts from.
struct Base {
    profile: Profile,
    image: Arc<MemoryDevice>,
    map: Map,
    files: Files,
}

fn locate(image: &Arc<MemoryDevice>, profile: Profile, stance: Stance) -> Located {
    Located::assume(Window::new(image.clone(), 0, None), profile).under(stance)
}

impl Base {
    fn owner(&self, path: Option<&Path>) -> &'static str {
        match path.map(|path| self.files.get(path)) {
            None => "volume",
            Some(Some(Some(_))) => "file",
            Some(_) => "directory",
        }
    }

    fn guesses(&self, map: &Map) -> BTreeSet<Guess> {
        let mut guesses = BTreeSet::new();
        let areas = map
            .regions
            .iter()
            .filter(|region| region.layout.is_none() && region.role == Role::Metadata);
        let targets = BTreeSet::from_iter(areas.map(|region| Spoil::Into(region.name)));
        for region in map.regions.iter().filter(|region| region.role != Role::Free) {
            let owner = self.owner(region.owner.as_ref());
            let guess = |field, spoil| Guess { region: region.name, field, owner, spoil };
            if let Some(layout) = region.layout {
                for field in layout.fields {
                    let spoils = Spoil::OF_FIELDS
                        .into_iter()
                        .chain(targets.clone())
                        .filter(|spoil| spoil.suits(field.shape));
                    guesses.extend(spoils.map(|spoil| guess(Some(field.name), spoil)));
                }
            } else if !["slack", "checksum"].contains(&region.name) {
                let is_sealed = map.seals.contains(&region.range());
                guesses.insert(guess(None, Spoil::MarkedFree));
                guesses.extend(is_sealed.then(|| guess(None, Spoil::Checksum)));
            }
        }
        guesses
    }

    /// The offset of each place that `guess` is about, with its field, from the last.
    fn places(&self, guess: Guess, map: &Map) -> Vec<(u64, Option<Field>)> {
        let is_meant = |region: &&Region| {
            region.name == guess.region && self.owner(region.owner.as_ref()) == guess.owner
        };
        let mut places = Vec::new();
        for region in map.regions.iter().filter(is_meant) {
            let fields = region.fields().filter(|(_, field)| Some(field.name) == guess.field);
            places.extend(fields.map(|(at, field)| (at, Some(field))));
            places.extend(guess.field.is_none().then(|| (region.range().end - 1, None)));
        }
        places.into_iter().rev().take(PLACES_TRIED).collect()
    }

    /// The image for the first place at which `guess` breaks just one rule, and that an error.
    fn bake(&self, guess: Guess, stance: Stance) -> Result<Option<Baked>, Broke> {
        let sound = Arc::new((*self.image).clone());
        let map = match stance.readings().next() {
            None => self.map.clone(),
            Some(_) if !translate(&sound, self.profile, stance)? => return Ok(None),
            Some(_) => locate(&sound, self.profile, stance).map()?.1,
        };
        for (at, field) in self.places(guess, &map) {
            let image = Arc::new((*sound).clone());
            self.spoil(&Editor::new(&image, map.clone()), guess.spoil, at, field);
            let located = locate(&image, self.profile, stance);
            let report = located.check()?;
            // What a bad checksum hides only looks leaked, so there is nothing to tidy.
            if let Some(worst) = report.worst_finding()
                && worst.rule.severity == Severity::Error
                && worst.rule.binds_everyone()
                && (guess.spoil == Spoil::Checksum
                    || confirm_fault(&located, worst.rule, worst.offset).is_ok())
            {
                let truth = Truth::Invalid(worst.rule, worst.offset);
                return Ok(Some(Baked { image: (*image).clone(), truth }));
            }
        }
        Ok(None)
    }

    fn spoil(&self, editor: &Editor, spoil: Spoil, at: u64, field: Option<Field>) {
        let spot = editor.spot(at);
        if let Some(field) = field {
            if let Some(value) = spoil.value(editor, at, field, spot.get(field)) {
                spot.set(field, value);
            }
        } else if spoil == Spoil::Checksum {
            spot.damage(0x80);
        } else if let Some(block) = editor.grid().block_at(at) {
            (cookbook(self.profile).mark_free)(editor, block.0);
        }
    }
}

impl Base {
    /// A varied tree, far down and past the allocation map's first block, and the format's furniture.
    fn new(series: &Series) -> Result<Self, Broke> {
        let (profile, (options, script)) = (series.profile, cookbook(series.profile).furniture);
        let own = options.split_whitespace().filter_map(|option| option.split_once('='));
        let mut options = Options::from_iter(own.map(|(key, value)| (key.into(), value.into())));
        options.extend(series.options.clone());
        let geometry = Geometry::all(profile, &options)?.remove(0);
        let files = as_stored(varied(&geometry, DEPTH), profile)?;
        let first_block = Block(geometry.edges.map_span.map_or(0, |span| span + 11));
        let image = Shelf { geometry, first_block }.stock(&files)?;
        let located = locate(&image, profile, Stance::default());
        let mut volume = located.open_writable(Context::fixed(2))?;
        for op in parse(profile, "", script)?.ops {
            volume.apply(&op)?.map_err(|refusal| format!("{}: {refusal}", Script::line(&op)))?;
        }
        Ok(Self { profile, image, map: located.map()?.1, files: stored(&located)? })
    }
}

pub(super) fn plans(series: &Series) -> Result<Vec<Planned>, Broke> {
    let base = match Base::new(series) {
        Err(_) if !series.options.is_empty() => return Ok(Vec::new()),
        made => Arc::new(made?),
    };
    let plans = base.guesses(&base.map).into_iter().map(|guess| {
        let (word, ending) = guess.spoil.words();
        let what =
            [Some(guess.region), guess.field].into_iter().flatten().collect::<Vec<_>>().join(".");
        let topic = format!("{what}-of-{}-{word}", guess.owner).replace(',', "").replace(' ', "-");
        let (about, base) = (format!("A {}'s `{what}` {ending}.", guess.owner), base.clone());
        let bake = move |stance| Ok(base.bake(guess, stance)?.map(|baked| (baked, None)));
        let mut plan = Planned::new(series, ("fields", &topic, &about), bake);
        (plan.is_valid, plan.is_tentative) = (false, true);
        plan
    });
    Ok(plans.collect())
}
