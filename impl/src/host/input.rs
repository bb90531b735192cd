//! A host file that is being stored, which someone may change meanwhile.

use std::fs::{self, File, Metadata};
use std::io::{self, Read, Seek};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use super::scan::{PIPE, special};
use crate::{Error, Result, Volume};

/// Files under /proc and /sys give a size of 0 or one page, whatever they hold.
const TRUSTED_ABOVE: u64 = 64 << 10;

/// What a change to a file's content changes too.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Version {
    pub len: u64,
    modified: Option<SystemTime>,
}

impl Version {
    pub fn of(file: &Metadata) -> Self {
        Self { len: file.len(), modified: file.modified().ok() }
    }

    fn ensure_current(self, file: &File) -> io::Result<()> {
        if self == Self::of(&file.metadata()?) { Ok(()) } else { Err(changed()) }
    }
}

fn changed() -> io::Error {
    io::Error::other("it changed while it was read")
}

/// Reads one version of a file. If the file is another by its last byte, that read fails.
#[derive(Debug)]
pub(super) struct Unchanged {
    file: File,
    version: Version,
    left: u64,
}

impl Unchanged {
    pub fn new(file: File, version: Version) -> Self {
        Self { file, version, left: version.len }
    }

    /// For a file that is said to be empty, of which no byte would ever be read.
    pub fn ensure_empty(mut self) -> io::Result<()> {
        match self.file.read(&mut [0])? {
            0 => Ok(()),
            _ => Err(io::Error::other("it was empty when it was listed, and now has content")),
        }
    }
}

impl Read for Unchanged {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let wanted = self.left.min(buffer.len() as u64) as usize;
        if wanted == 0 {
            return Ok(0);
        }
        let count = self.file.read(&mut buffer[..wanted])?;
        self.left -= count as u64;
        match (count, self.left) {
            (0, _) => Err(changed()),
            (_, 0) => self.version.ensure_current(&self.file).map(|()| count),
            _ => Ok(count),
        }
    }
}

/// A host file that is ready to be stored.
///
/// A pipe is read to its end when it is opened. So open it before the image, as whatever fills the
/// pipe may need the image first.
#[derive(Debug)]
pub struct Input {
    pub(super) name: PathBuf,
    pub(super) reader: Unchanged,
    /// Of the file itself, where `reader` may have a copy.
    original: Option<Metadata>,
}

impl Input {
    /// Opens `source`. `-` is standard input.
    pub fn open(source: &Path) -> Result<Self> {
        let opened = if source.as_os_str() == "-" {
            copy_of(io::stdin().lock()).map(|copy| (copy, fs::metadata("/dev/stdin").ok()))
        } else {
            open_file(source).map(|(reader, original)| (reader, Some(original)))
        };
        let (reader, original) = opened.map_err(Error::host(source))?;
        Ok(Self { name: source.to_owned(), reader, original })
    }

    pub(super) fn len(&self) -> u64 {
        self.reader.version.len
    }

    pub(super) fn ensure_outside(&self, volume: &Volume) -> Result<()> {
        match self.original.as_ref().is_some_and(|file| volume.lies_in(file)) {
            true => Err(is_the_image(&self.name)),
            false => Ok(()),
        }
    }
}

pub(super) fn is_the_image(file: &Path) -> Error {
    Error::Host(file.to_owned(), io::Error::other("is the image itself"))
}

fn open_file(source: &Path) -> io::Result<(Unchanged, Metadata)> {
    match special(fs::metadata(source)?.file_type()) {
        None | Some(PIPE) => {}
        Some(what) => return Err(io::Error::other(format!("is {what}, not a file"))),
    }
    let file = File::open(source)?;
    let found = file.metadata()?;
    let version = Version::of(&found);
    let reader = if found.is_dir() {
        return Err(io::Error::other("is a directory; `mkfs --from` stores a tree"));
    } else if !found.is_file() {
        copy_of(file)?
    } else if version.len > TRUSTED_ABOVE {
        Unchanged::new(file, version)
    } else {
        let copy = copy_of(&file)?;
        version.ensure_current(&file)?;
        copy
    };
    Ok((reader, found))
}

fn copy_of(mut stream: impl Read) -> io::Result<Unchanged> {
    let mut copy = tempfile::tempfile()?;
    io::copy(&mut stream, &mut copy)?;
    copy.rewind()?;
    let version = Version::of(&copy.metadata()?);
    Ok(Unchanged::new(copy, version))
}
