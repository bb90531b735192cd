//! Golden images: small volumes with known content or one known fault, the same on every run and
//! machine.

mod attributes;
mod common;
mod editor;
mod formats;
mod recipe;
pub(crate) mod samples;
mod set;
mod stocked;
mod sweep;

use std::io;
use std::path::Path;
use std::sync::{Arc, OnceLock};

use editor::Editor;
pub(crate) use formats::test_data;
use fsref_impl::host::Replacement;
use fsref_impl::{Device, Hint, InterpretationHints, Located, MemoryDevice, Window};
use fsref_spec::{Profile, Rule, Tree};
use serde_json::json;
pub use set::GoldenSet;
pub(crate) use set::Planned;
use sha2::{Digest, Sha256};

use crate::Broke;
use crate::tree::Files;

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
    pub expected: Expected,
    hints: InterpretationHints,
    files: OnceLock<Files>,
}

/// What a golden image holds.
#[derive(Clone, Debug)]
pub enum Expected {
    /// It is valid, and this is all that is in it.
    Valid(Tree),
    /// It breaks this one rule, in the bytes at this offset.
    Invalid(&'static Rule, u64),
}

impl Golden {
    /// Its volume, read as its writer meant it.
    pub(crate) fn located(&self) -> Result<Located, Broke> {
        let located = Located::find(Arc::new(self.image.clone()), &Hint::profile(self.profile))?;
        Ok(located.under(self.hints))
    }

    /// All that a valid one holds, as it is stored.
    pub(crate) fn files(&self) -> Result<&Files, Broke> {
        if let Some(files) = self.files.get() {
            return Ok(files);
        }
        let files = crate::tree::stored(&self.located()?)?;
        Ok(self.files.get_or_init(|| files))
    }

    /// Its file name, without the extension.
    pub fn name(&self) -> String {
        format!("{:02}-{}", self.number, self.topic)
    }

    /// `valid` or `invalid`.
    pub fn folder(&self) -> &'static str {
        if matches!(self.expected, Expected::Valid(_)) { "valid" } else { "invalid" }
    }

    /// What `NAME.json` holds.
    pub fn manifest(&self) -> serde_json::Value {
        let mut manifest = match &self.expected {
            Expected::Valid(tree) => {
                json!({ "offset": tree.offset, "tree": tree.tree, "optional": self.is_optional })
            }
            Expected::Invalid(rule, offset) => {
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

/// The volume that begins at the first byte of an image of ours.
fn locate(image: &Arc<MemoryDevice>, profile: Profile, hints: InterpretationHints) -> Located {
    Located::assume(Window::new(image.clone(), 0, None), profile).under(hints)
}

/// Rewrites a volume of ours as a writer of `hints` would have made it. `false` if such a writer
/// cannot hold its tree.
pub(crate) fn translate(
    image: &Arc<MemoryDevice>,
    profile: Profile,
    hints: InterpretationHints,
) -> Result<bool, Broke> {
    let is_taken = |reading| hints.readings().any(|taken| taken == reading);
    let mut due =
        test_data(profile).translators.iter().filter(|(reading, _)| is_taken(*reading)).peekable();
    if due.peek().is_none() {
        return Ok(true);
    }
    let map = locate(image, profile, InterpretationHints::default()).map()?.1;
    let editor = Editor::new(image, map);
    Ok(due.all(|(_, translator)| translator(&editor)))
}
