//! Golden images: small volumes with known content, the same on every run and machine.

mod common;
mod recipe;

use std::io;
use std::path::Path;

use fsref_impl::{Device, MemoryDevice};
use fsref_spec::{Profile, Tree};
use rayon::prelude::*;
use recipe::Recipe;
use serde::Serialize;
use sha2::{Digest, Sha256};

use crate::Broke;

/// One image, and what a correct implementation makes of it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Golden {
    /// Its file name without the extension: a number that orders from the simplest, and a topic.
    pub name: String,
    /// The feature that it tests.
    pub feature: &'static str,
    /// One sentence on it.
    pub about: String,
    /// The image.
    pub image: MemoryDevice,
    /// All that it holds.
    pub tree: Tree,
}

#[derive(Serialize)]
struct Manifest<'a> {
    about: &'a str,
    #[serde(flatten)]
    tree: &'a Tree,
}

impl Golden {
    /// Makes every image of `profile`. Each is confirmed by the model and the checker.
    pub fn all(profile: Profile) -> Result<Vec<Self>, Broke> {
        let recipes: Vec<Recipe> = common::recipes(profile);
        let numbered = recipes.into_par_iter().enumerate();
        numbered
            .map(|(index, recipe)| {
                recipe.bake(index).map_err(|why| format!("{profile} {}: {why}", recipe.name).into())
            })
            .collect()
    }

    /// The text of `NAME.json`.
    pub fn manifest(&self) -> String {
        let manifest = Manifest { about: &self.about, tree: &self.tree };
        serde_json::to_string_pretty(&manifest).expect("a manifest has only text keys") + "\n"
    }

    /// A SHA-256 of the image's length and of each 4 KiB page that is not all zero, behind its
    /// offset. It takes no time for the holes of a large image.
    pub fn digest(&self) -> String {
        let mut hasher = Sha256::new_with_prefix(self.image.size().to_le_bytes());
        let Ok(()) = self.image.for_each_page(|offset, page| {
            hasher.update(offset.to_le_bytes());
            hasher.update(page);
            Ok::<(), std::convert::Infallible>(())
        });
        hex::encode(hasher.finalize())
    }

    /// Writes the image and its manifest below `dir`.
    pub fn save(&self, dir: &Path) -> io::Result<()> {
        let dir = dir.join(self.tree.format.to_string()).join("valid");
        std::fs::create_dir_all(&dir)?;
        self.image.save(dir.join(format!("{}.img", self.name)))?;
        std::fs::write(dir.join(format!("{}.json", self.name)), self.manifest())
    }
}
