//! Golden images: small volumes with known content or one known fault, the same on every run and
//! machine.

mod common;
mod editor;
mod formats;
mod recipe;

use std::io;
use std::path::Path;

use fsref_impl::host::Replacement;
use fsref_impl::{Device, MemoryDevice};
use fsref_spec::{Profile, Rule, Tree};
use rayon::prelude::*;
use serde_json::json;
use sha2::{Digest, Sha256};

use crate::Broke;

/// The passphrase of every encrypted file in a golden image.
pub const PASSPHRASE: &str = "open sesame";

/// One image, and what a correct implementation makes of it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Golden {
    /// Its profile.
    pub profile: Profile,
    /// Its place among the valid or the invalid images of its profile, from the simplest.
    pub number: usize,
    /// What it tests. Unlike the number, this stays as images are added.
    pub topic: String,
    /// The group of like images that it is in.
    pub feature: &'static str,
    /// One sentence on it.
    pub about: String,
    /// Whether reading it takes one of our rulings or extensions, which nobody need follow.
    pub is_optional: bool,
    /// The image.
    pub image: MemoryDevice,
    /// What is in it.
    pub truth: Truth,
}

/// What a golden image holds.
#[derive(Clone, Debug)]
pub enum Truth {
    /// It is valid, and this is all that is in it.
    Valid(Tree),
    /// It breaks this one rule, in the bytes at this offset.
    Invalid(&'static Rule, u64),
}

impl Golden {
    /// Makes every image of `profile`, the valid ones first. The model confirms what a valid one
    /// holds, and the checker that it is valid, or that it breaks its rule where it should.
    pub fn all(profile: Profile) -> Result<Vec<Self>, Broke> {
        let recipes = common::recipes(profile)?.into_iter().chain(formats::recipes(profile));
        let (valid, invalid): (Vec<_>, Vec<_>) =
            recipes.partition(|recipe| recipe.breaks.is_none());
        let numbered: Vec<_> = valid.iter().enumerate().chain(invalid.iter().enumerate()).collect();
        let bake = |(number, recipe): (usize, &recipe::Recipe)| {
            recipe
                .bake(profile, number)
                .map_err(|why| format!("{profile} {}: {why}", recipe.topic).into())
        };
        numbered.into_par_iter().map(bake).collect()
    }

    /// Its file name, without the extension.
    pub fn name(&self) -> String {
        format!("{:02}-{}", self.number, self.topic)
    }

    /// `valid` or `invalid`.
    pub fn folder(&self) -> &'static str {
        if matches!(self.truth, Truth::Valid(_)) { "valid" } else { "invalid" }
    }

    /// What `NAME.json` holds.
    pub fn manifest(&self) -> serde_json::Value {
        let mut manifest = match &self.truth {
            Truth::Valid(tree) => {
                json!({ "offset": tree.offset, "tree": tree.tree, "optional": self.is_optional })
            }
            Truth::Invalid(rule, offset) => {
                json!({ "rule": rule.id, "severity": rule.severity, "offset": offset })
            }
        };
        manifest["format"] = json!(self.profile);
        manifest["feature"] = json!(self.feature);
        manifest["about"] = json!(self.about);
        manifest
    }

    /// A SHA-256 of the image's length and of each 4 KiB page that is not all zero, behind its
    /// offset. It takes no time for the holes of a large image.
    pub fn digest(&self) -> String {
        let mut hasher = Sha256::new_with_prefix(self.image.size().to_le_bytes());
        for (offset, page) in self.image.pages() {
            hasher.update(offset.to_le_bytes());
            hasher.update(page);
        }
        hex::encode(hasher.finalize())
    }

    /// Writes the image and its manifest to `PROFILE/valid/` or `PROFILE/invalid/` below `dir`.
    pub fn save(&self, dir: &Path) -> io::Result<()> {
        let dir = dir.join(self.profile.to_string()).join(self.folder());
        std::fs::create_dir_all(&dir)?;
        self.image.save(dir.join(self.name() + ".img"))?;
        Replacement::write(dir.join(self.name() + ".json"), format!("{:#}\n", self.manifest()))
    }
}
