//! A chain of metadata blocks: one file's or directory's header and attribute entries.

use fsref_spec::afs::text::Attribute;
use fsref_spec::afs::{
    AttributeHeader, AttributeType, BlockPointer, CHECKSUM_SIZE, Fae, MdbFlags, MdbHeader, Tae,
    rules,
};
use fsref_spec::{Block, Finding, Kind, Name, Structure, Timestamp};
use smallvec::{SmallVec, smallvec};

use super::head::{Head, OrDamage};
use crate::Result;
use crate::interface::disk::{Disk, Remains};
use crate::interface::driver::{Entry, Node};
use crate::storage::space::Pointer;
use crate::storage::store::Store;

/// A [`Node`] here is the block of a first MDB.
#[derive(Clone, Debug)]
pub(super) struct Mdb {
    pub header: MdbHeader,
    /// Each block of the chain, with the entries in it.
    pub parts: SmallVec<[(Block, Vec<Attribute>); 1]>,
    /// What keeps the later entries from being read.
    pub broken: Option<Finding>,
    /// An entry has come, gone or changed its length, so the entries are to be packed anew.
    reshaped: bool,
    /// An entry in a further block has changed.
    tail_changed: bool,
}

pub(super) fn seconds(time: Timestamp) -> u64 {
    time.seconds().max(0).unsigned_abs()
}

pub(super) fn presence<'a>(entries: impl IntoIterator<Item = &'a Attribute>) -> u32 {
    entries.into_iter().fold(0, |bits, entry| bits | entry.kind.presence_bit())
}

fn length(attribute: &Attribute) -> u64 {
    AttributeHeader::SIZE + attribute.body.len() as u64
}

/// The least that the body of an entry of this type holds.
fn least_body(kind: AttributeType, body: &[u8]) -> u64 {
    match kind {
        AttributeType::NAME => {
            Fae::name.offset
                + body.get(Fae::length.offset as usize).map_or(0, |&len| u64::from(len))
        }
        AttributeType::TIMES => Tae::SIZE,
        AttributeType::PERMISSIONS | AttributeType::QUOTA => BlockPointer::SIZE,
        AttributeType::ENCRYPTION | AttributeType::COMPRESSION => 1,
        _ => 0,
    }
}

/// Adds the entries of the MDB `bytes`, which lies at `offset`, to `entries`.
fn parse(bytes: &[u8], offset: u64, entries: &mut Vec<Attribute>) -> OrDamage<()> {
    let end = bytes.len() - CHECKSUM_SIZE as usize;
    let mut rest = &bytes[MdbHeader::LAYOUT.size..end];
    while let Some(header) =
        AttributeHeader::decode(rest).ok().filter(|header| header.kind != AttributeType::END)
    {
        let body = rest.get(AttributeHeader::LAYOUT.size..header.length as usize);
        let Some(body) = body.filter(|body| body.len() as u64 >= least_body(header.kind, body))
        else {
            let found = format!(
                "an entry of type {} has length {}, with {} bytes left",
                header.kind,
                header.length,
                rest.len()
            );
            return Err(rules::BAD_ATTRIBUTE.broken(offset + (end - rest.len()) as u64, found));
        };
        entries.push(Attribute { kind: header.kind, body: body.to_vec() });
        rest = &rest[header.length as usize..];
    }
    Ok(())
}

impl Mdb {
    /// An MDB with times and no name.
    pub fn new(block: Block, parent: Block, kind: Kind, now: Timestamp) -> Self {
        let flags = if kind == Kind::Dir { MdbFlags::DIRECTORY } else { MdbFlags::empty() };
        let now = seconds(now);
        let times = Attribute {
            kind: AttributeType::TIMES,
            body: Tae { created: now, modified: now, accessed: now }.encode(),
        };
        let header = MdbHeader { parent, flags, ..MdbHeader::default() };
        Self {
            header,
            parts: smallvec![(block, vec![times])],
            broken: None,
            reshaped: false,
            tail_changed: false,
        }
    }

    /// Fails only if not even the first block can be read.
    pub fn read(store: &mut Store, head: &Head, pointer: Pointer) -> Result<OrDamage<Self>> {
        if let Err(finding) = head.resolve(pointer, 1) {
            return Ok(Err(finding));
        }
        let (mut header, mut parts) = (None, SmallVec::new());
        let (_, broken) =
            head.follow(store, (pointer, MdbHeader::next), "MDB", |block, bytes| {
                header.get_or_insert(MdbHeader::decode(bytes)?);
                let mut entries = Vec::new();
                let parsed = parse(bytes, head.grid.offset(block), &mut entries);
                parts.push((block, entries));
                Ok(parsed)
            })?;
        Ok(match (header, broken) {
            (None, Some(finding)) => Err(finding),
            (header, broken) => Ok(Self {
                header: header.unwrap_or_default(),
                parts,
                broken,
                reshaped: false,
                tail_changed: false,
            }),
        })
    }

    pub fn block(&self) -> Block {
        self.parts.first().map_or(Block(0), |(block, _)| *block)
    }

    pub fn node(&self) -> Node {
        Node(self.block().0)
    }

    pub fn kind(&self) -> Kind {
        if self.header.flags.contains(MdbFlags::DIRECTORY) { Kind::Dir } else { Kind::File }
    }

    pub fn entry(&self) -> Entry {
        Entry { name: Name::salvage(self.name()), node: self.node(), kind: self.kind() }
    }

