//! What every format offers for reading, and the walk over a whole tree.

use std::collections::HashSet;
use std::rc::Rc;

use serde_json::{Map, Value};

use crate::disk::Disk;
use crate::error::{Result, ensure};
use crate::shared_bugs::*;

/// The most bytes that are copied at once. A multiple of every power-of-two block size.
pub const CHUNK: u64 = 1 << 20;

/// Far above the 4,096 bytes of a valid path: it only bounds the memory for a damaged volume.
const LONGEST_PATH: usize = 16 * 1024;

/// A file or directory.
#[derive(Clone)]
pub struct Node {
    pub name: Vec<u8>,
    pub is_dir: bool,
    /// What the format finds the node by. No two nodes of a valid volume share it.
    pub id: u64,
}

/// Where bytes of a file come from.
#[derive(Clone)]
pub enum Origin {
    Hole,
    /// The volume, from this byte on.
    Stored(u64),
    /// A chunk that was compressed in the volume, from this byte of it on.
    Unpacked(Rc<[u8]>, u64),
}

impl Origin {
    pub fn advanced(&self, by: u64) -> Origin {
        match self {
            Origin::Hole => Origin::Hole,
            Origin::Stored(at) => Origin::Stored(at + by),
            Origin::Unpacked(chunk, at) => Origin::Unpacked(chunk.clone(), at + by),
        }
    }
}

/// A run of a file's bytes.
pub struct Piece {
    pub origin: Origin,
    pub length: u64,
}

impl Piece {
    pub fn is_hole(&self) -> bool {
        matches!(self.origin, Origin::Hole)
    }

    pub fn stored_at(&self) -> Option<u64> {
        if let Origin::Stored(at) = self.origin { Some(at) } else { None }
    }

    fn goes_on_at(&self, next: &Origin) -> bool {
        match (&self.origin, next) {
            (Origin::Hole, Origin::Hole) => true,
            (Origin::Stored(at), Origin::Stored(next)) => at + self.length == *next,
            _ => false,
        }
    }
}

/// Where a file's bytes lie, in order.
#[derive(Default)]
pub struct Content {
    pieces: Vec<Piece>,
    pub size: u64,
}

impl Content {
    pub fn push(&mut self, origin: Origin, length: u64) {
        self.size += length;
        match self.pieces.last_mut() {
            Some(last) if last.goes_on_at(&origin) => last.length += length,
            _ => self.pieces.push(Piece { origin, length }),
        }
    }

    /// Adds a block or an extent of the volume, as far as a file of `size` bytes reaches into it.
    pub fn push_stored(&mut self, at: u64, room: u64, size: u64) {
        self.push(Origin::Stored(at), room.min(size - self.size));
    }

    /// The part of the content from `offset` on, in pieces of at most `CHUNK` bytes.
    pub fn range(&self, offset: u64, length: u64) -> Vec<Piece> {
        let end = offset.saturating_add(length);
        let (mut parts, mut start) = (Vec::new(), 0);
        for piece in &self.pieces {
            let stop = end.min(start + piece.length);
            for from in (offset.max(start)..stop).step_by(CHUNK as usize) {
                let origin = piece.origin.advanced(from - start);
                parts.push(Piece { origin, length: CHUNK.min(stop - from) });
            }
            start += piece.length;
        }
        parts
    }

    pub fn all(&self) -> Vec<Piece> {
        self.range(0, self.size)
    }
}

pub type Attributes = Map<String, Value>;

/// An open volume of any format.
pub trait Volume {
    fn disk(&self) -> &Disk;
    fn root(&self) -> Result<Node>;
    fn children(&self, dir: &Node) -> Result<Vec<Node>>;
    fn content(&self, file: &Node) -> Result<Content>;
    fn attributes(&self, node: &Node) -> Result<Attributes>;

    fn size(&self, file: &Node) -> Result<u64> {
        Ok(self.content(file)?.size)
    }

