//! The operations that change a volume, made of a driver's steps.

use super::mount::{LONGEST_PATH, Mount};
use crate::error::{Error, Result, failed, refuse_if};
use crate::field::is_zero;
use crate::shared_bugs::*;
use crate::volume::{Node, Piece};

/// Where a path leads: a directory, a name in it, and what has that name.
struct Place<'a> {
    dir: Node,
    name: &'a str,
    node: Option<Node>,
}

impl Mount {
    fn place<'a>(&mut self, path: &'a str) -> Result<Place<'a>> {
        refuse_if(path.len() > LONGEST_PATH, "name-too-long")?;
        let (dir, name) = path.rsplit_once('/').ok_or_else(|| failed("a path is not absolute"))?;
        refuse_if(name.is_empty(), "is-root")?;
        let dir = self.find(dir)?;
        Ok(Place { node: self.child(&dir, name)?, dir, name })
    }

    fn require_writable(&mut self, node: &Node) -> Result<()> {
        refuse_if(self.driver()?.is_read_only(node)?, "read-only")
    }

    pub fn make(&mut self, path: &str, is_dir: bool) -> Result<Node> {
        let place = self.place(path)?;
        refuse_if(place.node.is_some(), "already-exists")?;
        self.require_writable(&place.dir)?;
        let node = self.driver()?.add(&place.dir, place.name, is_dir)?;
        self.entries(&place.dir)?.insert(node.name.clone(), node.clone());
        Ok(node)
    }

    pub fn put(&mut self, path: &str, data: &[u8]) -> Result<()> {
        refuse_if(path == "/", "is-a-directory")?;
        let file = match self.place(path)?.node {
            Some(node) => node,
            None => self.make(path, false)?,
        };
        refuse_if(file.is_dir, "is-a-directory")?;
        self.require_writable(&file)?;
        if EMPTY_PUT_KEEPS_CONTENT.on() && data.is_empty() {
            return Ok(());
        }
        if REFUSED_PUT_LEAVES_FILE.on() {
            self.commit()?;
        }
        if REFUSED_PUT_EMPTIES_FILE.on() && self.volume().size(&file)? > 0 {
            self.driver()?.resize(&file, 0)?;
            self.commit()?;
        }
        let mut size = data.len() as u64;
        if PUT_NEVER_SHRINKS.on() {
            size = size.max(self.volume().size(&file)?);
        }
        self.driver()?.replace(&file, size)?;
        self.commit()?;
        self.store(&file, 0, data)
    }

    /// Writes at `offset`, or without one at the end.
    pub fn write(&mut self, path: &str, offset: Option<u64>, data: &[u8]) -> Result<()> {
        let file = self.find_file(path)?;
        self.require_writable(&file)?;
        if data.is_empty() && !EMPTY_WRITE_EXTENDS.on() {
            return Ok(());
        }
        let old_size = self.volume().size(&file)?;
        let offset = WRITE_OFFSET_32_BITS.narrow(offset.unwrap_or(old_size), 32);
        let end = offset.checked_add(data.len() as u64).ok_or(Error::Refused("too-large"))?;
        let overlaps = OVERLAPPING_WRITE_ADDS_LENGTH.on() && offset < old_size && old_size < end;
        let end = if overlaps { old_size + data.len() as u64 } else { end };
        let is_cut = WRITE_AT_START_CUTS.on() && offset == 0;
        self.driver()?.resize(&file, if is_cut { end } else { end.max(old_size) })?;
        self.commit()?;
        if !GAP_NOT_ZEROED.on() {
            self.zero(&file, old_size, offset)?;
        }
        self.store(&file, offset, data)
    }

    pub fn truncate(&mut self, path: &str, size: u64) -> Result<()> {
        let file = self.find_file(path)?;
        if !READ_ONLY_TRUNCATED.on() {
            self.require_writable(&file)?;
        }
        let old_size = self.volume().size(&file)?;
        self.driver()?.resize(&file, size)?;
        self.commit()?;
        self.zero(&file, old_size, TRUNCATE_DOES_NOT_ZERO.cap(size, old_size))
    }

    /// Content is written after the commit and not staged, as it can no longer be refused.
    fn store(&self, file: &Node, offset: u64, mut data: &[u8]) -> Result<()> {
        for piece in self.volume().content(file)?.range(offset, data.len() as u64) {
            let (now, later) = data.split_at(piece.length as usize);
            self.write_piece(&piece, now)?;
            data = later;
        }
        Ok(())
    }

    fn zero(&mut self, file: &Node, from: u64, to: u64) -> Result<()> {
        let from =
            OLD_TAIL_NOT_ZEROED.swap(from, from.next_multiple_of(self.driver()?.block_size()));
        for piece in self.volume().content(file)?.range(from, to.saturating_sub(from)) {
            // Writing only where it makes a difference keeps the image sparse.
            if !is_zero(&self.volume().read(&piece)?) {
                self.write_piece(&piece, &vec![0; piece.length as usize])?;
            }
        }
        Ok(())
    }

    fn write_piece(&self, piece: &Piece, bytes: &[u8]) -> Result<()> {
        let at = piece.stored_at().ok_or_else(|| failed("a file has a hole"))?;
        self.volume().disk().write(at, bytes)
    }

    pub fn remove(&mut self, path: &str, is_dir: bool) -> Result<()> {
        refuse_if(path == "/" && !is_dir, "is-a-directory")?;
        let place = self.place(path)?;
        let node = place.node.ok_or(Error::Refused("not-found"))?;
        self.require_replaceable(&node, is_dir)?;
        self.unlink(&place.dir, &node)
    }

    /// Requires a file, or an empty directory.
    fn require_replaceable(&mut self, node: &Node, is_dir: bool) -> Result<()> {
        refuse_if(node.is_dir && !is_dir, "is-a-directory")?;
        let counts = |child: &Node| !(child.is_dir && RMDIR_SEES_ONLY_FILES.on());
        refuse_if(is_dir && self.entries(node)?.values().any(counts), "not-empty")
    }

    fn unlink(&mut self, dir: &Node, node: &Node) -> Result<()> {
        self.require_writable(dir)?;
        self.require_writable(node)?;
        self.driver()?.remove(dir, node)?;
        self.entries(dir)?.remove(&node.name);
        self.names.remove(&node.id);
        Ok(())
    }

    pub fn rename(&mut self, from: &str, to: &str) -> Result<()> {
        let (source, target) = (self.place(from)?, self.place(to)?);
        if MISSING_ONTO_ITSELF_ACCEPTED.on() && from == to {
            return Ok(());
        }
        let node = source.node.ok_or(Error::Refused("not-found"))?;
        if from == to {
            let removes = RENAME_ONTO_ITSELF_REMOVES.on() && !node.is_dir;
            return if removes { self.unlink(&source.dir, &node) } else { Ok(()) };
        }
        let below = to.strip_prefix(from);
        let into_itself =
            below.is_some_and(|rest| rest.starts_with('/') || INTO_ITSELF_BY_PREFIX.on());
        let into_itself = INTO_ITSELF_ONE_LEVEL.swap(into_itself, target.dir.id == node.id);
        refuse_if(node.is_dir && into_itself, "into-itself")?;
        for touched in [&node, &source.dir, &target.dir] {
            self.require_writable(touched)?;
        }
        if node.is_dir && to.len() > from.len() {
            refuse_if(to.len() + self.longest_below(&node)? > LONGEST_PATH, "name-too-long")?;
        }
        if let Some(old) = &target.node {
            let unchecked =
                if old.is_dir { &RENAME_REPLACES_FULL_FOLDER } else { &DIRECTORY_REPLACES_FILE };
            if !(unchecked.on() && node.is_dir) {
                self.require_replaceable(
                    old,
                    node.is_dir || (old.is_dir && FILE_REPLACES_EMPTY_DIRECTORY.on()),
                )?;
            }
            self.unlink(&target.dir, old)?;
        }
        let moved = self.driver()?.relink(&source.dir, &node, &target.dir, target.name);
        let is_too_long = matches!(moved, Err(Error::Refused("name-too-long")));
        if REFUSED_RENAME_LOSES_SOURCE.on() && is_too_long && source.dir.id != target.dir.id {
            self.unlink(&source.dir, &node)?;
            self.commit()?;
        }
        moved?;
        // A move may give the node another id, so what is known of it is forgotten too.
        self.names.remove(&node.id);
        self.names.remove(&target.dir.id);
        if !STALE_NAME_AFTER_MOVE.on() {
            self.names.remove(&source.dir.id);
        }
        Ok(())
    }

    /// The most bytes that a path has behind that of `dir`.
    fn longest_below(&mut self, dir: &Node) -> Result<usize> {
        let (mut longest, mut to_visit) = (0, vec![(dir.clone(), 0)]);
        while let Some((node, length)) = to_visit.pop().filter(|_| longest <= LONGEST_PATH) {
            longest = length.max(longest);
            if node.is_dir {
                let children = self.entries(&node)?.values();
                to_visit.extend(children.map(|c| (c.clone(), length + 1 + c.name.len())));
            }
        }
        Ok(longest)
    }
}