    /// The bytes of its name, if it has one.
    pub fn name(&self) -> &[u8] {
        let body = self.body(AttributeType::NAME).unwrap_or_default();
        let start = Fae::name.offset as usize;
        body.get(start..start + Fae::length.read(body) as usize).unwrap_or_default()
    }

    /// Its pointer to its first DHB or DDB.
    pub fn content(&self, head: &Head) -> Pointer {
        head.pointer_in(self.block(), MdbHeader::content, self.header.content)
    }

    pub fn attributes(&self) -> impl Iterator<Item = &Attribute> {
        self.parts.iter().flat_map(|(_, entries)| entries)
    }

    /// Each entry with the offset of its body.
    pub fn placed(&self, head: &Head) -> impl Iterator<Item = (u64, &Attribute)> {
        self.parts.iter().flat_map(|(block, entries)| {
            entries.iter().scan(head.grid.offset(*block) + MdbHeader::SIZE, |next, entry| {
                *next += length(entry);
                Some((*next - entry.body.len() as u64, entry))
            })
        })
    }

    pub fn body(&self, kind: AttributeType) -> Option<&[u8]> {
        self.attributes().find(|entry| entry.kind == kind).map(|entry| &entry.body[..])
    }

    /// The first entry of a type. A body may leave out the zeroes at its end.
    pub fn get<S: Structure>(&self, kind: AttributeType) -> Option<S> {
        let body = self.body(kind)?;
        S::decode(body).or_else(|_| S::decode(&[body, &vec![0; S::LAYOUT.size]].concat())).ok()
    }

    /// Its pointer to its first ACB or QCB, if it has one.
    pub fn list(&self, head: &Head, kind: AttributeType) -> Option<Pointer> {
        let to = self.get::<BlockPointer>(kind).filter(|pointer| pointer.block != Block(0))?.block;
        self.placed(head).find(|(_, entry)| entry.kind == kind).map(|(at, _)| Pointer { at, to })
    }

    /// Gives the entry of a type a new body, or takes it away.
    pub fn set(&mut self, kind: AttributeType, body: Option<Vec<u8>>) {
        for (index, (_, entries)) in self.parts.iter_mut().enumerate() {
            let Some(old) = entries.iter_mut().find(|entry| entry.kind == kind) else { continue };
            // What a longer entry holds behind the part that we know is kept.
            match body.as_ref().filter(|body| body.len() <= old.body.len()) {
                Some(body) => old.body[..body.len()].copy_from_slice(body),
                None => break,
            }
            self.tail_changed |= index > 0;
            return;
        }
        self.replace(|entry| entry.kind == kind, body.map(|body| Attribute { kind, body }));
    }

    /// Takes the entries that are `outgoing` away and adds others.
    pub fn replace(
        &mut self,
        outgoing: impl Fn(&Attribute) -> bool,
        incoming: impl IntoIterator<Item = Attribute>,
    ) {
        let mut all: Vec<Attribute> =
            self.attributes().filter(|entry| !outgoing(entry)).cloned().chain(incoming).collect();
        all.sort_by_key(|entry| entry.kind.min(AttributeType(AttributeType::COMPRESSION.0 + 1)));
        self.parts.iter_mut().for_each(|(_, entries)| entries.clear());
        self.parts.iter_mut().take(1).for_each(|(_, entries)| *entries = std::mem::take(&mut all));
        self.reshaped = true;
    }

    /// Stores it, with the first block in a step of its own.
    pub fn save(&mut self, disk: &mut Disk, head: &Head) -> Result<()> {
        if std::mem::take(&mut self.reshaped) {
            self.pack(disk, head)?;
        }
        disk.store.barrier();
        self.write(&mut disk.store, head)
    }

    /// Spreads the entries over as many blocks as they need. The further ones are all new, so the
    /// write of the first switches from the old chain to the new.
    fn pack(&mut self, disk: &mut Disk, head: &Head) -> Result<()> {
        let (first, entries): (Block, Vec<Attribute>) =
            (self.block(), self.attributes().cloned().collect());
        disk.release(self.parts.drain(..).skip(1).map(|(block, _)| block), Remains::Kept);
        self.parts.push((first, Vec::new()));
        let mut used = 0;
        for entry in entries {
            if used + length(&entry) > head.geometry.attribute_room() {
                self.parts.push((disk.allocate_one()?, Vec::new()));
                used = 0;
            }
            used += length(&entry);
            self.parts.last_mut().into_iter().for_each(|(_, entries)| entries.push(entry.clone()));
        }
        self.tail_changed = false;
        (1..self.parts.len()).try_for_each(|index| {
            head.save_fresh(&mut disk.store, self.parts[index].0, self.encode(index))
        })
    }

    /// Stages the blocks that have changed.
    pub fn write(&mut self, store: &mut Store, head: &Head) -> Result<()> {
        let count = if std::mem::take(&mut self.tail_changed) { self.parts.len() } else { 1 };
        (0..count).try_for_each(|index| head.save(store, self.parts[index].0, self.encode(index)))
    }

    fn encode(&self, index: usize) -> Vec<u8> {
        let presence = presence(self.attributes());
        let next = self.parts.get(index + 1).map_or(Block(0), |(block, _)| *block);
        let further = MdbHeader { parent: self.block(), next, ..MdbHeader::default() };
        let mut bytes =
            if index == 0 { MdbHeader { next, presence, ..self.header } } else { further }.encode();
        for entry in &self.parts[index].1 {
            bytes.extend(
                AttributeHeader {
                    length: length(entry) as u32,
                    kind: entry.kind,
                    ..Default::default()
                }
                .encode(),
            );
            bytes.extend(&entry.body);
        }
        bytes
    }
}
