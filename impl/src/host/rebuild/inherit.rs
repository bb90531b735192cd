//! The options that a new volume takes from the old.

use fsref_spec::{Blueprint, Run, Value};

use super::Original;
use crate::Result;

/// The option that lists bad blocks, in each format that has them.
pub(super) const BAD_BLOCKS: &str = "bad-clusters";

/// The degree to which the new volume follows the layout of the old.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::host) enum Geometry {
    Same,
    /// The tables go to their usual place, and a smaller volume may have smaller blocks.
    Fitted,
}

/// Adds what `blueprint` leaves open. `size` is that of the new volume, if it is known.
pub(in crate::host) fn inherit_options(
    mut blueprint: Blueprint,
    original: &Original,
    size: Option<u64>,
    geometry: Geometry,
) -> Result<Blueprint> {
    let (old_profile, settings) = (original.image.located.profile(), &original.settings);
    if blueprint.label.is_none() && blueprint.profile.format().has_label {
        blueprint.label.clone_from(&original.label);
    }
    if blueprint.profile.format() != old_profile.format() {
        return Ok(blueprint);
    }
    let block_size = format!("{}-size", old_profile.format().unit);
    let shrinks = size.is_some_and(|size| size < original.extent.end - original.extent.start);
    let is_free = |key: &str| {
        geometry == Geometry::Fitted && (key.ends_with("-at") || (shrinks && key == block_size))
    };
    // The number of a block names the same place only in the same geometry.
    let given = blueprint.options().get(&block_size);
    let keeps_numbers = blueprint.profile == old_profile
        && !is_free(&block_size)
        && (given.is_none() || given == settings.geometry.get(&block_size));
    let bad_blocks = keeps_numbers.then(|| bad_blocks(original, size)).flatten();
    let inherited =
        settings.geometry.iter().filter(|(key, _)| !is_free(key)).chain(&settings.options);
    let inherited = inherited.map(|(key, value)| (key.as_str(), typed(value)));
    for (key, text) in inherited.chain(bad_blocks.map(|list| (BAD_BLOCKS, list))) {
        if !blueprint.options().contains_key(key) {
            blueprint = blueprint.with(key, &text)?;
        }
    }
    Ok(blueprint)
}

fn typed(value: &Value) -> String {
    value.as_text().map_or_else(|| value.to_string(), str::to_owned)
}

/// The bad blocks inside the new volume, as the option's text.
fn bad_blocks(original: &Original, size: Option<u64>) -> Option<String> {
    let inside = original.image.volume().grid().within(size.unwrap_or(u64::MAX)).blocks;
    let runs = original.settings.bad_blocks.iter().filter_map(|run| run.overlap(inside));
    let list = Vec::from_iter(runs.map(|run: Run| format!("{}-{}", run.start, run.end().0 - 1)));
    (!list.is_empty()).then(|| list.join(","))
}
