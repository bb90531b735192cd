//! Finding an AFS file's attributes, slots and chunks by the figures in `spec/pages/afs.md`.

use std::ops::Range;

use crate::image::Image;

pub struct Blocks<'a> {
    image: &'a Image,
    /// Where block 0, the RDB, begins.
    pub origin: u64,
    pub size: u64,
}

impl<'a> Blocks<'a> {
    pub fn of(image: &'a Image) -> Self {
        let reserved = image.number(508, 2);
        let is_named = |&sector: &u64| image.number(reserved * sector + 18, 2) == sector;
        let sector = [512, 1024, 2048, 4096].into_iter().find(is_named).expect("an RDB");
        let origin = reserved * sector;
        Self { image, origin, size: sector * image.number(origin + 16, 1) }
    }

    /// The offset of the block that the pointer at `offset` names.
    pub fn follow(&self, offset: u64) -> Option<u64> {
        let block = self.image.number(offset, 8);
        (block != 0).then_some(self.origin + block * self.size)
    }

    pub fn mdb(&self, name: &str) -> u64 {
        let at = self.image.find(name);
        at - (at - self.origin) % self.size
    }

    /// The body of the attribute entry of type `kind`, if the first MDB has one.
    pub fn attribute(&self, name: &str, kind: u64) -> Option<Range<u64>> {
        let mut at = self.mdb(name) + 48;
        loop {
            let end = at + self.image.number(at, 4);
            match self.image.number(at + 4, 1) {
                0 => return None,
                found if found == kind => return Some(at + 8..end),
                _ => at = end,
            }
        }
    }

    pub fn ddbs(&self, name: &str) -> Vec<u64> {
        let first = self.follow(self.mdb(name) + 32);
        std::iter::successors(first, |ddb| self.follow(ddb + 8)).collect()
    }

    /// The bytes of the blocks that `slots` of a DDB name.
    pub fn named(&self, ddb: u64, slots: Range<u64>) -> Vec<Range<u64>> {
        let starts = slots.filter_map(|slot| self.follow(ddb + 16 + 8 * slot));
        starts.map(|start| start..start + self.size).collect()
    }

    /// The blocks of each chunk of a compressed or encrypted file.
    pub fn chunks(&self, name: &str) -> Vec<Vec<Range<u64>>> {
        let mut chunks = Vec::new();
        for ddb in self.ddbs(name) {
            chunks.extend((0..(self.size / 8 - 4) / 8).map(|n| self.named(ddb, 8 * n..8 * n + 8)));
        }
        let count = self.image.number(self.mdb(name) + 24, 8).div_ceil(8 * self.size - 48);
        chunks.truncate(count as usize);
        chunks
    }
}
