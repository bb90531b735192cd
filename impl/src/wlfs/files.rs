//! The file table. Entries are handled in the document's form, whichever form is stored.

use fsref_spec::wlfs::{FileAttributes, FileEntry, FileIndex, Geometry, UpstreamFileEntry};
use fsref_spec::{Dialect, Kind, Name, Structure, Text, Timestamp};

use super::chain::Chain;
use crate::Result;
use crate::driver::{Entry, Node};
use crate::space::Pointer;
use crate::store::Store;

/// A [`Node`] here is an index into the file table.
pub(super) const ROOT: Node = Node(0);

/// The clock, as far as 32 bits of seconds can follow it.
pub(super) fn stored_time(time: Timestamp) -> u32 {
    u32::try_from(time.seconds().max(0)).unwrap_or(u32::MAX)
}

/// The stored form of `entry`, whose name fits the dialect.
pub(super) fn encode(geometry: Geometry, index: u64, entry: &FileEntry) -> Vec<u8> {
    let FileEntry { attributes, start, created, modified, .. } = *entry;
    if geometry.dialect == Dialect::Document {
        return entry.encode();
    }
    let name = Text::filling(entry.name.text()).unwrap_or_default();
    let index = FileIndex(if start.0 == 0 { 0 } else { index as u32 });
    UpstreamFileEntry { name, attributes, size: 0, start, created, modified, index }.encode()
}

pub(super) fn describe(node: Node, entry: &FileEntry) -> Entry {
    let kind =
        if entry.attributes.contains(FileAttributes::DIRECTORY) { Kind::Dir } else { Kind::File };
    Entry { name: Name::salvage(entry.name.text()), node, kind }
}

pub(super) struct FileTable {
    pub geometry: Geometry,
    pub chain: Chain,
}

impl FileTable {
    /// The entries that it has room for, used or not.
    pub fn len(&self) -> u64 {
        self.geometry.entries_in(self.chain.len)
    }

    pub fn offset(&self, node: Node) -> u64 {
        self.chain.offset(self.geometry.entry_position(node.0))
    }

    /// The entry of `node`, which is unused if the table ends before it.
    pub fn get(&self, store: &mut Store, node: Node) -> Result<FileEntry> {
        if node.0 >= self.len() {
            return Ok(FileEntry::default());
        }
        if self.geometry.dialect == Dialect::Document {
            return store.load(self.offset(node));
        }
        let UpstreamFileEntry { name, attributes, start, created, modified, .. } =
            store.load(self.offset(node))?;
        let name = Text::filling(name.text()).unwrap_or_default();
        Ok(FileEntry { name, attributes, size: 0, start, created, modified })
    }

    pub fn start(&self, node: Node, entry: &FileEntry) -> Pointer {
        let field = if self.geometry.dialect == Dialect::Document {
            FileEntry::start
        } else {
            UpstreamFileEntry::start
        };
        Pointer { at: field.at(self.offset(node)), to: entry.start.wide() }
    }
}
