//! A mounted volume: looking paths up, and the operations that only read.

use std::collections::hash_map::Entry;
use std::collections::{BTreeMap, HashMap};

use serde_json::{Value, json};

use super::Driver;
use crate::disk::Disk;
use crate::error::{Error, Result, refuse_if};
use crate::listing::spell;
use crate::profile::Profile;
use crate::shared_bugs::*;
use crate::volume::{CHUNK, Node, Origin, Volume};

pub const LONGEST_PATH: usize = 4096;

/// The entries of each directory that has been read, by the directory's id.
pub type Names = HashMap<u64, BTreeMap<Vec<u8>, Node>>;

enum Access {
    Reading(Box<dyn Volume>),
    Changing(Box<dyn Driver>),
}

pub struct Mount {
    profile: Profile,
    image: String,
    access: Access,
    pub names: Names,
    has_written: bool,
}

impl Mount {
    pub fn open(profile: Profile, image: &str) -> Result<Mount> {
        let access = if profile.has_driver() {
            Access::Changing(profile.open_driver(Disk::open_to_change(image)?)?)
        } else {
            Access::Reading(profile.open(Disk::open(image, 0)?)?)
        };
        Ok(Mount {
            profile,
            image: image.to_owned(),
            access,
            names: Names::new(),
            has_written: false,
        })
    }

    pub fn volume(&self) -> &dyn Volume {
        match &self.access {
            Access::Reading(volume) => &**volume,
            Access::Changing(driver) => driver.volume(),
        }
    }

    pub fn driver(&mut self) -> Result<&mut dyn Driver> {
        match &mut self.access {
            Access::Reading(_) => Err(Error::Refused("unsupported")),
            Access::Changing(driver) => Ok(&mut **driver),
        }
    }

    pub fn commit(&mut self) -> Result<()> {
        self.has_written = true;
        self.volume().disk().commit()
    }

    pub fn close(&mut self) -> Result<()> {
        if self.has_written {
            self.driver()?.count_mount()?;
            self.commit()?;
        }
        Ok(())
    }

    /// Undoes a half-done operation by starting again from the image, which it has not touched.
    pub fn roll_back(&mut self) -> Result<()> {
        if self.volume().disk().has_staged() {
            let fresh = Mount::open(self.profile, &self.image)?;
            *self = Mount { has_written: self.has_written, ..fresh };
        }
        Ok(())
    }

    pub fn entries(&mut self, dir: &Node) -> Result<&mut BTreeMap<Vec<u8>, Node>> {
        refuse_if(!dir.is_dir, "not-a-directory")?;
        let unread = !self.names.contains_key(&dir.id);
        let children = if unread { self.volume().children(dir)? } else { Vec::new() };
        Ok(match self.names.entry(dir.id) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(new) => {
                new.insert(children.into_iter().map(|node| (node.name.clone(), node)).collect())
            }
        })
    }

    pub fn child(&mut self, dir: &Node, name: &str) -> Result<Option<Node>> {
        let (entries, wanted) = (self.entries(dir)?, name.as_bytes());
        let found = if LOOKUP_BY_PREFIX.on() {
            entries.values().filter(|node| node.name.starts_with(wanted)).min_by_key(|node| node.id)
        } else if LOOKUP_IGNORES_CASE.on() {
            entries.values().find(|node| node.name.eq_ignore_ascii_case(wanted))
        } else if LOOKUP_TWELVE_BYTES.on() {
            entries.values().find(|node| node.name.iter().take(12).eq(wanted.iter().take(12)))
        } else if LOOKUP_BY_HASH_ALONE.on() {
            entries.values().find(|node| crc32fast::hash(&node.name) == crc32fast::hash(wanted))
        } else {
            entries.get(wanted)
        };
        Ok(found.cloned())
    }

    pub fn find(&mut self, path: &str) -> Result<Node> {
        refuse_if(path.len() > LONGEST_PATH, "name-too-long")?;
        let mut node = self.volume().root()?;
        for name in path.split('/').filter(|name| !name.is_empty()) {
            if FILE_IN_PATH_IGNORED.on() && !node.is_dir {
                break;
            }
            node = self.child(&node, name)?.ok_or(Error::Refused("not-found"))?;
        }
        Ok(node)
    }

    pub fn find_file(&mut self, path: &str) -> Result<Node> {
        let node = self.find(path)?;
        refuse_if(node.is_dir, "is-a-directory")?;
        Ok(node)
    }

    pub fn list(&mut self, path: &str) -> Result<Value> {
        let dir = self.find(path)?;
        let names = self.entries(&dir)?.keys().take(LIST_256_NAMES.cap(usize::MAX, 256));
        Ok(json!({"names": names.map(|name| spell(name)).collect::<Vec<_>>()}))
    }

    pub fn stat(&mut self, path: &str) -> Result<Value> {
        let node = self.find(path)?;
        let (kind, size) =
            if node.is_dir { ("dir", 0) } else { ("file", self.volume().size(&node)?) };
        let attributes = self.volume().attributes(&node)?;
        Ok(json!({"stat": {"kind": kind, "size": size, "attributes": attributes}}))
    }

    pub fn read(&mut self, path: &str, offset: u64, length: u64) -> Result<Value> {
        let file = self.find_file(path)?;
        let offset = READ_OFFSET_32_BITS.narrow(offset, 32);
        refuse_if(
            READ_BEHIND_END_REFUSED.on() && offset > self.volume().size(&file)?,
            "invalid-value",
        )?;
        let wraps = READ_END_WRAPS.on() && offset.saturating_add(length) > u32::MAX.into();
        let length = if wraps { 0 } else { length };
        let mut data = Vec::new();
        for mut piece in self.volume().content(&file)?.range(offset, length) {
            if READ_RESTARTS_AT_PIECE.on() && !data.is_empty() {
                piece.origin =
                    piece.stored_at().map_or(piece.origin, |at| Origin::Stored(at + offset % 512));
            }
            data.extend(self.volume().read(&piece)?);
            if READ_STOPS_AT_GAP.on() && piece.length < CHUNK {
                break;
            }
        }
        data.truncate(READ_LENGTH_16_BITS.narrow(data.len() as u64, 16) as usize);
        Ok(json!({"data": hex::encode(data)}))
    }

    pub fn statfs(&mut self) -> Result<Value> {
        let driver = self.driver()?;
        let (block_size, free_blocks) = (driver.block_size(), driver.free_blocks());
        Ok(json!({"usage": {"block_size": block_size, "free_blocks": free_blocks}}))
    }
}
