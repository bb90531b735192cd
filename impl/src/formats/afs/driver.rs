//! The operations of an AFS volume.

use super::chunks::{Codec, Coding};
use super::content::Content;
use super::format::encode_label;
use super::journal::{self, Journal, Leeway};
use super::mdb::Mdb;
use super::mounted::Mounted;
use super::quota::Tally;
use super::slots::HOLE;
use super::tree::Tree;
use super::udb;
use crate::Result;
use crate::interface::disk::{Disk, Pool, Remains, padded};
use crate::interface::driver::{
    Access, Driver, Entry, Node, attributes, ensure_name_fits, invalid_value,
};
use crate::interface::settings::VolumeSettings;
use crate::interface::source::Source;
use crate::storage::space::Pointer;
use foldhash::HashSet;
use fsref_spec::afs::{
    AcbEntry, AttributeType, Fae, FirstSector, MAX_NAME_BYTES, MdbHeader, QcbEntry, Rdb, name_hash,
};
use fsref_spec::{Attributes, Block, Kind, Name, Refusal, Structure, Uuid, Value};

fn name_attribute(name: &Name) -> Result<Vec<u8>> {
    Ok(Fae::of(name.as_bytes()).ok_or(Refusal::NameTooLong)?.encode())
}

impl Mounted {
    /// Takes an entry out of `dir`, and gives back its blocks.
    fn discard(&mut self, disk: &mut Disk, dir: Node, entry: &Entry) -> Result<()> {
        let (node, hash) = (entry.node, self.stored_hash(disk, entry.node)?);
        match entry.kind {
            Kind::File => self.content(disk, node)?.slots.resize(disk, 0, Remains::Kept)?,
            Kind::Dir => _ = self.tree(disk, node)?.release(disk)?,
        }
        self.list_of::<AcbEntry>(disk, node)?.inspect(|list| list.release(disk));
        self.list_of::<QcbEntry>(disk, node)?.inspect(|list| list.release(disk));
        let blocks: Vec<Block> =
            self.mdb(disk, node)?.parts.iter().map(|(block, _)| *block).collect();
        disk.release(blocks, Remains::Kept);
        self.unlink(disk, dir, hash, node)?;
        self.files.remove(&node);
        self.trees.remove(&node);
        self.mdbs.remove(&node);
        // So that no repair takes it for an orphan if its block ever leaks.
        disk.store.barrier();
        disk.store.write(disk.grid.offset(Block(node.0)), &vec![0; disk.grid.block_size as usize])
    }
}

impl Driver for Mounted {
    fn root(&self) -> Node {
        self.root
    }

    fn list(&mut self, disk: &mut Disk, dir: Node, entries: &mut Vec<Entry>) -> Result<()> {
        let (head, mut seen) = (self.head, HashSet::default());
        let mut tree = Tree::new(&head, self.mdb(disk, dir)?.content(&head), disk.mount.readings);
        let reached = tree.reach(&mut disk.store)?;
        disk.mount.hints_at_other_reading |= !reached.evidence.signs.is_empty();
        let mut damage =
            reached.faults.into_iter().next().map(|finding| disk.store.corrupt(finding));
        for (link, entry) in reached
            .entries
            .into_iter()
            .filter(|(_, entry)| entry.mdb != Block(0) && seen.insert(entry.mdb))
        {
            match self.mdb_at(disk, Pointer { at: tree.offset(link), to: entry.mdb }) {
                Ok(mdb) => entries.push(mdb.entry()),
                Err(error) if error.is_damage() => _ = damage.get_or_insert(error),
                Err(error) => return Err(error),
            }
        }
        damage.map_or(Ok(()), Err)
    }

    fn search(&mut self, disk: &mut Disk, dir: Node, name: &[u8]) -> Option<Result<Option<Entry>>> {
        let mut search = || {
            for pointer in self.tree(disk, dir)?.find(&mut disk.store, name_hash(name))? {
                let entry = self.mdb_at(disk, pointer)?.entry();
                if entry.name.as_bytes() == name {
                    return Ok(Some(entry));
                }
            }
            Ok(None)
        };
        Some(search())
    }

