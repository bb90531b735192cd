//! A path in a volume as the user typed it.

use clap::builder::{OsStringValueParser, TypedValueParser};
use fsref_impl::Volume;
use fsref_spec::{Invalid, Kind, Path, Refusal};

use crate::failure::{Failure, Result};

#[derive(Clone)]
pub struct PathArgument {
    pub path: Path,
    /// It ends in a slash, so it stands for a directory.
    pub has_slash: bool,
}

impl PathArgument {
    /// Reads one, which need not be UTF-8.
    pub fn parser() -> impl TypedValueParser<Value = Self> {
        OsStringValueParser::new().try_map(|text| {
            let bytes = text.as_encoded_bytes();
            let has_slash = bytes.ends_with(b"/") || bytes.ends_with(b"/.");
            Ok::<_, Invalid>(Self { path: Path::parse(bytes)?, has_slash })
        })
    }

    /// The path, which with a slash must be that of a directory.
    pub fn resolve(&self, volume: &mut Volume) -> Result<&Path> {
        if self.has_slash && volume.kind(&self.path)? != Kind::Dir {
            return Err(Failure::fault(format!("{}: {}", self.path, Refusal::NotADirectory)));
        }
        Ok(&self.path)
    }
}
