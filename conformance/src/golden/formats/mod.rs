//! The images that take knowledge of one format: its unusual shapes, and a breach of each rule.

mod afs;
mod exos;
mod kos;
mod wlfs;
mod xos;

use fsref_spec::Profile;

use super::recipe::Recipe;

struct Cookbook {
    format: &'static str,
    /// The options that give the smallest blocks.
    smallest_blocks: &'static str,
    /// How the topics begin of the common images that rest on a ruling in this format.
    optional_shapes: &'static [&'static str],
    recipes: fn() -> Vec<Recipe>,
}

static COOKBOOKS: &[Cookbook] =
    &[exos::COOKBOOK, wlfs::COOKBOOK, kos::COOKBOOK, xos::COOKBOOK, afs::COOKBOOK];

fn cookbook(profile: Profile) -> Option<&'static Cookbook> {
    COOKBOOKS.iter().find(|book| book.format == profile.format().name)
}

pub(super) fn smallest_blocks(profile: Profile) -> &'static str {
    cookbook(profile).map_or("", |book| book.smallest_blocks)
}

pub(super) fn optional_shapes(profile: Profile) -> &'static [&'static str] {
    cookbook(profile).map_or(&[], |book| book.optional_shapes)
}

pub(super) fn recipes(profile: Profile) -> impl Iterator<Item = Recipe> {
    let all = cookbook(profile).into_iter().flat_map(|book| (book.recipes)());
    let own =
        all.filter(move |recipe| recipe.dialect.is_none_or(|dialect| dialect == profile.dialect()));
    own.map(move |recipe| Recipe {
        options: format!("{} {}", smallest_blocks(profile), recipe.options),
        ..recipe
    })
}