    fn size(&mut self, disk: &mut Disk, file: Node) -> Result<u64> {
        Ok(self.mdb(disk, file)?.header.size)
    }

    fn attributes(&mut self, disk: &mut Disk, node: Node) -> Result<Attributes> {
        self.describe(disk, node)
    }

    fn read(
        &mut self,
        disk: &mut Disk,
        file: Node,
        offset: u64,
        buffer: &mut [u8],
    ) -> Result<usize> {
        self.open(disk, file)?.read(disk, offset, buffer)
    }

    fn check_name(&self, name: &Name, _: Kind) -> Result<()> {
        ensure_name_fits(name, MAX_NAME_BYTES)
    }

    fn max_file_size(&self, _: &Name) -> u64 {
        u64::MAX
    }

    fn create(
        &mut self,
        disk: &mut Disk,
        dir: Node,
        name: &Name,
        content: Option<&mut Source>,
    ) -> Result<Node> {
        let (head, size) = (self.head, content.as_ref().map_or(0, |source| source.len()));
        self.charge(disk, dir, Tally { files: 1, blocks: disk.grid.blocks_for(size).into() }, 1)?;
        self.ensure_within_quotas(disk)?;
        // An orphan must find its directory, which may guard it with an access list.
        disk.store.transaction.link_after(disk.grid.offset(Block(dir.0)));
        self.change_tree(disk, dir, Tree::reserve)?;
        let block = disk.allocate_on(Pool::Nodes)?.map_or_else(|| disk.allocate_one(), Ok)?;
        let mut mdb = Mdb::new(
            block,
            Block(dir.0),
            if content.is_some() { Kind::File } else { Kind::Dir },
            disk.context.now,
        );
        mdb.header.size = size;
        mdb.header.content = match content {
            Some(source) => {
                let mut content =
                    Content::empty(block, Codec { head, coding: Coding::default(), key: None });
                content.write(disk, 0, source)?;
                content.slots.save(&mut disk.store)?
            }
            None => {
                let first = disk.allocate_one()?;
                head.save_fresh(&mut disk.store, first, Vec::new()).map(|()| first)?
            }
        };
        mdb.set(AttributeType::NAME, Some(name_attribute(name)?));
        mdb.save(disk, &head)?;
        self.change_tree(disk, dir, |tree, disk| {
            tree.insert(disk, name_hash(name.as_bytes()), block)
        })?;
        Ok(Node(block.0))
    }

    fn write(
        &mut self,
        disk: &mut Disk,
        file: Node,
        offset: u64,
        source: &mut Source,
    ) -> Result<()> {
        self.charge_size(disk, file, |size| size.max(offset + source.len()))?;
        let content = self.open(disk, file)?;
        content.write(disk, offset, source)?;
        let (size, first) = (content.size, content.slots.save(&mut disk.store)?);
        self.save_changed(disk, file, size, first)
    }

    fn grow(&mut self, disk: &mut Disk, file: Node, size: u64, gap: u64) -> Result<()> {
        self.write(disk, file, size + gap, &mut Source::zeroes(0))
    }

    fn replace(&mut self, disk: &mut Disk, file: Node, source: &mut Source) -> Result<()> {
        self.charge_size(disk, file, |_| source.len())?;
        let content = self.open(disk, file)?;
        content.shrink(disk, 0, Remains::Kept)?;
        content.write(disk, 0, source)?;
        let (size, first) = (content.size, content.slots.save(&mut disk.store)?);
        self.save_changed(disk, file, size, first)
    }

    fn shrink(&mut self, disk: &mut Disk, file: Node, size: u64) -> Result<()> {
        self.leeway = Leeway::Everything;
        self.charge_size(disk, file, |_| size)?;
        let first = if size == 0 { Block(0) } else { self.mdb(disk, file)?.header.content };
        self.open(disk, file)?.shrink(disk, size, Remains::Kept)?;
        self.save_changed(disk, file, size, first)?;
        self.open(disk, file)?.slots.save(&mut disk.store).map(drop)
    }

