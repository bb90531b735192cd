//! The inode table, its mirror in the root file, and the user table, as the driver and the checker
//! both read them.

use fsref_spec::expfs::{INODES, Inode, RootEntry, USERS, UserEntry, kind};
use fsref_spec::xsm::Word;
use fsref_spec::{Kind, Name};

use crate::Result;
use crate::interface::driver::{Entry, Node};
use crate::storage::store::Store;

/// A [`Node`] here is the index of an inode. The root file's stands for the one directory.
pub(super) const ROOT: Node = Node(0);

pub(super) struct Tables {
    pub inodes: Vec<Inode>,
    pub root_file: Vec<RootEntry>,
    pub users: Vec<UserEntry>,
}

impl Tables {
    pub fn load(store: &mut Store) -> Result<Self> {
        Ok(Self {
            inodes: store.load_all(Inode::offset(0), INODES)?,
            root_file: store.load_all(RootEntry::offset(0), INODES)?,
            users: store.load_all(UserEntry::offset(0), USERS)?,
        })
    }

    pub fn inode(&self, node: Node) -> Inode {
        self.inodes.get(node.0 as usize).copied().unwrap_or_else(Inode::unused)
    }

    /// Every inode but the root file's.
    pub fn all(&self) -> impl Iterator<Item = (Node, &Inode)> {
        (0..).map(Node).zip(&self.inodes).skip(1)
    }

    pub fn files(&self) -> impl Iterator<Item = (Node, &Inode)> {
        self.all().filter(|(_, inode)| holds_file(inode))
    }

    /// The user whose ID is `id`, if there is one.
    pub fn user(&self, id: impl TryInto<usize>) -> Option<&UserEntry> {
        self.users.get(id.try_into().ok()?).filter(|user| !user.is_unused())
    }

    pub fn owner(&self, inode: &Inode) -> Option<&UserEntry> {
        self.user(inode.owner.strict_number()?)
    }

    /// Stages an inode and its root entry, in a step of their own.
    pub fn save(&mut self, store: &mut Store, node: Node, inode: Inode) -> Result<()> {
        let index = node.0 as usize;
        let entry = mirror(&inode, self.owner(&inode), &self.root_file[index]);
        (self.inodes[index], self.root_file[index]) = (inode, entry);
        store.barrier();
        store.save(Inode::offset(node.0), &inode)?;
        store.save(RootEntry::offset(node.0), &entry)
    }
}

/// True if `inode` is neither marked unused nor wiped to empty words.
pub(super) fn holds_file(inode: &Inode) -> bool {
    let mut telling = [inode.kind, Word(inode.name), inode.size].into_iter().chain(inode.blocks());
    !inode.is_unused() && telling.any(|word| !word.0.text().is_empty())
}

pub(super) fn is_executable(inode: &Inode) -> bool {
    inode.kind.strict_number() == Some(kind::EXECUTABLE.into())
}

pub(super) fn describe(node: Node, inode: &Inode) -> Entry {
    Entry { name: Name::from_bytes_lossy(inode.name.text()), node, kind: Kind::File }
}

/// The root entry that goes with `inode`, in the place of the `old` one.
pub(super) fn mirror(inode: &Inode, owner: Option<&UserEntry>, old: &RootEntry) -> RootEntry {
    let unused = RootEntry { spare: old.spare, ..RootEntry::unused() };
    if !holds_file(inode) {
        return unused;
    }
    let Inode { name, size, kind, permission, .. } = *inode;
    RootEntry {
        name,
        size,
        kind,
        permission,
        owner: owner.map_or(unused.owner, |user| user.name),
        ..unused
    }
}

/// True if the machine treats two words as equal: numbers by value, and the rest by text.
pub(super) fn are_equal(one: Word, other: Word) -> bool {
    match (one.strict_number(), other.strict_number()) {
        (Some(one), Some(other)) => one == other,
        _ => one.0.text() == other.0.text(),
    }
}
