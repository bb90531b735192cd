//! The attribute entries of one MDB.

use fsref_spec::Structure;
use fsref_spec::afs::text::Attribute;
use fsref_spec::afs::{
    AttributeHeader, AttributeType, BlockPointer, CHECKSUM_SIZE, Fae, MdbHeader, Tae, rules,
};
use smallvec::SmallVec;

use super::head::OrDamage;

const HEADER: usize = AttributeHeader::LAYOUT.size;
/// A name and times, which is all that most MDBs hold. So many bytes need no allocation.
const USUAL_BYTES: usize = Fae::LAYOUT.size + Tae::LAYOUT.size;

/// One entry, where it is kept.
#[derive(Clone, Copy)]
pub(super) struct Stored<'a> {
    pub kind: AttributeType,
    pub body: &'a [u8],
}

impl Stored<'_> {
    /// The entry's size in a block, with its header.
    pub fn len(self) -> u64 {
        (HEADER + self.body.len()) as u64
    }

    pub fn to_attribute(self) -> Attribute {
        Attribute { kind: self.kind, body: self.body.to_vec() }
    }

    /// The least that the body of such an entry holds.
    fn least_body(self) -> u64 {
        match self.kind {
            AttributeType::NAME => Fae::name.offset + Fae::length.read(self.body),
            AttributeType::TIMES => Tae::SIZE,
            AttributeType::PERMISSIONS | AttributeType::QUOTA => BlockPointer::SIZE,
            AttributeType::ENCRYPTION | AttributeType::COMPRESSION => 1,
            _ => 0,
        }
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Entries {
    /// The type and body length of each entry.
    headers: SmallVec<[(AttributeType, usize); 2]>,
    /// The entries' bodies, concatenated.
    bodies: SmallVec<[u8; USUAL_BYTES]>,
}

impl Entries {
    /// Adds the entries of the MDB `bytes` at `offset`, up to the first damage.
    pub fn parse(&mut self, bytes: &[u8], offset: u64) -> OrDamage<()> {
        let end = bytes.len() - CHECKSUM_SIZE as usize;
        let mut rest = &bytes[MdbHeader::LAYOUT.size..end];
        while let Some(AttributeHeader { kind, length, .. }) =
            AttributeHeader::decode(rest).ok().filter(|header| header.kind != AttributeType::END)
        {
            let entry = rest.get(HEADER..length as usize).map(|body| Stored { kind, body });
            let Some(entry) = entry.filter(|entry| entry.body.len() as u64 >= entry.least_body())
            else {
                let left = rest.len();
                let found =
                    format!("an entry of type {kind} has length {length}, with {left} bytes left");
                return Err(rules::BAD_ATTRIBUTE.broken(offset + (end - left) as u64, found));
            };
            self.push(entry);
            rest = &rest[length as usize..];
        }
        Ok(())
    }

    /// Appends them to `bytes`, as they lie in a block.
    pub fn encode_into(&self, bytes: &mut Vec<u8>) {
        for entry in self.iter() {
            let (length, kind) = (entry.len() as u32, entry.kind);
            bytes.extend(AttributeHeader { length, kind, ..Default::default() }.encode());
            bytes.extend(entry.body);
        }
    }

    pub fn push(&mut self, Stored { kind, body }: Stored) {
        self.headers.push((kind, body.len()));
        self.bodies.extend_from_slice(body);
    }

    pub fn iter(&self) -> impl Iterator<Item = Stored<'_>> {
        let mut rest = &self.bodies[..];
        self.headers.iter().map(move |&(kind, len)| {
            let body;
            (body, rest) = rest.split_at(len);
            Stored { kind, body }
        })
    }

    /// The body of the first of a type.
    pub fn body_mut(&mut self, kind: AttributeType) -> Option<&mut [u8]> {
        let index = self.headers.iter().position(|&(own, _)| own == kind)?;
        let start: usize = self.headers[..index].iter().map(|&(_, len)| len).sum();
        Some(&mut self.bodies[start..][..self.headers[index].1])
    }

    /// The total size of the entries in a block.
    pub fn len(&self) -> u64 {
        (self.headers.len() * HEADER + self.bodies.len()) as u64
    }
}

impl<'a> FromIterator<Stored<'a>> for Entries {
    fn from_iter<I: IntoIterator<Item = Stored<'a>>>(entries: I) -> Self {
        let mut all = Self::default();
        entries.into_iter().for_each(|entry| all.push(entry));
        all
    }
}