    fn remove(&mut self, disk: &mut Disk, dir: Node, entry: &Entry) -> Result<()> {
        self.leeway = Leeway::Everything;
        self.refund(disk, dir, entry.node)?;
        self.discard(disk, dir, entry)
    }

    fn rename_over(
        &mut self,
        disk: &mut Disk,
        from: Node,
        entry: &Entry,
        to: Node,
        target: &Entry,
    ) -> Result<Node> {
        // The move may fit a quota only in the place of the target.
        self.refund(disk, to, target.node)?;
        let node = self.rename(disk, from, entry, to, &target.name)?;
        self.discard(disk, to, target).map(|()| node)
    }

    fn rename(
        &mut self,
        disk: &mut Disk,
        from: Node,
        entry: &Entry,
        to: Node,
        name: &Name,
    ) -> Result<Node> {
        let (node, old_hash, attribute) =
            (entry.node, self.stored_hash(disk, entry.node)?, name_attribute(name)?);
        self.change_tree(disk, to, |tree, disk| {
            tree.insert(disk, name_hash(name.as_bytes()), Block(node.0))
        })?;
        self.update(disk, node, |mdb| {
            mdb.header.parent = Block(to.0);
            mdb.set(AttributeType::NAME, Some(attribute));
        })?;
        self.unlink(disk, from, old_hash, node)?;
        if from != to {
            self.rehome(disk, node, from, to)?;
        }
        Ok(node)
    }

    fn adopt(&mut self, disk: &mut Disk, dir: Node, orphan: Node) -> Result<()> {
        let hash = self.stored_hash(disk, orphan)?;
        self.update(disk, orphan, |mdb| mdb.header.parent = Block(dir.0))?;
        self.change_tree(disk, dir, |tree, disk| tree.insert(disk, hash, Block(orphan.0)))
    }

    fn relocate(&mut self, disk: &mut Disk, node: Node) -> Option<Result<()>> {
        let mut relocate = || {
            if node == self.root || self.mdb(disk, node)?.kind() == Kind::Dir {
                return self.change_tree(disk, node, Tree::rebuild);
            }
            let first = self.content(disk, node)?.relocated(disk)?.save(&mut disk.store)?;
            self.files.remove(&node);
            self.update(disk, node, |mdb| mdb.header.content = first)
        };
        Some(relocate())
    }

    fn set(&mut self, disk: &mut Disk, node: Node, key: &str, value: &Value) -> Result<Node> {
        self.set_attribute(disk, node, key, value).map(|()| node)
    }

    fn set_label(&mut self, disk: &mut Disk, label: &str) -> Result<()> {
        let name = encode_label(label).map_err(|why| invalid_value(why.to_string()))?;
        self.update(disk, self.root, |mdb| mdb.set(AttributeType::NAME, name))
    }

    fn properties(&mut self, disk: &mut Disk) -> Result<Attributes> {
        let (head, first) = (self.head, disk.store.load::<FirstSector>(0)?);
        let text = |bytes: &[u8]| Value::from(String::from_utf8_lossy(bytes).into_owned());
        let label = self.mdb(disk, self.root)?.get::<Fae>(AttributeType::NAME).unwrap_or_default();
        let journal = match journal::find(&mut disk.store, &head)? {
            Ok(Journal::Absent) => false.into(),
            Ok(Journal::Ours(blocks, _)) => head.grid.bytes(blocks.len).into(),
            Ok(Journal::Foreign) => "foreign".into(),
            Err(_) => "damaged".into(),
        };
        Ok(attributes([
            ("label", text(label.bytes())),
            ("uuid", Uuid::from_bytes(head.rdb.uuid.0).to_string().into()),
            ("signature", text(first.signature.text())),
            ("os", text(head.rdb.os.text())),
            ("volume-offset", first.volume_offset.into()),
            ("sector-size", head.geometry.sector_size.into()),
            ("reserved-sectors", head.geometry.reserved_sectors.into()),
            ("blocks", head.geometry.block_count.into()),
            ("groups", head.geometry.group_count().into()),
            ("rdb-copies", u64::from(head.rdb.copies).into()),
            ("journal", journal),
            ("udb", (head.rdb.udb != Block(0)).into()),
        ]))
    }

