//! What is taken of a source.

use std::str::FromStr;

use fsref_spec::{Invalid, Kind, Path};
use glob::{MatchOptions, Pattern};

/// What becomes of a symbolic link, which no format can store.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Symlinks {
    /// Nothing is stored, and the link is named.
    #[default]
    Refuse,
    /// What it leads to is stored in its place.
    Follow,
    /// It is left out.
    Skip,
}

/// A pattern for what is left out, with `*`, `?`, `[a-z]` and `**`.
///
/// Without a `/` it matches a name at any depth, and with one the path from the top of the source.
/// A `/` at its end does not count as one, and makes it match only directories.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Exclusion {
    pattern: Pattern,
    is_path: bool,
    only_directories: bool,
}

impl FromStr for Exclusion {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let bare = text.trim_end_matches('/');
        let relative = bare.trim_start_matches("./").trim_start_matches('/');
        if relative.is_empty() {
            return Err(Invalid::new(format!("{text:?} matches no name")));
        }
        let pattern =
            Pattern::new(relative).map_err(|why| Invalid::new(format!("{text:?}: {}", why.msg)))?;
        Ok(Self { pattern, is_path: bare.contains('/'), only_directories: bare != text })
    }
}

impl Exclusion {
    fn matches(&self, path: &Path, kind: Kind) -> bool {
        let options = MatchOptions { require_literal_separator: true, ..MatchOptions::new() };
        let part = match self.is_path {
            true => &path.as_bytes()[1..],
            false => path.names().last().unwrap_or_default(),
        };
        (kind == Kind::Dir || !self.only_directories)
            && self.pattern.matches_with(&String::from_utf8_lossy(part), options)
    }
}

/// What is taken of a directory, a tar file or an image.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Selection {
    /// What is left out, with all that is below it.
    pub exclude: Vec<Exclusion>,
    /// What becomes of symbolic links.
    pub symlinks: Symlinks,
    /// Whether the times of files and directories are kept, and their modes as `executable` and
    /// `read-only`. The attributes in an image are always kept.
    pub preserve: bool,
}

impl Selection {
    pub(super) fn excludes(&self, path: &Path, kind: Kind) -> bool {
        self.exclude.iter().any(|exclusion| exclusion.matches(path, kind))
    }
}
