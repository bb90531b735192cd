//! The valid images that every format has.

use fsref_model::Model;
use fsref_spec::{Blueprint, Op, Path, Profile};

use super::recipe::Recipe;
use crate::Payload;
use crate::generate::{longest_name, name_of_length};

pub(super) fn recipes(profile: Profile) -> Vec<Recipe> {
    let Ok(model) = Model::new(&Blueprint::new(profile, 4 << 20)) else { return Vec::new() };
    let recipe = |name: String, feature, about: String, ops| Recipe {
        name,
        feature,
        about,
        blueprint: Blueprint::new(profile, 0),
        ops,
    };
    let put =
        |name, len| Op::Put { path: Path::root().join(&name), data: Payload::Lines(1, len).data() };
    let mut recipes =
        vec![recipe("empty".into(), "basics", "A volume with no files.".into(), Vec::new())];
    let block = model.usage().block_size;
    for len in [0, 1, block - 1, block, block + 1] {
        recipes.push(recipe(
            format!("size-{len}"),
            "sizes",
            format!("One file of {len} bytes."),
            vec![put(name_of_length(5), len)],
        ));
    }
    let longest = vec![put(name_of_length(longest_name(&model)), 16)];
    recipes.push(recipe(
        "longest-name".into(),
        "names",
        "A file whose name is as long as can be.".into(),
        longest,
    ));
    recipes
}