    fn settings(&mut self, disk: &mut Disk) -> Result<VolumeSettings> {
        let mut properties = self.properties(disk)?;
        let true_offset = disk.store.origin() / self.head.geometry.sector_size;
        properties.retain(|key, value| match key.as_str() {
            "volume-offset" => *value != true_offset.into(),
            // One that is damaged or not ours cannot be made again.
            "journal" => value.as_number::<u64>().is_some(),
            _ => disk.format.option(key).is_ok(),
        });
        properties.insert("block-size".to_owned(), disk.grid.block_size.into());
        let (options, geometry) = properties
            .into_iter()
            .partition(|(key, _)| ["uuid", "os", "journal"].contains(&key.as_str()));
        Ok(VolumeSettings {
            geometry,
            options,
            hidden_fields: vec![(Rdb::LAYOUT, Rdb::flags), (QcbEntry::LAYOUT, QcbEntry::alarm)],
            shown_fields: vec![(MdbHeader::LAYOUT, MdbHeader::flags)],
            ..VolumeSettings::default()
        })
    }

    fn has_holes(&mut self, disk: &mut Disk, file: Node) -> Result<bool> {
        let content = self.content(disk, file)?;
        let mut slots = 0..disk.grid.blocks_for(content.size);
        Ok(!content.codec.coding.is_chunked() && slots.any(|slot| content.slots.get(slot) == HOLE))
    }

    fn caveat(&self) -> Option<String> {
        (self.head.copy != Block(0)).then(|| {
            format!("the first RDB is damaged; reading its copy in block {}", self.head.copy)
        })
    }

    fn permit(&mut self, disk: &mut Disk, trail: &[Node], access: Access) -> Result<()> {
        if !disk.context.caller.is_kernel() {
            self.ensure_right(disk, trail, access)?;
        }
        let Some(&node) = trail.last().filter(|_| matches!(access, Access::Read | Access::Write))
        else {
            return Ok(());
        };
        let mdb = self.mdb(disk, node)?;
        let is_encoded = mdb.kind() == Kind::File
            && Coding::of(mdb).map_or(true, |coding| coding.key_test.is_some());
        if is_encoded { self.open(disk, node).map(drop) } else { Ok(()) }
    }

    fn read_slot(&mut self, disk: &mut Disk, _: &str) -> Result<Vec<u8>> {
        Ok(disk.store.load::<FirstSector>(0)?.boot_code.0.into())
    }

    fn write_slot(&mut self, disk: &mut Disk, _: &str, data: &[u8]) -> Result<()> {
        disk.store.write_content(0, &padded(data, FirstSector::boot_code.size as u64)?)
    }

    fn trim(&mut self, disk: &mut Disk, dir: Node) -> Result<()> {
        self.tree(disk, dir).map(|tree| tree.trim(disk))
    }

    fn commit(&mut self, disk: &mut Disk) -> Result<()> {
        let frees = if disk.pending.released.is_empty() { Leeway::None } else { Leeway::Accounts };
        let (leeway, accounts) =
            (std::mem::take(&mut self.leeway).max(frees), disk.store.transaction.end_step());
        self.store_charges(disk)?;
        disk.free_released()?;
        if !disk.store.is_building() {
            udb::update(&mut disk.store, &self.head, &*disk.allocator.map)?;
            if let Ok(Journal::Ours(blocks, _)) = journal::find(&mut disk.store, &self.head)? {
                // Records that are replayed out of their turn would do harm.
                disk.store.transaction.keep_apart();
                journal::protect(&mut disk.store, &self.head, blocks, accounts, leeway)?;
            }
        }
        disk.commit()
    }
}
