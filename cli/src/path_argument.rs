//! A path in a volume as the user typed it: as its bytes, or as a listing printed it.

use clap::builder::{OsStringValueParser, TypedValueParser};
use fsref_impl::Volume;
use fsref_spec::text::unescape;
use fsref_spec::{Invalid, Kind, Name, Path, Refusal};

use crate::failure::{Failure, Result};

/// A path argument, with the same meaning as in a shell. Every command gets its paths from here.
#[derive(Clone)]
pub struct PathArgument {
    steps: Vec<Step>,
    has_slash: bool,
    /// True if a name may also be written with the escapes that a listing prints.
    reads_escapes: bool,
}

/// One component of a path.
#[derive(Clone)]
enum Step {
    Name(Name),
    /// `.`
    Here,
    /// `..`
    Up,
}

impl PathArgument {
    /// Parses a path, which need not be UTF-8.
    pub fn parse(bytes: &[u8]) -> std::result::Result<Self, Invalid> {
        if !(1..=Path::MAX_BYTES).contains(&bytes.len()) {
            let most = Path::MAX_BYTES;
            return Err(Invalid::new(format!(
                "a path must not be empty or longer than {most} bytes"
            )));
        }
        let mut steps = Vec::new();
        for part in bytes.split(|&byte| byte == b'/').filter(|part| !part.is_empty()) {
            steps.push(match part {
                b"." => Step::Here,
                b".." => Step::Up,
                name => Step::Name(Name::new(name)?),
            });
        }
        Ok(Self { steps, has_slash: bytes.ends_with(b"/"), reads_escapes: true })
    }

    /// Parses a path without interpreting escapes, as in a script.
    pub fn literal(text: &str) -> std::result::Result<Self, Invalid> {
        Ok(Self { reads_escapes: false, ..Self::parse(text.as_bytes())? })
    }

    pub fn parser() -> impl TypedValueParser<Value = Self> {
        OsStringValueParser::new().try_map(|text| Self::parse(text.as_encoded_bytes()))
    }

    /// The path as typed, for use when there is no volume to look it up in.
    pub fn as_typed(&self) -> Path {
        self.steps.iter().fold(Path::root(), |path, step| match step {
            Step::Name(name) => path.join(name),
            Step::Here => path,
            Step::Up => parent(&path),
        })
    }

    /// The path of something that is there, or of a file that is to be made.
    pub fn resolve(&self, volume: &mut Volume) -> Result<Path> {
        let path = self.walk(volume, ensure_directory)?;
        if self.has_slash {
            ensure_directory(volume, &path)?;
        }
        Ok(path)
    }

    /// Like [`Self::resolve`], but a trailing slash may also name a directory that does not exist
    /// yet.
    pub fn path(&self, volume: &mut Volume) -> Result<Path> {
        let path = self.walk(volume, ensure_directory)?;
        if self.has_slash && volume.kind(&path).is_ok() {
            ensure_directory(volume, &path)?;
        }
        Ok(path)
    }

    /// The path of an entry to remove or move.
    pub fn removable(&self, volume: &mut Volume) -> Result<Path> {
        let path = self.resolve(volume)?;
        if self.ends_in_dots() {
            let why = "a path that ends in . or .. cannot be removed or moved";
            return Err(Failure::fault(format!("{path}: {why}")));
        }
        Ok(path)
    }

    /// The new path of `from` when it is moved to this path.
    pub fn destination_of(&self, from: &Path, volume: &mut Volume) -> Result<Path> {
        let to = self.path(volume)?;
        let Some((_, name)) = from.split().filter(|_| self.has_slash || self.ends_in_dots()) else {
            return Ok(to);
        };
        // As in a shell, `mv /old/ /new/` renames a directory if there is no /new.
        if volume.kind(from)? == Kind::Dir && volume.kind(&to).is_err() {
            return Ok(to);
        }
        ensure_directory(volume, &to)?;
        Ok(to.join(&name))
    }

    /// Creates this directory and any missing parents.
    pub fn make_directories(&self, volume: &mut Volume) -> Result<()> {
        let path = self.walk(volume, |volume, dir| Ok(volume.mkdir_all(dir)?))?;
        Ok(volume.mkdir_all(&path)?)
    }

    fn ends_in_dots(&self) -> bool {
        matches!(self.steps.last(), Some(Step::Here | Step::Up))
    }

    /// Resolves each component in turn. Calls `enter` with the path before each `.` and `..`. A
    /// name that is not in the volume is used as typed.
    fn walk(
        &self,
        volume: &mut Volume,
        enter: fn(&mut Volume, &Path) -> Result<()>,
    ) -> Result<Path> {
        let mut path = Path::root();
        for step in &self.steps {
            path = match step {
                Step::Name(name) if self.reads_escapes => entry(volume, &path, name)?,
                Step::Name(name) => path.join(name),
                Step::Here => enter(volume, &path).map(|()| path)?,
                Step::Up => enter(volume, &path).map(|()| parent(&path))?,
            };
        }
        Ok(path)
    }
}

/// The parent directory. The root is its own parent.
fn parent(path: &Path) -> Path {
    path.split().map_or_else(Path::root, |(dir, _)| dir)
}

fn ensure_directory(volume: &mut Volume, path: &Path) -> Result<()> {
    match volume.kind(path)? {
        Kind::Dir => Ok(()),
        Kind::File => Err(Failure::fault(format!("{path}: {}", Refusal::NotADirectory))),
    }
}

/// The entry of `dir` whose real name or escaped name is `typed`.
fn entry(volume: &mut Volume, dir: &Path, typed: &Name) -> Result<Path> {
    let literal = dir.join(typed);
    let text = str::from_utf8(typed.as_bytes()).ok().filter(|text| text.contains(['\\', '%']));
    let Some(text) = text else { return Ok(literal) };
    let unescaped =
        unescape(text).and_then(|bytes| Name::new(&bytes).ok()).map(|name| dir.join(&name));
    let printed = unescaped.filter(|path| *path != literal && volume.kind(path).is_ok());
    match (printed, volume.kind(&literal).is_ok()) {
        (Some(printed), true) => Err(ambiguous(&printed, &literal)),
        (Some(printed), false) => Ok(printed),
        (None, true) => Ok(literal),
        (None, false) => Ok(spelled_in_json(volume, dir, &literal)?.unwrap_or(literal)),
    }
}

/// The error for an escaped name that equals another file's real name.
fn ambiguous(printed: &Path, literal: &Path) -> Failure {
    let byte_by_byte = |path: &Path| -> String {
        let show =
            |&byte: &u8| if byte == b'/' { "/".to_owned() } else { format!("\\x{byte:02x}") };
        path.as_bytes().iter().map(show).collect()
    };
    Failure::usage(format!(
        "{printed} is ambiguous: it is the escaped name of one file, and the real name of the file \
         listed as {literal}; type {} or {}",
        byte_by_byte(printed),
        byte_by_byte(literal)
    ))
}

/// The entry of `dir` that JSON spells as `wanted`, with `%XX` for bytes that are not UTF-8.
fn spelled_in_json(volume: &mut Volume, dir: &Path, wanted: &Path) -> Result<Option<Path>> {
    let Ok(survey) = volume.list_tree(dir, 1) else { return Ok(None) };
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
