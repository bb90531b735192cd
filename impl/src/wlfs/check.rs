//! The walk over a WLFS volume.

use std::collections::{BTreeSet, VecDeque};

use foldhash::{HashMap, HashSet};
use fsref_spec::wlfs::{
    ClusterFlags, ClusterHeader, DirectoryEntry, FileAttributes, FileEntry, SUPERBLOCK_OFFSET,
    Superblock, UpstreamClusterHeader, UpstreamFileEntry, UpstreamSuperblock, rules,
};
use fsref_spec::{Block, Finding, Kind, Path, Run, Structure};

use super::Head;
use super::chain::{Chain, header_fields};
use super::directory::{self, Directory};
use super::files::{FileTable, ROOT, describe};
use super::nibbles::{ClusterTable, system_flag};
use crate::Result;
use crate::audit::{self, Audit, NameRules, Remedy, Role, SpaceRules, Stage, unreachable_path};
use crate::driver::Node;
use crate::space::{AllocationMap, Pointer, Runs};

const NAMES: NameRules =
    NameRules { invalid: rules::INVALID_NAME, duplicate: rules::DUPLICATE_NAME };
const SPACE: SpaceRules =
    SpaceRules { used_marked_free: rules::USED_MARKED_FREE, leak: rules::LEAK };

pub(super) fn unused_index(offset: u64, file: Node) -> Finding {
    rules::INDEX_OUT_OF_RANGE
        .broken(offset, format!("the file table has no entry {} in use", file.0))
}

/// What a chain is, which decides how it is charted and mended.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Holder {
    ClusterTable,
    FileTable,
    /// With the offset of the slot that names it.
    Directory(Option<u64>),
    File(Node),
}

struct Walk<'a> {
    audit: &'a mut Audit,
    head: Head,
    /// Where each entry was met first.
    linked: HashMap<Node, Path>,
    /// The file that each path names, for the clusters that turn out to be bad.
    files: HashMap<Path, Node>,
}

pub(super) fn volume(audit: &mut Audit) -> Result<()> {
    match audit.profile.is_upstream() {
        true => audit.chart::<UpstreamSuperblock>(Role::Header, SUPERBLOCK_OFFSET, 1, None),
        false => audit.chart::<Superblock>(Role::Header, SUPERBLOCK_OFFSET, 1, None),
    }
    let head = Head::read(&mut audit.store, audit.profile)?;
    let (geometry, front) =
        (head.geometry, Run::between(Block(0), head.geometry.chainable().start));
    audit.chart_grid(geometry.grid());
    audit.chart_blocks("boot area", Role::Header, geometry.grid(), front, None);
    audit.claim(front, None)?;

    let mut walk = Walk { audit, head, linked: HashMap::default(), files: HashMap::default() };
    let (nibbles, _) = walk.chain(head.cluster_table, Holder::ClusterTable, None)?;
    let table =
        FileTable { geometry, chain: walk.chain(head.file_table, Holder::FileTable, None)?.0 };
    let cluster_table = ClusterTable::new(&walk.audit.store, geometry, nibbles.clusters.clone());
    if walk.root(&table)? {
        walk.subtree(&table, ROOT, Path::root())?;
    }
    if head.file_count.is_some() {
        walk.unlinked(&table, &cluster_table)?;
    }
    walk.length(&cluster_table, nibbles.broken.is_none());
    let system =
        [front].into_iter().chain(nibbles.clusters.iter()).chain(table.chain.clusters.iter());
    walk.flags(&cluster_table, &system.flat_map(Run::blocks).collect())?;
    walk.audit.reconcile(&SPACE, geometry.grid(), &cluster_table).map(drop)
}

