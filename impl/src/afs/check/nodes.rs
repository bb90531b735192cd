//! MDBs, the directories that name them, and their access lists and quotas.

use std::collections::BTreeMap;

use fsref_spec::afs::extensions::KeyTest;
use fsref_spec::afs::{
    AcbEntry, AcbHeader, AttributeHeader, AttributeType, BlockPointer, Cae, DhbEntry, DhbHeader,
    Eae, EntryFlags, Fae, MdbFlags, MdbHeader, QcbEntry, Rdb, Tae, name_hash, rules,
};
use fsref_spec::{Block, Kind, Path, Structure};

use super::super::head::Met;
use super::super::lists::{List, Row};
use super::super::mdb::{Mdb, presence};
use super::super::quota::Tally;
use super::super::slots::Slots;
use super::super::tree::Tree;
use super::Walk;
use super::contents::File;
use crate::Result;
use crate::audit::{Directory, NameRules, Remedy, Role, Stage};
use crate::space::Pointer;
use crate::store::{Ahead, Store};

const NAMES: NameRules =
    NameRules { invalid: rules::INVALID_NAME, duplicate: rules::DUPLICATE_NAME };

/// A directory of the subtree that is being walked.
struct Dir {
    names: Directory,
    /// Its parent's place among the directories.
    parent: Option<usize>,
    /// The first ACB of the list that applies in it.
    access: Block,
    quota: Option<List<QcbEntry>>,
    tally: Tally,
}

/// An entry of a directory that is yet to be followed.
struct Pending {
    dir: usize,
    /// The entry's pointer to its MDB, which is its first field.
    pointer: Pointer,
    hash: u32,
}

#[derive(Default)]
struct Subtree {
    dirs: Vec<Dir>,
    files: Ahead<File, Slots>,
    pending: Ahead<Pending, Met<Mdb>>,
    /// Entries that disagree with their MDB. They wait, as another entry may be the right one.
    doubtful: Ahead<Pending, Met<Mdb>>,
}

