//! One file between the host and a volume, converted where the format stores text as words.

use std::io::{Read, Write};

use fsref_spec::{Conversion, Name, Path, Profile, Refusal};

use super::Input;
use crate::{Error, Result, Volume};

/// Above any file of a format that converts, and any slot.
const CONVERTED_BYTES: u64 = 16 << 20;

/// Whether content passes through the format's conversion.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Content {
    /// Text on the host, and whatever the format makes of text in the volume.
    #[default]
    Converted,
    /// The same bytes on both sides.
    Raw,
}

impl Content {
    /// What happens to the content of a file of `profile`, if anything does.
    pub fn conversion(self, profile: Profile) -> Option<Conversion> {
        profile.format().conversion.filter(|_| self == Self::Converted)
    }
}

/// Stores the host file `source` at `path`. A pipe is read to its end first.
pub fn put(
    volume: &mut Volume,
    source: &std::path::Path,
    path: &Path,
    content: Content,
) -> Result<()> {
    Input::open(source)?.put(volume, path, content)
}

/// Stores the host file `source` in a code slot.
pub fn put_slot(
    volume: &mut Volume,
    source: &std::path::Path,
    slot: &str,
    content: Content,
) -> Result<()> {
    Input::open(source)?.put_slot(volume, slot, content)
}

impl Input {
    /// Stores it at `path`.
    pub fn put(mut self, volume: &mut Volume, path: &Path, content: Content) -> Result<()> {
        self.ensure_outside(volume)?;
        let len = self.len();
        let stored = put_stream(volume, &mut self.reader, len, path, content);
        stored.map_err(|error| blame_stream(error, &self.name))
    }

    /// Stores it in a code slot.
    pub fn put_slot(mut self, volume: &mut Volume, slot: &str, content: Content) -> Result<()> {
        self.ensure_outside(volume)?;
        let len = self.len();
        let data = converted(content.conversion(volume.profile()), None, &mut self.reader, len);
        volume.write_slot(slot, &data.map_err(|error| blame_stream(error, &self.name))?)
    }
}

/// Writes the file at `path` to `sink`.
pub fn cat(volume: &mut Volume, path: &Path, sink: &mut dyn Write, content: Content) -> Result<()> {
    let conversion = content.conversion(volume.profile());
    load_through(conversion, path, sink, |sink| volume.copy_to(path, sink))
}

/// Writes a code slot to `sink`.
pub fn cat_slot(
    volume: &mut Volume,
    slot: &str,
    sink: &mut dyn Write,
    content: Content,
) -> Result<()> {
    let conversion = content.conversion(volume.profile());
    let copy =
        |sink: &mut dyn Write| sink.write_all(&volume.read_slot(slot)?).map_err(Error::Stream);
    load_through(conversion, &Path::root(), sink, copy)
}

/// Stores the next `len` bytes of `reader` at `path`.
pub fn put_stream(
    volume: &mut Volume,
    reader: &mut dyn Read,
    len: u64,
    path: &Path,
    content: Content,
) -> Result<()> {
    let Some(conversion) = content.conversion(volume.profile()) else {
        return volume.put_from(path, len, reader);
    };
    let name = path.split().map(|(_, name)| name);
    let data = converted(Some(conversion), name.as_ref(), reader, len);
    volume.put(path, &data.map_err(|error| error.at(path))?)
}

/// Gives `sink` the host's form of what `copy` writes, even if `copy` then fails.
pub(super) fn load_through(
    conversion: Option<Conversion>,
    path: &Path,
    sink: &mut dyn Write,
    copy: impl FnOnce(&mut dyn Write) -> Result<()>,
) -> Result<()> {
    let Some(conversion) = conversion else { return copy(sink) };
    let mut stored = Vec::new();
    let copied = copy(&mut stored);
    let name = path.split().map(|(_, name)| name);
    sink.write_all(&(conversion.load)(name.as_ref(), &stored)).map_err(Error::Stream)?;
    copied
}

/// Names the host file in an error of its stream.
pub(super) fn blame_stream(error: Error, file: &std::path::Path) -> Error {
    if let Error::Stream(error) = error { Error::Host(file.to_owned(), error) } else { error }
}

fn converted(
    conversion: Option<Conversion>,
    name: Option<&Name>,
    reader: &mut dyn Read,
    len: u64,
) -> Result<Vec<u8>> {
    if len > CONVERTED_BYTES {
        return Err(Error::refused(Refusal::TooLarge, format!("the source has {len} bytes")));
    }
    let mut bytes = vec![0; len as usize];
    reader.read_exact(&mut bytes).map_err(Error::Stream)?;
    let Some(conversion) = conversion else { return Ok(bytes) };
    (conversion.store)(name, &bytes)
        .map_err(|why| Error::refused(Refusal::InvalidValue, why.to_string()))
}
