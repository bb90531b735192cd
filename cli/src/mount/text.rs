//! An open file that programs see as text, and that the volume stores as words.
//!
//! Each write is converted and stored before it is answered, since a shell ignores what a close
//! returns. Only a last line that is still incomplete may wait.

use fsref_impl::Volume;
use fsref_impl::host::{self, Content};
use fsref_spec::{Conversion, Invalid, Name, Path, Refusal};

use super::errno::Result;

/// Far above the text of any file that such a format can hold.
const MOST_BYTES: u64 = 16 << 20;

pub struct Text {
    conversion: Conversion,
    /// The text as it was read or written.
    bytes: Vec<u8>,
    /// The words of the stored part of the text, or the reason why the text does not represent
    /// them.
    words: std::result::Result<Vec<u8>, Invalid>,
    /// The reason why the last line, which has no newline yet, is not stored.
    unfinished: Option<Invalid>,
    /// The file's words before it was emptied. Kept until the new content is complete.
    replaced: Option<Vec<u8>>,
}

impl Text {
    pub fn load(volume: &mut Volume, path: &Path, conversion: Conversion) -> Result<Self> {
        let mut bytes = Vec::new();
        host::cat(volume, path, &mut bytes, Content::Converted)?;
        let (name, mut stored) = (name_of(path), volume.get(path)?);
        // Empty words at the end stay as they are.
        let used = stored.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1);
        stored.truncate(used.next_multiple_of(word_size(volume)));
        let words = match (conversion.loss)(name.as_ref(), &stored) {
            Some(loss) => Err(Invalid::new(format!(
                "{path}: a change to its text would change other words too: {loss}; mount with --raw"
            ))),
            None => (conversion.store)(name.as_ref(), &bytes),
        };
        Ok(Self { conversion, bytes, words, unfinished: None, replaced: None })
    }

    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// The words that store it under the name `to`, if they are not those that it has at `from`.
    /// Editors and `rsync` write a program under a temporary name, which is that of data.
    pub fn words_after_move(&self, from: &Path, to: &Path) -> Result<Option<Vec<u8>>> {
        let [old, new] = [from, to].map(|path| self.words_of(path, &self.bytes).ok());
        if old == new {
            return Ok(None);
        }
        self.words.as_ref().map_err(Invalid::clone)?;
        Ok(Some(self.exact_words(to, &self.bytes)?))
    }

    pub fn write(
        &mut self,
        volume: &mut Volume,
        path: &Path,
        offset: u64,
        data: &[u8],
    ) -> Result<()> {
        let (start, end) =
            (within_limit(offset)?, within_limit(offset.saturating_add(data.len() as u64))?);
        let mut bytes = self.bytes.clone();
        bytes.resize(bytes.len().max(end), 0);
        bytes[start..end].copy_from_slice(data);

        let whole_lines = bytes.iter().rposition(|&byte| byte == b'\n').map_or(0, |last| last + 1);
        // More text can complete a line. It cannot fix a NUL, or a string that is too long.
        let may_go_on = whole_lines < bytes.len() && !bytes[whole_lines..].contains(&0);
        let is_malformed = || self.words_of(path, &bytes).is_err();
        let (words, unfinished) = match self.exact_words(path, &bytes) {
            Err(why) if may_go_on && is_malformed() => {
                (self.exact_words(path, &bytes[..whole_lines])?, Some(why))
            }
            words => (words?, None),
        };
        self.store(volume, path, words)?;
        (self.bytes, self.unfinished) = (bytes, unfinished);
        Ok(())
    }

    pub fn truncate(&mut self, volume: &mut Volume, path: &Path, size: u64) -> Result<()> {
        let mut bytes = self.bytes.clone();
        bytes.resize(within_limit(size)?, 0);
        if size == 0 {
            let old = volume.get(path)?;
            volume.put(path, &[])?;
            self.words = Ok(Vec::new());
            self.replaced = self.replaced.take().or((!old.is_empty()).then_some(old));
        } else {
            self.store(volume, path, self.exact_words(path, &bytes)?)?;
        }
        (self.bytes, self.unfinished) = (bytes, None);
        Ok(())
    }

    /// A descriptor is closed or synced, so the last line must be complete.
    pub fn finish(&mut self) -> Result<()> {
        if let Some(why) = &self.unfinished {
            return Err(why.clone().into());
        }
        // A shell closes a descriptor between emptying a file and writing to it.
        if !self.bytes.is_empty() {
            self.replaced = None;
        }
        Ok(())
    }

    /// Gives a file that was emptied its old content again, once the new is refused. Says whether
    /// there was any.
    pub fn restore(&mut self, volume: &mut Volume, path: &Path) -> Result<bool> {
        let Some(old) = self.replaced.take() else { return Ok(false) };
        // There may be no room for both.
        volume.put(path, &[])?;
        volume.put(path, &old)?;
        Ok(true)
    }

    fn words_of(&self, path: &Path, text: &[u8]) -> std::result::Result<Vec<u8>, Invalid> {
        let name = name_of(path);
        let decoded = host::decode_if_program(self.conversion, name.as_ref(), text)?;
        (self.conversion.store)(name.as_ref(), &decoded)
    }

    /// Refuses text of which the words would keep less.
    fn exact_words(&self, path: &Path, text: &[u8]) -> std::result::Result<Vec<u8>, Invalid> {
        let (Conversion { store, load, warnings, .. }, name) = (self.conversion, name_of(path));
        let refuse = |why: &dyn std::fmt::Display| {
            Invalid::new(format!("{path}: this text cannot be stored as it is: {why}"))
        };
        let decoded = host::decode_if_program(self.conversion, name.as_ref(), text)
            .map_err(|why| refuse(&why))?;
        let words = store(name.as_ref(), &decoded).map_err(|why| refuse(&why))?;
        match warnings(name.as_ref(), &decoded).first() {
            Some(loss) if !lines(text).eq(lines(&load(name.as_ref(), &words))) => {
                Err(refuse(&format!("{loss}; `fsref put` can store it with this loss")))
            }
            _ => Ok(words),
        }
    }

    /// A file that grows gets only the words that differ, so that it needs no room for two copies.
    fn store(&mut self, volume: &mut Volume, path: &Path, new: Vec<u8>) -> Result<()> {
        let old = self.words.as_ref().map_err(Invalid::clone)?;
        if new.len() < old.len() {
            volume.put(path, &new)?;
        } else {
            let size = word_size(volume);
            let same = old.chunks(size).zip(new.chunks(size)).take_while(|(old, new)| old == new);
            let start = same.count() * size;
            volume.write(path, start as u64, &new[start..])?;
        }
        self.words = Ok(new);
        Ok(())
    }
}

fn name_of(path: &Path) -> Option<Name> {
    path.split().map(|(_, name)| name)
}

fn word_size(volume: &Volume) -> usize {
    volume.profile().format().words.map_or(1, |words| words.word_size as usize)
}

fn within_limit(size: u64) -> Result<usize> {
    if size <= MOST_BYTES { Ok(size as usize) } else { Err(Refusal::TooLarge.into()) }
}

/// Each line that is not blank, without the spaces around it.
fn lines(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    text.split(|&byte| byte == b'\n').map(<[u8]>::trim_ascii).filter(|line| !line.is_empty())
}
