//! Operations that change nothing.

use std::io::Write;

use fsref_spec::{Attributes, Kind, Name, Path, Refusal, Stat, Usage};

use super::Volume;
use crate::interface::disk::CHUNK;
use crate::interface::driver::{Access, BlockList, Node};
use crate::{Error, Result};

/// The bytes that files may hold beyond twice the volume's size, through holes and compression.
const SPARE_CONTENT: u64 = 256 << 20;

impl Volume {
    /// The kind of `path`: file or directory.
    pub fn kind(&mut self, path: &Path) -> Result<Kind> {
        self.at(path, |volume| Ok(volume.trail(path)?.kind))
    }

    /// Describes a file or directory.
    pub fn stat(&mut self, path: &Path) -> Result<Stat> {
        self.at(path, |volume| {
            let trail = volume.trail(path)?;
            volume.stat_node(trail.last(), trail.kind)
        })
    }

    /// The blocks of a file. `None` for a directory, and in a format that has no block lists.
    pub fn block_list(&mut self, path: &Path) -> Result<Option<BlockList>> {
        self.at(path, |volume| match volume.trail(path)? {
            trail if trail.kind == Kind::File => {
                volume.driver.block_list(&mut volume.disk, trail.last())
            }
            _ => Ok(None),
        })
    }

    /// The names in a directory, sorted.
    pub fn list(&mut self, path: &Path) -> Result<Vec<Name>> {
        self.at(path, |volume| {
            let dir = volume.reach(path, Kind::Dir, Access::Read)?;
            let (entries, damage) = volume.entries(dir.last())?;
            let mut names: Vec<Name> = entries.into_iter().map(|entry| entry.name).collect();
            names.sort_unstable();
            damage.map_or(Ok(names), Err)
        })
    }

    /// Reads from `offset` of a file into `buffer`. Returns the number of bytes read.
    pub fn read(&mut self, path: &Path, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        self.at(path, |volume| {
            let file = volume.reach(path, Kind::File, Access::Read)?.last();
            let left = volume.driver.size(&mut volume.disk, file)?.saturating_sub(offset);
            let len = left.min(buffer.len() as u64) as usize;
            let mut done = 0;
            while done < len {
                done += volume.read_some(file, offset + done as u64, &mut buffer[done..len])?;
            }
            Ok(len)
        })
    }

    /// The whole content of a file.
    pub fn get(&mut self, path: &Path) -> Result<Vec<u8>> {
        let mut content = Vec::new();
        self.copy_to(path, &mut content)?;
        Ok(content)
    }

    /// Streams a file to `sink`. If the file is damaged, `sink` gets all before the damage.
    pub fn copy_to(&mut self, path: &Path, sink: &mut dyn Write) -> Result<()> {
        self.at(path, |volume| {
            let file = volume.reach(path, Kind::File, Access::Read)?.last();
            let size = volume.driver.size(&mut volume.disk, file)?;
            let allowed =
                if size <= volume.content_limit() { size } else { volume.disk.store.size() };
            volume.stream((path, file), size, allowed, sink)
        })
    }

    /// The free space.
    pub fn usage(&mut self) -> Result<Usage> {
        self.revive()?;
        Ok(Usage {
            block_size: self.disk.grid.block_size,
            free_blocks: self.disk.allocator.free_blocks(&mut self.disk.store)?,
            free_entries: self.driver.free_entries(),
        })
    }

    /// The number of blocks in the volume, used or free.
    pub fn block_count(&self) -> u64 {
        self.disk.grid.blocks.len
    }

    /// The length of the longest ASCII file name that the volume accepts.
    pub fn longest_name(&self) -> usize {
        let fits = |&len: &usize| {
            self.driver.check_name(&Name::from_bytes_lossy(&vec![b'a'; len]), Kind::File).is_ok()
        };
        Vec::from_iter(1..=Path::MAX_BYTES).partition_point(fits)
    }

    /// The properties that the format records for the whole volume.
    pub fn properties(&mut self) -> Result<Attributes> {
        self.revive()?;
        self.driver.properties(&mut self.disk)
    }

    /// Warns about data that a copy of the files would need to recreate this disk, but lacks.
    pub(crate) fn warn_of_what_files_lack(&mut self) -> Result<()> {
        for warning in self.driver.left_out_of_files(&mut self.disk)? {
            self.warn(warning);
        }
        Ok(())
    }

    /// Reads a whole code slot.
    pub fn read_slot(&mut self, slot: &str) -> Result<Vec<u8>> {
        self.ensure_slot(slot)?;
        self.revive()?;
        self.driver.read_slot(&mut self.disk, slot)
    }

    /// Limits the bytes that one file, or all files of one listing, may claim. The default is twice
    /// the volume's size plus 256 MiB, so that a small image cannot keep a reader busy for ever.
    pub fn limit_content(&mut self, bytes: u64) {
        self.content_limit = Some(bytes);
    }

    pub(super) fn content_limit(&self) -> u64 {
        self.content_limit
            .unwrap_or(self.disk.store.size().saturating_mul(2).saturating_add(SPARE_CONTENT))
    }

    pub(super) fn ensure_slot(&self, slot: &str) -> Result<()> {
        let known = self.profile().ensure_slot(slot);
        known.map_err(|why| Error::refused(Refusal::Unsupported, why.to_string()))
    }

    pub(super) fn stat_node(&mut self, node: Node, kind: Kind) -> Result<Stat> {
        let size = if kind == Kind::File { self.driver.size(&mut self.disk, node)? } else { 0 };
        Ok(Stat { kind, size, attributes: self.driver.attributes(&mut self.disk, node)? })
    }

    /// Streams a file. A size past the limit may be damage, so the first `allowed` bytes are still
    /// read.
    pub(super) fn stream(
        &mut self,
        (path, file): (&Path, Node),
        claimed: u64,
        allowed: u64,
        sink: &mut dyn Write,
    ) -> Result<()> {
        let size = claimed.min(allowed);
        let mut buffer = std::mem::take(&mut self.disk.buffer);
        buffer.resize(buffer.len().max(size.min(CHUNK) as usize), 0);
        let mut done = 0;
        while done < size {
            let count =
                self.read_some(file, done, &mut buffer[..(size - done).min(CHUNK) as usize])?;
            sink.write_all(&buffer[..count]).map_err(Error::Stream)?;
            done += count as u64;
        }
        self.disk.buffer = buffer;
        if size == claimed { Ok(()) } else { Err(Error::TooMuchContent(path.clone(), claimed)) }
    }

    pub(super) fn read_some(
        &mut self,
        file: Node,
        offset: u64,
        buffer: &mut [u8],
    ) -> Result<usize> {
        if let Some(finding) = self.ambiguous.get(&file) {
            return Err(Error::Corrupt(Box::new(finding.clone())));
        }
        match self.driver.read(&mut self.disk, file, offset, buffer)? {
            0 => Err(Error::Unsupported(format!("the file has no block for byte {offset}"))),
            count => Ok(count),
        }
    }

    /// Runs `operation`, and names `path` in its error.
    pub(super) fn at<T>(
        &mut self,
        path: &Path,
        operation: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        operation(self).map_err(|error| error.at(path))
    }
}
