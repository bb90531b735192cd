//! Generated cases: a geometry and a list of steps.
//!
//! A step holds choices, not paths. It becomes operations only when it is played, against what the
//! model then holds, so most operations are sensible and a shrunk case still is.

mod bulk;
mod choice;
mod dice;
mod scenario;
mod step;
mod swarm;
mod values;

use std::collections::BTreeMap;

use arbitrary::Arbitrary;
pub(crate) use bulk::ballast;
use choice::Scene;
pub(crate) use choice::{COLLIDING_NAMES, has_directories, longest_name, name_of_length};
pub(crate) use dice::Dice;
use fsref_model::{Model, Strictness};
use fsref_spec::{Blueprint, Op, Path, Profile};
use proptest::prelude::*;
use step::Step;
use swarm::Swarm;

/// `mkfs` options, each as its text.
pub(crate) type Options = BTreeMap<String, String>;

/// The choices that make a geometry.
#[derive(Clone, Copy, Debug, Default, Arbitrary)]
pub struct Layout {
    /// For each `mkfs` option, which of its examples; 0 is the default.
    options: [u8; 12],
    /// How far above the smallest volume.
    room: u16,
}

/// A geometry and the steps to take on it.
#[derive(Clone, Debug)]
pub struct Case {
    /// The profile.
    pub profile: Profile,
    /// Whether the volume may have our extensions.
    pub extensions: bool,
    /// The geometry.
    pub layout: Layout,
    /// The features that its steps choose from.
    pub swarm: Swarm,
    /// The steps.
    pub steps: Vec<Step>,
    /// Options that its volume has, whatever the geometry says.
    pub(crate) options: Options,
}

/// Cases for `profile`, leaning towards edges, long names, full disks and fragmentation.
pub fn cases(profile: Profile, extensions: bool) -> impl Strategy<Value = Case> {
    let layout =
        (any::<[u8; 12]>(), any::<u16>()).prop_map(|(options, room)| Layout { options, room });
    let swarm = any::<u64>().no_shrink().prop_map(Swarm);
    let steps = prop::collection::vec(step::steps(), 1..48);
    (layout, swarm, steps).prop_map(move |(layout, swarm, steps)| Case {
        profile,
        extensions,
        layout,
        swarm,
        steps,
        options: Options::new(),
    })
}

impl Case {
    /// The volume that it runs on.
    pub fn blueprint(&self) -> Blueprint {
        let mut blueprint = Blueprint::new(self.profile, 0);
        for (key, value) in &self.options {
            blueprint = blueprint.clone().with(key, value).unwrap_or(blueprint);
        }
        let choices = self.profile.format().options.iter().zip(self.layout.options);
        for (option, choice) in choices.filter(|(option, _)| !self.options.contains_key(option.key))
        {
            let examples = values::of_option(option);
            let example = (usize::from(choice) % (examples.len() + 1))
                .checked_sub(1)
                .filter(|_| self.extensions || !option.is_extension);
            let chosen =
                example.and_then(|index| blueprint.clone().with(option.key, examples[index]).ok());
            blueprint = chosen.filter(|chosen| smallest(chosen).is_some()).unwrap_or(blueprint);
        }
        let mut blueprint = smallest(&blueprint).unwrap_or(blueprint);
        if let (Ok(model), None) = (Model::new(&blueprint), blueprint.fixed_size()) {
            // Mostly small, to fill up. Sometimes large, for tables of several blocks.
            let room = u64::from(self.layout.room);
            let blocks = room / 4 % [24, 100, 700, 4400][(room % 4) as usize];
            blueprint.size += blocks * model.usage().block_size + room % 3 * 256;
        }
        blueprint
    }

    /// The operations of `step`, on a volume that is as `model` says. `recent` is the path that was
    /// used last, and is kept up to date.
    pub fn ops(
        &self,
        step: &Step,
        model: &Model,
        strictness: Strictness,
        recent: &mut Option<Path>,
    ) -> Vec<Op> {
        let scene = Scene {
            model,
            entries: model.entries(),
            swarm: self.swarm,
            recent: recent.take(),
            has_rulings: strictness == Strictness::Reference,
        };
        let mut ops = step.ops(&scene);
        ops.retain(|op| self.extensions || !self.is_extension(op));
        *recent = ops.iter().flat_map(Op::paths).last().cloned().or(scene.recent);
        ops
    }

    fn is_extension(&self, op: &Op) -> bool {
        matches!(op, Op::Set { key, .. } if self.profile.format().attribute(key).is_ok_and(|known| known.is_extension))
    }
}

/// `blueprint` at the smallest size that its format takes, in whole sectors.
pub(crate) fn smallest(blueprint: &Blueprint) -> Option<Blueprint> {
    let mut sized = blueprint.clone();
    let mut fits = |sectors: u64| {
        sized.size = sectors * 512;
        Model::new(&sized).is_ok()
    };
    let mut high = (0..30).map(|shift| 1 << shift).find(|&sectors| fits(sectors))?;
    let mut low = high / 2;
    while high - low > 1 {
        let middle = low.midpoint(high);
        *(if fits(middle) { &mut high } else { &mut low }) = middle;
    }
    sized.size = high * 512;
    Some(sized)
}
