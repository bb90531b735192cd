//! The metadata blocks of a file or directory, and the attribute entries in them.

use super::bugs::*;
use super::reader::Afs;
use super::{CHECKSUM_SIZE, Field};
use crate::error::{Result, ensure, failed};

pub const ENTRIES_AT: usize = 48;
pub const ENTRY_HEADER: usize = 8;
/// The bit of `FLAGS` for a directory.
pub const DIRECTORY: u64 = 1;
/// The only algorithm of compression or encryption that is defined.
pub const KNOWN_ALGORITHM: u8 = 0x80;

fields! {
    PARENT 0 8,
    NEXT 8 8,
    FLAGS 16 4,
    PRESENCE 20 4,
    SIZE 24 8,
    CONTENT 32 8,
}

// The header of an entry.
fields! {
    ENTRY_LENGTH 0 4,
    ENTRY_KIND 4 1,
}

// The body of a name's entry.
fields! {
    NAME_HASH 0 4,
    NAME_LENGTH 8 1,
    NAME 9 255,
}

/// The types of attribute entries.
pub mod kind {
    pub const NAME: u64 = 1;
    pub const TIMES: u64 = 2;
    pub const ACCESS: u64 = 3;
    pub const QUOTA: u64 = 4;
    pub const ENCRYPTION: u64 = 5;
    pub const COMPRESSION: u64 = 6;
}

/// A whole chain of MDBs.
pub struct Mdb {
    pub blocks: Vec<u64>,
    pub header: Vec<u8>,
    /// The type and the body of each attribute entry.
    pub entries: Vec<(u64, Vec<u8>)>,
}

impl Mdb {
    pub fn read(volume: &Afs, first: u64) -> Result<Mdb> {
        let mut blocks = volume.follow(first, NEXT)?;
        blocks.truncate(ONE_MDB.cap(blocks.len(), 1));
        let mut mdb = Mdb { blocks: Vec::new(), header: Vec::new(), entries: Vec::new() };
        for number in blocks {
            let block = volume.metadata(number)?;
            let end = block.len() - MDB_ENDS_32_BYTES_EARLY.swap(CHECKSUM_SIZE as usize, 32);
            mdb.add_entries(&block[ENTRIES_AT..end])?;
            if number == first || HEADER_OF_LAST_MDB.on() {
                mdb.header = block[..ENTRIES_AT].to_vec();
            }
            mdb.blocks.push(number);
        }
        ensure(!mdb.blocks.is_empty(), "a pointer to an MDB is 0")?;
        Ok(mdb)
    }

    fn add_entries(&mut self, mut rest: &[u8]) -> Result<()> {
        while rest.len() >= ENTRY_HEADER {
            let (kind, length) = (ENTRY_KIND.get(rest), ENTRY_LENGTH.get(rest) as usize);
            let is_end = kind == 0 || (TYPE_SIGNED.on() && kind > 127);
            if is_end || (UNKNOWN_TYPE_ENDS_LIST.on() && kind > kind::COMPRESSION) {
                break;
            }
            let body =
                rest.get(ENTRY_HEADER..length).filter(|body| body.len() >= shortest(kind, body));
            self.entries
                .push((kind, body.ok_or_else(|| failed("an attribute is malformed"))?.to_vec()));
            let step = ENTRIES_ALIGNED.swap(length, length.next_multiple_of(8));
            rest = &rest[step.min(rest.len())..];
        }
        Ok(())
    }

    /// The body of the first entry of a type.
    pub fn body(&self, wanted: u64) -> Option<&[u8]> {
        self.entries.iter().find(|(kind, _)| *kind == wanted).map(|(_, body)| &body[..])
    }

    pub fn is_dir(&self) -> bool {
        FLAGS.get(&self.header) & DIRECTORY != 0
    }

    pub fn name(&self) -> Option<&[u8]> {
        let first = self.entries.first().map(|(_, body)| &body[..]);
        let body = NAME_COMES_FIRST.swap(self.body(kind::NAME), first)?;
        let length = NAME_LENGTH_7_BITS.narrow((*body.get(NAME_LENGTH.at)?).into(), 7);
        body.get(NAME.at..NAME.at + length as usize)
    }

    /// The block that an entry of access or quota points to, or 0.
    pub fn pointer(&self, kind: u64) -> u64 {
        self.body(kind).map_or(0, |body| Field::element(0, 8).get(body))
    }

    /// The algorithm of encryption or compression, or 0.
    pub fn algorithm(&self, kind: u64) -> u8 {
        self.body(kind).map_or(0, |body| body[0])
    }
}

/// The fewest bytes that an entry's body must have.
fn shortest(kind: u64, body: &[u8]) -> usize {
    match kind {
        kind::NAME => NAME.at + body.get(NAME_LENGTH.at).map_or(0, |&length| length.into()),
        kind::TIMES => 24,
        kind::ACCESS | kind::QUOTA => 8,
        kind::ENCRYPTION | kind::COMPRESSION => 1,
        _ => 0,
    }
}