impl Walk<'_> {
    pub fn root(&mut self) -> Result<()> {
        let (pointer, path) = (self.head.pointer(Rdb::root, self.head.rdb.root), Path::root());
        let mut root = match Mdb::read(&mut self.audit.store, &self.head, pointer)? {
            Ok(root) => root,
            Err(finding) => return self.report(finding, Some(&path)).map(drop),
        };
        let (at, flags) = (self.head.grid.offset(pointer.to), root.header.flags);
        root.header.flags |= MdbFlags::DIRECTORY;
        self.audit.expect(
            rules::ROOT_NOT_A_DIRECTORY,
            (at, MdbHeader::flags),
            flags.0.into(),
            root.header.flags.0.into(),
            Some(&path),
        );
        self.subtree(&root, pointer.at, path, Some(Block(0)))
    }

    /// Directories come before files' data, so that of a cross-linked pair it is the data that is
    /// copied. `access` is the list that the top inherits, if that is known.
    pub fn subtree(&mut self, top: &Mdb, at: u64, path: Path, access: Option<Block>) -> Result<()> {
        let mut tree = Subtree::default();
        self.node(&mut tree, top, at, path, (None, access))?;
        let head = self.head;
        let read = |store: &mut Store, entry: &Pending| Mdb::read(store, &head, entry.pointer);
        loop {
            if let Some((entry, mdb)) = tree.pending.pop(&mut self.audit.store, read)? {
                self.entry(&mut tree, entry, mdb, true)?;
            } else if let Some((entry, mdb)) = tree.doubtful.pop(&mut self.audit.store, read)? {
                self.entry(&mut tree, entry, mdb, false)?;
            } else {
                break;
            }
        }
        while let Some(dir) = tree.dirs.pop() {
            if let Some(parent) = dir.parent.map(|index| &mut tree.dirs[index]) {
                parent.tally = parent.tally.plus(dir.tally, 1);
            }
            dir.quota.iter().for_each(|quota| self.quota(quota, dir.tally, &dir.names.path));
        }
        let read = |store: &mut Store, file: &File| Slots::read(store, &head, file.first);
        while let Some((file, slots)) = tree.files.pop(&mut self.audit.store, read)? {
            self.file(&file, &slots)?;
        }
        Ok(())
    }

    fn entry(
        &mut self,
        tree: &mut Subtree,
        entry: Pending,
        mdb: Met<Mdb>,
        may_wait: bool,
    ) -> Result<()> {
        let (head, pointer, dir) = (self.head, entry.pointer, &mut tree.dirs[entry.dir]);
        if let Some(first) = self.linked.get(&pointer.to) {
            let is_cycle = *first == dir.names.path || dir.names.path.is_inside(first);
            let rule = if is_cycle { rules::DIRECTORY_CYCLE } else { rules::LINKED_TWICE };
            let fault = self.audit.flag(
                rule,
                pointer.at,
                Some(&dir.names.path),
                format!("the MDB in block {} is already {first}", pointer.to),
            );
            fault.discard(pointer.at, vec![0; 8], "emptied the entry");
            return Ok(());
        }
        let mdb = match mdb {
            Ok(mdb) => mdb,
            Err(finding) => return self.report(finding, Some(&dir.names.path.clone())).map(drop),
        };
        let (name, at) =
            (mdb.get::<Fae>(AttributeType::NAME).unwrap_or_default(), head.grid.offset(pointer.to));
        let (hash, parent) = (name_hash(name.bytes()), dir.names.node.0);
        if may_wait && (hash != entry.hash || mdb.header.parent.0 != parent) {
            tree.doubtful.push(entry);
            return Ok(());
        }
        let stored = mdb
            .placed(&head)
            .find(|(_, entry)| entry.kind == AttributeType::NAME)
            .map(|(at, _)| at);
        let path = self.audit.name(
            &NAMES,
            &mut dir.names,
            &mdb.entry(),
            (stored.map_or(at, |at| Fae::name.at(at)), name.bytes()),
            None,
        )?;
        self.audit.expect(
            rules::PARENT_WRONG,
            (at, MdbHeader::parent),
            mdb.header.parent.0,
            parent,
            Some(&path),
        );
        if mdb.broken.is_none() {
            self.audit.expect(
                rules::HASH_WRONG,
                (pointer.at, DhbEntry::hash),
                entry.hash.into(),
                hash.into(),
                Some(&path),
            );
            stored.and_then(|at| {
                self.audit.expect(
                    rules::HASH_WRONG,
                    (at, Fae::hash),
                    name.hash.into(),
                    hash.into(),
                    Some(&path),
                )
            });
        }
        let size = if mdb.kind() == Kind::File { mdb.header.size } else { 0 };
        dir.tally =
            dir.tally.plus(Tally { files: 1, blocks: head.grid.blocks_for(size).into() }, 1);
        let above = (Some(entry.dir), Some(dir.access));
        self.node(tree, &mdb, pointer.at, path, above)
    }

    fn node(
        &mut self,
        tree: &mut Subtree,
        mdb: &Mdb,
        at: u64,
        path: Path,
        (parent, inherited): (Option<usize>, Option<Block>),
    ) -> Result<()> {
        self.linked.insert(mdb.block(), path.clone());
        self.mdb(mdb, at, &path)?;
        let access = self
            .list::<AcbEntry>(mdb, &path)?
            .and_then(|list| Some((list.parts.first()?.0, list.parent)));
        if let Some(((first, found), expected)) = access.zip(inherited) {
            self.audit.expect(
                rules::ACB_PARENT_WRONG,
                (self.head.grid.offset(first), AcbHeader::parent),
                found.0,
                expected.0,
                Some(&path),
            );
        }
        let quota = self.list::<QcbEntry>(mdb, &path)?;
        if mdb.kind() == Kind::File {
            self.open_file(mdb, path).into_iter().for_each(|file| tree.files.push(file));
            return Ok(());
        }
        for (pointer, hash) in self.directory(mdb, &path)? {
            tree.pending.push(Pending { dir: tree.dirs.len(), pointer, hash });
        }
        let access = access.map(|(first, _)| first).or(inherited).unwrap_or_default();
        tree.dirs.push(Dir {
            names: Directory::new(path, mdb.node()),
            parent,
            access,
            quota,
            tally: Tally::default(),
        });
        Ok(())
    }

    fn mdb(&mut self, mdb: &Mdb, mut at: u64, path: &Path) -> Result<()> {
        let (head, owner) = (self.head, Some(path));
        for (block, _) in &mdb.parts {
            self.claim(*block, at, owner)?;
            self.chart(
                if *block == mdb.block() { "MDB" } else { "further MDB" },
                Role::Metadata,
                *block,
                owner,
            );
            self.audit.chart::<MdbHeader>(Role::Metadata, head.grid.offset(*block), 1, owner);
            at = MdbHeader::next.at(head.grid.offset(*block));
        }
        for (body, entry) in mdb.placed(&head) {
            let range = body..body + entry.body.len() as u64;
            self.audit.chart::<AttributeHeader>(
                Role::Metadata,
                body - AttributeHeader::SIZE,
                1,
                owner,
            );
            let layouts = match entry.kind {
                AttributeType::NAME => &[Fae::LAYOUT][..],
                AttributeType::TIMES => &[Tae::LAYOUT],
                AttributeType::PERMISSIONS | AttributeType::QUOTA => &[BlockPointer::LAYOUT],
                AttributeType::ENCRYPTION => &[Eae::LAYOUT, KeyTest::LAYOUT],
                AttributeType::COMPRESSION => &[Cae::LAYOUT],
                _ => &[],
            };
            self.audit.chart_sequence("attribute", layouts, range, owner);
        }
        if let Some(finding) = mdb.broken.clone() {
            return self.report(finding, owner).map(drop);
        }
        let (first, all, found) =
            (presence(&mdb.parts[0].1), presence(mdb.attributes()), mdb.header.presence);
        if found & first != first || found & !all != 0 {
            self.audit.expect(
                rules::PRESENCE_WRONG,
                (head.grid.offset(mdb.block()), MdbHeader::presence),
                found.into(),
                all.into(),
                owner,
            );
        }
        Ok(())
    }

    fn list<R: Row>(&mut self, mdb: &Mdb, path: &Path) -> Result<Option<List<R>>> {
        let (head, owner) = (self.head, Some(path));
        let Some(first) = mdb.list(&head, R::ATTRIBUTE) else { return Ok(None) };
        let (list, mut at) = (List::<R>::read(&mut self.audit.store, &head, first)?, first.at);
        for (block, rows) in &list.parts {
            let offset = head.grid.offset(*block);
            self.claim(*block, at, owner)?;
            self.chart(
                if *block == first.to { R::BLOCK } else { R::FURTHER },
                Role::Metadata,
                *block,
                owner,
            );
            self.audit.chart::<R::Header>(Role::Metadata, offset, 1, owner);
            self.audit.chart::<R>(
                Role::Metadata,
                offset + R::Header::SIZE,
                rows.len() as u64,
                owner,
            );
            at = R::NEXT.at(offset);
        }
        self.early_checksums(&list.early, path);
        list.broken.clone().map(|finding| self.report(finding, owner)).transpose()?;
        Ok(Some(list))
    }

    fn early_checksums(&mut self, blocks: &[Block], path: &Path) {
        for &block in blocks {
            let found = format!("the checksum of block {block} lies 32 bytes before its end");
            self.audit.flag(
                rules::EARLY_CHECKSUM,
                self.head.grid.offset(block.plus(1)) - 32,
                Some(path),
                found,
            );
        }
    }

    fn quota(&mut self, quota: &List<QcbEntry>, tally: Tally, path: &Path) {
        let (files, blocks) = tally.applied(&QcbEntry::default());
        for (block, rows) in &quota.parts {
            let starts = (self.head.grid.offset(*block) + <QcbEntry as Row>::Header::SIZE..)
                .step_by(QcbEntry::LAYOUT.size);
            for (at, row) in starts.zip(rows) {
                for (field, found, expected) in
                    [(QcbEntry::files, row.files, files), (QcbEntry::blocks, row.blocks, blocks)]
                {
                    let is_ours = row.flags.contains(EntryFlags::OURS);
                    let rule = if is_ours {
                        rules::QUOTA_COUNT_STALE
                    } else {
                        rules::QUOTA_COUNTS_OTHERWISE
                    };
                    if let Some(fault) =
                        self.audit.expect(rule, (at, field), found, expected, Some(path))
                    {
                        fault.during(Stage::Tally).remedies.retain(|_| is_ours);
                    }
                }
            }
        }
    }

    /// Checks a directory's DHBs, and returns its entries with their hashes.
    fn directory(&mut self, mdb: &Mdb, path: &Path) -> Result<Vec<(Pointer, u32)>> {
        let (head, owner, rebuild) = (self.head, Some(path), Remedy::Rewrite(mdb.node()));
        let mut tree = Tree::new(&head, mdb.content(&head));
        let reached = tree.reach(&mut self.audit.store)?;
        let mut counts: BTreeMap<Block, u64> =
            tree.blocks.keys().map(|&block| (block, 0)).collect();
        let named = || reached.entries.iter().filter(|(_, entry)| entry.mdb != Block(0));
        named().for_each(|(link, _)| *counts.entry(link.0).or_default() += 1);
        for (&block, &count) in &counts {
            let at = head.grid.offset(block);
            self.chart(
                if block == tree.first.to { "DHB" } else { "further DHB" },
                Role::Metadata,
                block,
                owner,
            );
            self.audit.chart::<DhbHeader>(Role::Metadata, at, 1, owner);
            if let Some(fault) = self.claim(block, tree.first.at, owner)? {
                fault.mend(rebuild.clone());
            } else if reached.faults.is_empty() {
                self.audit.expect(
                    rules::ENTRY_COUNT_WRONG,
                    (at, DhbHeader::count),
                    DhbHeader::count.read(&tree.blocks[&block]),
                    count,
                    owner,
                );
            }
        }
        reached.entries.iter().for_each(|(link, _)| {
            self.audit.chart::<DhbEntry>(Role::Metadata, tree.offset(*link), 1, owner)
        });
        self.early_checksums(&tree.early, path);
        // What a new tree leaves out, the search for orphans brings back.
        for finding in reached.faults.iter().cloned() {
            self.report(finding, owner)?.mend(rebuild.clone());
        }
        if let Some(link) = reached.misplaced {
            self.audit.quirks.unordered = true;
            self.audit
                .flag(
                    rules::TREE_UNORDERED,
                    DhbEntry::hash.at(tree.offset(link)),
                    owner,
                    "a search for this hash would not come here",
                )
                .mend(rebuild);
        }
        Ok(named()
            .map(|(link, entry)| (Pointer { at: tree.offset(*link), to: entry.mdb }, entry.hash))
            .collect())
    }
}