    fn read(&self, piece: &Piece) -> Result<Vec<u8>> {
        let length = piece.length as usize;
        match &piece.origin {
            Origin::Hole => Ok(vec![0; length]),
            Origin::Stored(at) => self.disk().read(*at, piece.length),
            Origin::Unpacked(chunk, at) => Ok(chunk[*at as usize..][..length].to_vec()),
        }
    }
}

/// The attributes for those of the named bits that `flags` has.
pub fn flag_attributes(flags: u64, names: &[(u64, &str)]) -> Attributes {
    let set = names.iter().filter(|(bit, _)| flags & bit != 0);
    set.map(|(_, name)| ((*name).to_owned(), true.into())).collect()
}

/// A node and its place in the tree.
pub struct Entry {
    /// From the root, with a leading `/`. The root's is empty.
    pub path: Vec<u8>,
    pub node: Node,
    /// The index of its directory's entry. The root is its own parent.
    pub parent: usize,
}

fn is_valid_name(name: &[u8]) -> bool {
    let is_dots = name == b"." || (name == b".." && !DOT_DOT_ACCEPTED.on());
    let has_slash = name.contains(&b'/') && !SLASH_ACCEPTED.on();
    !(name.is_empty() || is_dots || has_slash || name.contains(&0))
}

/// Every node, the root first and each directory before what it holds. Fails on what is an error
/// in every format: an invalid name, a name that is given twice, and a node that is met twice.
pub fn walk(volume: &dyn Volume) -> Result<Vec<Entry>> {
    let root = volume.root()?;
    let mut met = HashSet::from([root.id]);
    let mut entries = vec![Entry { path: Vec::new(), node: root, parent: 0 }];
    let mut to_visit = vec![(0, 0)];
    while let Some((parent, depth)) = to_visit.pop() {
        if (DEPTH_32.on() && depth >= 32) || (CHECKS_EIGHT_LEVELS.on() && depth >= 8) {
            continue;
        }
        let mut names = HashSet::new();
        let children = volume.children(&entries[parent].node)?;
        for node in children.into_iter().take(DIRECTORY_OF_1024.cap(usize::MAX, 1024)) {
            if DOTS_BY_PREFIX.on() && node.name.starts_with(b"..") {
                continue;
            }
            if NAME_OF_PARENT_IS_CYCLE.on() && node.is_dir && node.name == entries[parent].node.name
            {
                continue;
            }
            ensure(is_valid_name(&node.name), "a name is invalid")?;
            ensure(names.insert(comparable(&node)), "a directory has a name twice")?;
            if DUPLICATES_ONLY_ADJACENT.on() {
                names = HashSet::from([comparable(&node)]);
            }
            ensure(met.insert(node.id), "a file or directory is linked twice")?;
            let path = [&entries[parent].path[..], b"/", &node.name].concat();
            ensure(path.len() <= LONGEST_PATH, "a path is too long")?;
            if node.is_dir {
                to_visit.push((entries.len(), depth + 1));
            }
            entries.push(Entry { path, node, parent });
        }
    }
    Ok(entries)
}

/// What two entries of one directory must differ in.
fn comparable(node: &Node) -> (Vec<u8>, bool) {
    let name = DUPLICATES_IGNORE_CASE.swap(node.name.clone(), node.name.to_ascii_lowercase());
    (name, DUPLICATES_PER_KIND.on() && node.is_dir)
}

/// Counts the bytes that are read, since cross-linked files could else be endlessly many.
pub struct Budget(u64);

impl Budget {
    pub fn new(volume: &dyn Volume) -> Budget {
        // An XOS image may be shorter than its 4 MiB.
        Budget(volume.disk().length.max(4 << 20))
    }

    pub fn spend(&mut self, piece: &Piece) -> Result<()> {
        let stored = piece.stored_at().map_or(0, |_| piece.length);
        ensure(stored <= self.0, "the files hold more than the volume")?;
        self.0 -= stored;
        Ok(())
    }
}
