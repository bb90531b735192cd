//! A host file that is being stored, which someone may change meanwhile.

use std::fs::{self, File, Metadata};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use super::spool::{Spool, seekable_copy};
use super::tree::{PIPE, special};
use crate::{Error, Result, Volume};

/// Files under /proc and /sys give a size of 0 or one page, whatever they hold.
const TRUSTED_ABOVE: u64 = 64 << 10;

/// A file's length and modification time, which reveal a change to its content.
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

/// Reads one version of a file. The read of the last byte fails if the file has changed.
#[derive(Debug)]
pub(super) struct Unchanged {
    file: File,
    version: Version,
    left: u64,
}

impl Unchanged {
    pub fn new(file: File, version: Version) -> Self {
        Self::part(file, version, version.len)
    }

    /// Reads only the next `len` bytes.
    pub fn part(file: File, version: Version, len: u64) -> Self {
        Self { file, version, left: len }
    }

    /// Checks that a file listed as empty is empty, since no byte of it would otherwise be read.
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

/// The bytes of a host file, or a copy of them.
#[derive(Debug)]
pub(super) enum Bytes {
    InFile(Unchanged),
    InMemory(io::Cursor<Vec<u8>>),
    Spooled(Box<Spool>),
}

impl Read for Bytes {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self {
            Self::InFile(file) => file.read(buffer),
            Self::InMemory(bytes) => bytes.read(buffer),
            Self::Spooled(spool) => spool.read(buffer),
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
    pub(super) reader: Bytes,
    /// The metadata of the original file. `reader` may hold a copy.
    original: Option<Metadata>,
}

impl Input {
    /// Opens `source`. `-` is standard input.
    pub fn open(source: &Path) -> Result<Self> {
        let opened = if source.as_os_str() == "-" {
            copy_of(io::stdin().lock(), 0).map(|copy| (copy, fs::metadata("/dev/stdin").ok()))
        } else {
            open_file(source).map(|(reader, original)| (reader, Some(original)))
        };
        let (reader, original) = opened.map_err(Error::host(source))?;
        Ok(Self { name: source.to_owned(), reader, original })
    }

    pub(super) fn len(&self) -> u64 {
        match &self.reader {
            Bytes::InFile(file) => file.version.len,
            Bytes::InMemory(bytes) => bytes.get_ref().len() as u64,
            Bytes::Spooled(spool) => spool.len,
        }
    }

    pub(super) fn original(&self) -> Option<&Metadata> {
        self.original.as_ref()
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

fn open_file(source: &Path) -> io::Result<(Bytes, Metadata)> {
    match special(fs::metadata(source)?.file_type()) {
        None | Some(PIPE) => {}
        Some(what) => return Err(io::Error::other(format!("is {what}, not a file"))),
    }
    let file = File::open(source)?;
    let found = file.metadata()?;
    let version = Version::of(&found);
    let reader = if found.is_dir() {
        return Err(io::Error::other("is a directory; `put -r` stores a tree"));
    } else if !found.is_file() {
        copy_of(file, 0)?
    } else if version.len > TRUSTED_ABOVE {
        Bytes::InFile(Unchanged::new(file, version))
    } else {
        let copy = copy_of(&file, version.len)?;
        version.ensure_current(&file)?;
        copy
    };
    Ok((reader, found))
}

fn copy_of(mut stream: impl Read, likely_len: u64) -> io::Result<Bytes> {
    let mut start = Vec::with_capacity(likely_len as usize + 1);
    if stream.by_ref().take(TRUSTED_ABOVE + 1).read_to_end(&mut start)? as u64 <= TRUSTED_ABOVE {
        return Ok(Bytes::InMemory(io::Cursor::new(start)));
    }
    Ok(Bytes::Spooled(Box::new(Spool::of(start.chain(stream))?)))
}

/// Opens `source`, or for a pipe a copy of all its output. `-` is standard input.
pub(super) fn whole_file(source: &Path, may_be_secret: bool) -> io::Result<File> {
    if source.as_os_str() == "-" {
        return seekable_copy(io::stdin().lock(), may_be_secret);
    }
    let file = File::open(source)?;
    if special(file.metadata()?.file_type()) == Some(PIPE) {
        seekable_copy(file, may_be_secret)
    } else {
        Ok(file)
    }
}
