//! The options that a new volume takes from the old.

use fsref_spec::{Blueprint, Run, Value};

use super::Original;
use crate::Result;

/// The option that lists them, in each format that has bad blocks.
pub(super) const BAD_BLOCKS: &str = "bad-clusters";

/// Adds what `blueprint` leaves open. `size` is that of the new volume, if it is known.
pub(in crate::host) fn inherit_options(
    mut blueprint: Blueprint,
    original: &Original,
    size: Option<u64>,
) -> Result<Blueprint> {
    let (old_profile, settings) = (original.image.located.profile(), &original.settings);
    if blueprint.label.is_none() && blueprint.profile.format().has_label {
        blueprint.label.clone_from(&original.label);
    }
    if blueprint.profile.format() != old_profile.format() {
        return Ok(blueprint);
    }
    // The number of a block names the same place only in the same geometry.
    let is_kept = |(key, old): (&String, &Value)| {
        !key.ends_with("-size") || blueprint.options().get(key).is_none_or(|given| given == old)
    };
    let keeps_numbers = blueprint.profile == old_profile && settings.geometry.iter().all(is_kept);
    let bad_blocks = keeps_numbers.then(|| bad_blocks(original, size)).flatten();
    let inherited = settings.geometry.iter().chain(&settings.options);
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

/// Those that lie inside the new volume, as the option lists them.
fn bad_blocks(original: &Original, size: Option<u64>) -> Option<String> {
    let inside = original.image.volume().grid().within(size.unwrap_or(u64::MAX)).blocks;
    let runs = original.settings.bad_blocks.iter().filter_map(|run| run.overlap(inside));
    let list = Vec::from_iter(runs.map(|run: Run| format!("{}-{}", run.start, run.end().0 - 1)));
    (!list.is_empty()).then(|| list.join(","))
}
