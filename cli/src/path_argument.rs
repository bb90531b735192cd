//! A path in a volume as the user typed it: as its bytes, or as a listing printed it.

use clap::builder::{OsStringValueParser, TypedValueParser};
use fsref_impl::Volume;
use fsref_spec::text::unescape;
use fsref_spec::{Invalid, Kind, Name, Path, Refusal};

use crate::failure::{Failure, Result, warn};

#[derive(Clone)]
pub struct PathArgument {
    typed: Path,
    /// It ends in a slash, so it stands for a directory.
    pub has_slash: bool,
}

impl PathArgument {
    /// Reads one, which need not be UTF-8.
    pub fn parse(bytes: &[u8]) -> std::result::Result<Self, Invalid> {
        let has_slash = bytes.ends_with(b"/") || bytes.ends_with(b"/.");
        Ok(Self { typed: Path::parse(bytes)?, has_slash })
    }

    pub fn parser() -> impl TypedValueParser<Value = Self> {
        OsStringValueParser::new().try_map(|text| Self::parse(text.as_encoded_bytes()))
    }

    pub fn as_typed(&self) -> &Path {
        &self.typed
    }

    /// The path that it spells. A name that stands for nothing in the volume is taken as typed.
    pub fn path(&self, volume: &mut Volume) -> Result<Path> {
        let mut names = self.typed.names().map(Name::salvage);
        names.try_fold(Path::root(), |dir, name| entry(volume, &dir, &name))
    }

    /// The same, but with a slash it must be that of a directory.
    pub fn resolve(&self, volume: &mut Volume) -> Result<Path> {
        let path = self.path(volume)?;
        if self.has_slash && volume.kind(&path)? != Kind::Dir {
            return Err(Failure::fault(format!("{path}: {}", Refusal::NotADirectory)));
        }
        Ok(path)
    }
}

/// The entry of `dir` that has the name `typed`, or prints so.
fn entry(volume: &mut Volume, dir: &Path, typed: &Name) -> Result<Path> {
    let literal = dir.join(typed);
    let text = str::from_utf8(typed.as_bytes()).ok().filter(|text| text.contains(['\\', '%']));
    let Some(text) = text else { return Ok(literal) };
    let unescaped =
        unescape(text).and_then(|bytes| Name::new(&bytes).ok()).map(|name| dir.join(&name));
    let printed = unescaped.filter(|path| *path != literal && volume.kind(path).is_ok());
    match (printed, volume.kind(&literal).is_ok()) {
        (Some(printed), true) => one_of_two(printed, &literal, volume.is_writable()),
        (Some(printed), false) => Ok(printed),
        (None, true) => Ok(literal),
        (None, false) => Ok(spelled_in_json(volume, dir, &literal)?.unwrap_or(literal)),
    }
}

/// One name prints as the bytes of another. To read the wrong one harms nothing.
fn one_of_two(printed: Path, literal: &Path, is_change: bool) -> Result<Path> {
    let both = format!("{printed} is how one file prints, and the very name of {literal}");
    if !is_change {
        warn(format_args!("{both}; taking the first"));
        return Ok(printed);
    }
    let byte_by_byte = |path: &Path| -> String {
        let show =
            |&byte: &u8| if byte == b'/' { "/".to_owned() } else { format!("\\x{byte:02x}") };
        path.as_bytes().iter().map(show).collect()
    };
    Err(Failure::usage(format!(
        "{both}; type {} or {}",
        byte_by_byte(&printed),
        byte_by_byte(literal)
    )))
}

/// The entry of `dir` that JSON spells as `wanted`, with `%XX` for bytes that are not UTF-8.
fn spelled_in_json(volume: &mut Volume, dir: &Path, wanted: &Path) -> Result<Option<Path>> {
    let Ok(survey) = volume.survey(dir, 1) else { return Ok(None) };
    let in_json = |path: &Path| String::from(path.clone());
    let mut alike = survey
        .items
        .into_iter()
        .map(|item| item.path)
        .filter(|path| in_json(path) == in_json(wanted));
    match (alike.next(), alike.next()) {
        (Some(one), Some(other)) => {
            Err(Failure::usage(format!("{wanted} could be {one} or {other}; type one of those")))
        }
        (only, _) => Ok(only),
    }
}