impl Walk<'_> {
    /// Follows, charts and claims a chain. Also says whether it is the holder's alone.
    fn chain(
        &mut self,
        start: Pointer,
        holder: Holder,
        path: Option<&Path>,
    ) -> Result<(Chain, bool)> {
        let (geometry, mut suspect, mut previous) = (self.head.geometry, Vec::new(), Block(0));
        let chain = Chain::follow(&mut self.audit.store, geometry, start, |cluster, header| {
            let linked_back =
                header.previous.wide() == previous || geometry.header_size() < ClusterHeader::SIZE;
            if header.next.0 == 0
                || !linked_back
                || u64::from(header.eof) != geometry.eof_when_continued()
            {
                suspect.push((cluster, previous, *header));
            }
            previous = cluster;
        })?;
        self.chart(&chain, holder, path);
        let alone = self.claim(start, &chain, holder, path)?;
        // The headers of a shared cluster are its first owner's to answer for.
        let looping = chain
            .broken
            .as_ref()
            .filter(|finding| finding.rule == rules::CHAIN_LOOP)
            .and(chain.clusters.last());
        for (cluster, previous, header) in
            suspect.into_iter().filter(|(cluster, ..)| alone && Some(*cluster) != looping)
        {
            self.header(cluster, previous, &header, holder, path);
        }
        if let Some(finding) = chain.broken.clone() {
            let (at, is_loop) = (finding.offset, finding.rule == rules::CHAIN_LOOP);
            let fault = self.audit.report(finding, path);
            if is_loop {
                fault.patch(at, vec![0; 4], "cut the loop");
            }
        }
        Ok((chain, alone))
    }

    fn claim(
        &mut self,
        start: Pointer,
        chain: &Chain,
        holder: Holder,
        path: Option<&Path>,
    ) -> Result<bool> {
        let (geometry, mut first_clash) = (self.head.geometry, None);
        for run in chain.clusters.iter() {
            first_clash = first_clash.or(self.audit.claim(run, path)?);
        }
        let Some(clash) = first_clash else { return Ok(true) };
        let before = chain.clusters.blocks().take_while(|&cluster| cluster != clash.block).last();
        let at = before.map_or(start.at, |cluster| {
            header_fields(geometry.dialect).0.at(geometry.grid().offset(cluster))
        });
        let fault = self.audit.flag(rules::CROSS_LINK, at, path, clash.message);
        match (holder, before) {
            (Holder::File(file), _) => _ = fault.mend(Remedy::Rewrite(file)),
            (Holder::Directory(_), Some(_)) => {
                _ = fault.discard(at, vec![0; 4], "cut the chain before the shared cluster")
            }
            (Holder::Directory(Some(slot)), None) => {
                fault.discard(
                    slot,
                    directory::removed(geometry.dialect).encode(),
                    "removed the directory, which has no cluster of its own",
                );
            }
            _ => {}
        }
        Ok(false)
    }

    fn header(
        &mut self,
        cluster: Block,
        previous: Block,
        header: &ClusterHeader,
        holder: Holder,
        path: Option<&Path>,
    ) {
        let geometry = self.head.geometry;
        let (at, eof, field) = (
            geometry.grid().offset(cluster),
            u64::from(header.eof),
            header_fields(geometry.dialect).1,
        );
        let is_upstream = self.audit.profile.is_upstream();
        if !is_upstream {
            self.audit.expect(
                rules::PREVIOUS_WRONG,
                (at, ClusterHeader::previous),
                header.previous.0.into(),
                previous.0,
                path,
            );
        }
        if holder == Holder::ClusterTable && (is_upstream || header.next.0 == 0) {
            // Its length follows from the cluster count.
        } else if header.next.0 != 0 {
            self.audit.expect(
                rules::CONTINUED_CLUSTER_NOT_FULL,
                (at, field),
                eof,
                geometry.eof_when_continued(),
                path,
            );
        } else if !(geometry.header_size()..=geometry.cluster_size).contains(&eof) {
            let found = format!(
                "eof is {eof}, not from {} to {}",
                geometry.header_size(),
                geometry.cluster_size
            );
            let fault = self.audit.flag(rules::EOF_OUT_OF_RANGE, field.at(at), path, found);
            // To take the whole cluster loses nothing, but in a directory it would make links of slack.
            if !matches!(holder, Holder::Directory(_)) {
                fault.correct(at, field, geometry.cluster_size);
            }
        }
    }

    fn chart(&mut self, chain: &Chain, holder: Holder, path: Option<&Path>) {
        if !self.audit.is_charting() {
            return;
        }
        let geometry = self.head.geometry;
        for (index, cluster) in (0..).zip(chain.clusters.blocks()) {
            let (at, used) = (
                geometry.grid().offset(cluster),
                (chain.len - index * geometry.payload()).min(geometry.payload()),
            );
            let (start, end) = (at + geometry.header_size(), at + geometry.cluster_size);
            let (name, role) = match (holder, index) {
                (Holder::ClusterTable, 0) => ("cluster table", Role::Allocation),
                (Holder::ClusterTable, _) => ("cluster table, continued", Role::Allocation),
                (Holder::FileTable, 0) => ("file table", Role::Metadata),
                (Holder::FileTable, _) => ("file table, continued", Role::Metadata),
                (Holder::Directory(_), 0) => ("directory", Role::Metadata),
                (Holder::Directory(_), _) => ("directory, continued", Role::Metadata),
                (Holder::File(_), _) => ("content", Role::Content),
            };
            let used_end = if holder == Holder::ClusterTable { end } else { start + used };
            match self.audit.profile.is_upstream() {
                true => self.audit.chart::<UpstreamClusterHeader>(Role::Metadata, at, 1, path),
                false => self.audit.chart::<ClusterHeader>(Role::Metadata, at, 1, path),
            }
            self.audit.chart_area(name, role, start..used_end, path);
            self.audit.chart_area("slack", Role::Slack, used_end..end, path);
            if matches!(holder, Holder::Directory(_)) {
                self.audit.chart::<DirectoryEntry>(role, start, used / DirectoryEntry::SIZE, path);
            }
        }
    }

    /// Whether there is a root to walk.
    fn root(&mut self, table: &FileTable) -> Result<bool> {
        let (root, path) = (table.get(&mut self.audit.store, ROOT)?, Path::root());
        let Some(first) = table.chain.clusters.get(0) else { return Ok(false) };
        if table.len() == 0 {
            let at =
                header_fields(table.geometry.dialect).1.at(table.geometry.grid().offset(first));
            self.audit.flag(rules::ROOT_MISSING, at, Some(&path), "the file table has no entries");
        } else if describe(ROOT, &root).kind != Kind::Dir {
            let field = if self.audit.profile.is_upstream() {
                UpstreamFileEntry::attributes
            } else {
                FileEntry::attributes
            };
            let fault = self.audit.flag(
                rules::ROOT_MISSING,
                field.at(table.offset(ROOT)),
                Some(&path),
                "entry 0 is no directory",
            );
            fault.correct(
                table.offset(ROOT),
                field,
                (root.attributes | FileAttributes::DIRECTORY).0.into(),
            );
        }
        Ok(table.len() > 0)
    }

    /// Directories come before files, so that of a cross-linked pair it is the file that is copied.
    fn subtree(&mut self, table: &FileTable, top: Node, path: Path) -> Result<()> {
        let (mut directories, mut files) = (VecDeque::new(), Vec::new());
        self.linked.insert(top, path.clone());
        match describe(top, &table.get(&mut self.audit.store, top)?).kind {
            Kind::File if top != ROOT => files.push((top, path)),
            _ => directories.push_back((top, path, None)),
        }
        while let Some((node, path, slot)) = directories.pop_front() {
            let Some(directory) = self.directory(table, node, &path, slot)? else { continue };
            let mut names = audit::Directory::new(path, node);
            for (slot, file) in directory.files() {
                let stored = table.get(&mut self.audit.store, file)?;
                let entry = describe(file, &stored);
                if let Some(finding) = self.misnamed(slot, file, &stored, &names.path) {
                    let mark = directory::removed(table.geometry.dialect).encode();
                    let fault = self.audit.flag_in_row(
                        finding.rule,
                        slot..slot + DirectoryEntry::SIZE,
                        slot,
                        finding.message,
                    );
                    fault.finding.path = Some(names.path.clone());
                    fault.discard(slot, mark, "marked the slot removed");
                    continue;
                }
                let path = self.audit.name(
                    &NAMES,
                    &mut names,
                    &entry,
                    (table.offset(file), stored.name.text()),
                    None,
                )?;
                self.linked.insert(file, path.clone());
                match entry.kind {
                    Kind::Dir => directories.push_back((file, path, Some(slot))),
                    Kind::File => files.push((file, path)),
                }
            }
        }
        files.into_iter().try_for_each(|(file, path)| {
            self.entry(table, file, Holder::File(file), &path).map(drop)
        })
    }

    /// Why the slot at `slot` of the directory `dir` must not name `file`.
    fn misnamed(&self, slot: u64, file: Node, stored: &FileEntry, dir: &Path) -> Option<Finding> {
        match self.linked.get(&file) {
            Some(first) if first == dir || dir.is_inside(first) => {
                Some(rules::DIRECTORY_CYCLE.broken(slot, format!("the directory contains {first}")))
            }
            Some(first) => Some(
                rules::LINKED_TWICE.broken(slot, format!("entry {} is already {first}", file.0)),
            ),
            None => (stored.start.0 == 0).then(|| unused_index(slot, file)),
        }
    }

    fn directory(
        &mut self,
        table: &FileTable,
        node: Node,
        path: &Path,
        slot: Option<u64>,
    ) -> Result<Option<Directory>> {
        let Some(chain) = self.entry(table, node, Holder::Directory(slot), path)? else {
            return Ok(None);
        };
        let (geometry, partial) = (self.head.geometry, chain.len % DirectoryEntry::SIZE);
        if let Some(last) = chain.clusters.last().filter(|_| partial > 0) {
            let (at, field) = (geometry.grid().offset(last), header_fields(geometry.dialect).1);
            let eof = geometry.header_size() + chain.len % geometry.payload();
            self.audit.expect(
                rules::PARTIAL_DIRECTORY_ENTRY,
                (at, field),
                eof,
                eof - partial,
                Some(path),
            );
        }
        Directory::read(&mut self.audit.store, chain, geometry.dialect).map(Some)
    }

    /// Checks an entry and its chain, and returns the chain unless it is shared.
    fn entry(
        &mut self,
        table: &FileTable,
        node: Node,
        holder: Holder,
        path: &Path,
    ) -> Result<Option<Chain>> {
        let (entry, at, owner) =
            (table.get(&mut self.audit.store, node)?, table.offset(node), Some(path));
        let (chain, alone) = self.chain(table.start(node, &entry), holder, owner)?;
        if holder == Holder::File(node) {
            self.files.insert(path.clone(), node);
        }
        if self.audit.profile.is_upstream() {
            self.audit.chart::<UpstreamFileEntry>(Role::Metadata, at, 1, owner);
            let own = self.audit.store.load::<UpstreamFileEntry>(at)?.index.0.into();
            self.audit.expect(
                rules::OWN_INDEX_WRONG,
                (at, UpstreamFileEntry::index),
                own,
                node.0,
                owner,
            );
        } else {
            self.audit.chart::<FileEntry>(Role::Metadata, at, 1, owner);
            let rule = if holder == Holder::File(node) {
                rules::SIZE_DISAGREES
            } else {
                rules::DIRECTORY_SIZE
            };
            if chain.broken.is_none() {
                self.audit.expect(rule, (at, FileEntry::size), entry.size.into(), chain.len, owner);
            }
        }
        Ok(alone.then_some(chain))
    }

    /// The entries of a `wlfs` volume that no directory names, and the file count.
    fn unlinked(&mut self, table: &FileTable, cluster_table: &ClusterTable) -> Result<()> {
        let (mut in_use, mut unlinked, mut below_others) = (0, Vec::new(), HashSet::default());
        for node in (0..table.len()).map(Node) {
            let entry = table.get(&mut self.audit.store, node)?;
            in_use += u64::from(entry.start.0 != 0);
            if entry.start.0 == 0 || self.linked.contains_key(&node) {
                continue;
            }
            if describe(node, &entry).kind == Kind::Dir
                && self.is_spare(cluster_table, entry.start.wide())?
            {
                let chain = self.head.follow(&mut self.audit.store, table.start(node, &entry))?;
                below_others.extend(
                    Directory::read(&mut self.audit.store, chain, table.geometry.dialect)?.slots,
                );
            }
            unlinked.push((node, entry));
        }
        unlinked.sort_by_key(|(node, _)| below_others.contains(&Some(*node)));
        for (node, entry) in unlinked {
            let (at, path) = (table.offset(node), unreachable_path(&describe(node, &entry).name));
            if self.linked.contains_key(&node) {
                continue;
            }
            if self.is_spare(cluster_table, entry.start.wide())? {
                self.audit
                    .flag(
                        rules::ORPHAN,
                        at,
                        Some(&path),
                        format!("no directory names entry {}", node.0),
                    )
                    .mend(Remedy::Adopt { dir: ROOT, orphan: describe(node, &entry) });
                self.subtree(table, node, path)?;
            } else {
                let fault = self.audit.flag(
                    rules::STALE_ENTRY,
                    at,
                    None,
                    format!("entry {} is that of a removed file", node.0),
                );
                fault
                    .patch(at, FileEntry::default().encode(), "cleared the entry")
                    .during(Stage::Free);
            }
        }
        let count = self.head.file_count.unwrap_or(in_use);
        let rule = if count + 1 == in_use {
            rules::FILE_COUNT_WITHOUT_ROOT
        } else {
            rules::FILE_COUNT_STALE
        };
        self.audit.expect_count(rule, (SUPERBLOCK_OFFSET, Superblock::file_count), count, in_use);
        Ok(())
    }

    /// Whether `cluster` is marked allocated and in no chain so far.
    fn is_spare(&mut self, table: &ClusterTable, cluster: Block) -> Result<bool> {
        if !table.blocks().covers(cluster) || self.audit.owner(cluster).is_some() {
            return Ok(false);
        }
        Ok(table
            .flags(&mut self.audit.store, cluster.into())?
            .all(|flags| flags.contains(ClusterFlags::ALLOCATED)))
    }

    fn length(&mut self, table: &ClusterTable, table_is_whole: bool) {
        let (geometry, field) = (self.head.geometry, Superblock::cluster_count);
        let (count, in_image) =
            (geometry.cluster_count, self.audit.store.size() / geometry.cluster_size);
        let (rule, found) = if in_image < count {
            (
                rules::VOLUME_EXCEEDS_IMAGE,
                format!("the superblock counts {count} clusters, and the image has {in_image}"),
            )
        } else if table.present < count && table_is_whole {
            (
                rules::CLUSTER_TABLE_TOO_SHORT,
                format!("the cluster table has {} nibbles for {count} clusters", table.present),
            )
        } else {
            return;
        };
        self.audit.flag_overlong(
            rule,
            (SUPERBLOCK_OFFSET, field),
            found,
            Block(table.present),
            table.present,
        );
    }

    /// What the nibbles say beyond used and free. Bad and system clusters in no chain are no leaks.
    fn flags(&mut self, table: &ClusterTable, system: &BTreeSet<Block>) -> Result<()> {
        let (mut next, mut set_aside) = (Block(0), Runs::default());
        let marks_system = !system_flag(table.geometry).is_empty();
        while next.0 < table.present {
            let segment = table.segment_of(next);
            for (cluster, flags) in
                segment.blocks().zip(table.flags(&mut self.audit.store, segment)?)
            {
                let (is_bad, is_system) =
                    (flags.contains(ClusterFlags::BAD), flags.contains(ClusterFlags::SYSTEM));
                if is_bad || is_system {
                    match self.audit.owner(cluster).cloned() {
                        None => set_aside.push(cluster),
                        Some(owner) if is_bad => self.bad_cluster(table, cluster, owner),
                        Some(_) => {}
                    }
                }
                if marks_system && is_system && !system.contains(&cluster) {
                    self.system_flag(
                        table,
                        cluster,
                        "is marked system, and is none of the volume's own",
                    );
                }
            }
            next = segment.end();
        }
        for &cluster in system.iter().filter(|cluster| marks_system && cluster.0 < table.present) {
            if table.flags(&mut self.audit.store, cluster.into())?.eq([ClusterFlags::ALLOCATED]) {
                self.system_flag(table, cluster, "is the volume's own, and is not marked system");
            }
        }
        set_aside.iter().try_for_each(|run| {
            self.audit.chart_blocks(
                "bad or reserved",
                Role::Slack,
                table.geometry.grid(),
                run,
                None,
            );
            self.audit.claim(run, None).map(drop)
        })
    }

    fn system_flag(&mut self, table: &ClusterTable, cluster: Block, what: &str) {
        self.audit.flag_in_row(
            rules::SYSTEM_FLAG,
            cluster.0..cluster.0 + 1,
            table.byte_of(cluster),
            format!("cluster {cluster} {what}"),
        );
    }

    fn bad_cluster(&mut self, table: &ClusterTable, cluster: Block, owner: Option<Path>) {
        let file = owner.as_ref().and_then(|path| self.files.get(path));
        let fault = self.audit.flag(
            rules::BAD_CLUSTER_IN_USE,
            table.byte_of(cluster),
            owner.as_ref(),
            format!("cluster {cluster} is marked bad"),
        );
        fault.remedies.extend(file.map(|&file| Remedy::Rewrite(file)));
    }
}
