//! The numbers by which the kernel knows files. Most of the formats have none that lasts.

use std::collections::HashMap;

use fsref_spec::{Name, Path, Refusal};
use fuser::INodeNo;

/// A name in a directory.
pub type Place = (INodeNo, Name);

/// A number stays with its file through moves, and is never used again.
#[derive(Default)]
pub struct Inodes {
    places: HashMap<INodeNo, Place>,
    numbers: HashMap<Place, INodeNo>,
    given: u64,
}

impl Inodes {
    /// The inode number of the entry at `place`. Assigns one if the entry has none yet.
    pub fn number(&mut self, place: Place) -> INodeNo {
        *self.numbers.entry(place).or_insert_with_key(|place| {
            self.given += 1;
            let inode = INodeNo(INodeNo::ROOT.0 + self.given);
            self.places.insert(inode, place.clone());
            inode
        })
    }

    pub fn known(&self, place: &Place) -> Option<INodeNo> {
        self.numbers.get(place).copied()
    }

    pub fn parent(&self, inode: INodeNo) -> INodeNo {
        self.places.get(&inode).map_or(INodeNo::ROOT, |(parent, _)| *parent)
    }

    pub fn path(&self, mut inode: INodeNo) -> Result<Path, Refusal> {
        let mut names = Vec::new();
        while inode != INodeNo::ROOT {
            let (parent, name) = self.places.get(&inode).ok_or(Refusal::NotFound)?;
            names.push(name);
            inode = *parent;
        }
        Ok(names.into_iter().rfold(Path::root(), |path, name| path.join(name)))
    }

    pub fn path_of(&self, (parent, name): &Place) -> Result<Path, Refusal> {
        Ok(self.path(*parent)?.join(name))
    }

    pub fn remove(&mut self, inode: INodeNo) {
        self.places.remove(&inode).and_then(|place| self.numbers.remove(&place));
    }

    /// Nothing may have a number at `to`.
    pub fn rename(&mut self, from: &Place, to: Place) {
        if let Some(inode) = self.numbers.remove(from) {
            self.places.insert(inode, to.clone());
            self.numbers.insert(to, inode);
        }
    }
}
