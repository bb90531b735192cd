//! The walk over an EXOS XFS volume.

use std::collections::VecDeque;

use foldhash::{HashMap, HashSet};
use fsref_spec::exos::{
    BootRecord, FileRecord, NameFormat, PageEntry, RESERVED_BYTES, SUPERBLOCK_OFFSET,
    StandardAttributes, Superblock, rules,
};
use fsref_spec::partition::{BOOT_SIGNATURE, SECTOR_SIZE};
use fsref_spec::{Block, Path, Structure, Text};

use super::Head;
use super::driver::{first_page, record, root, too_short};
use super::folder::{BARE_ROOT, Folder, describe};
use super::pages::Pages;
use crate::Result;
use crate::audit::{Audit, Directory, Fault, NameRules, Remedy, Role, SpaceRules, Stage};
use crate::driver::{Node, Quirks};
use crate::space::Pointer;

const NAMES: NameRules =
    NameRules { invalid: rules::INVALID_NAME, duplicate: rules::DUPLICATE_NAME };
const SPACE: SpaceRules =
    SpaceRules { used_marked_free: rules::USED_MARKED_FREE, leak: rules::LEAK };

pub(super) fn is_due(superblock: &Superblock) -> bool {
    superblock.max_mounts > 0 && superblock.mounts >= superblock.max_mounts
}

struct Walk<'a> {
    audit: &'a mut Audit,
    head: Head,
    bad: HashSet<Block>,
    /// The folder that each first page was met as.
    folders: HashMap<Block, Path>,
    /// The file that each first page was met as.
    files: HashMap<Block, Node>,
    file_count: u64,
}

pub(super) fn volume(audit: &mut Audit) -> Result<()> {
    audit.chart_area("boot sector and superblock", Role::Header, 0..RESERVED_BYTES, None);
    audit.chart::<BootRecord>(Role::Header, 0, 1, None);
    audit.chart::<Superblock>(Role::Header, SUPERBLOCK_OFFSET, 1, None);
    let head = Head::read(&mut audit.store, audit.profile)?;
    audit.chart_grid(head.geometry.grid());
    let (bad, folders, files) = Default::default();
    let mut walk = Walk { audit, head, bad, folders, files, file_count: 0 };
    walk.boot_record()?;
    walk.own_clusters()?;
    walk.tree()?;
    walk.superblock();
    walk.bitmap()
}

fn looks_unicode(name: &Text<128>) -> bool {
    name.0[1] == 0 && name.0[2] != 0
}

fn end_here(fault: &mut Fault, slot: u64) {
    fault.patch(slot, PageEntry { cluster: PageEntry::END }.encode(), "ended the list there");
}

fn delete(fault: &mut Fault, node: Node) -> &mut Fault {
    fault.discard(node.0, FileRecord::default().encode(), "deleted the second record")
}

impl Walk<'_> {
    fn boot_record(&mut self) -> Result<()> {
        let boot: BootRecord = self.audit.store.load(0)?;
        self.audit.expect(
            rules::BOOT_SIGNATURE_MISSING,
            (0, BootRecord::signature),
            boot.signature.into(),
            BOOT_SIGNATURE.into(),
            None,
        );
        if self.audit.profile.is_upstream() {
            let sectors = self.head.geometry.cluster_size / SECTOR_SIZE;
            self.audit.expect(
                rules::BOOT_RECORD_DISAGREES,
                (0, BootRecord::sector_size),
                boot.sector_size.into(),
                SECTOR_SIZE,
                None,
            );
            self.audit.expect(
                rules::BOOT_RECORD_DISAGREES,
                (0, BootRecord::sectors_per_cluster),
                boot.sectors_per_cluster.into(),
                sectors,
                None,
            );
        }
        Ok(())
    }

    /// The bitmap, the security info, the root's record and the bad clusters.
    fn own_clusters(&mut self) -> Result<()> {
        let (superblock, geometry) = (self.head.superblock, self.head.geometry);
        let own = [
            (
                "bitmap",
                Role::Allocation,
                Superblock::bitmap,
                superblock.bitmap,
                geometry.bitmap_clusters(),
            ),
            (
                "root record",
                Role::Slack,
                Superblock::root,
                superblock.root,
                (!self.audit.profile.is_upstream()).into(),
            ),
            (
                "security",
                Role::Content,
                Superblock::security,
                superblock.security,
                (superblock.security.0 != 0).into(),
            ),
        ];
        for (name, role, field, first, len) in own.into_iter().filter(|&(.., len)| len > 0) {
            let pointer = Head::pointer(field, first);
            match self.head.resolve(pointer, len) {
                Ok(run) => {
                    self.audit.chart_blocks(name, role, geometry.grid(), run, None);
                    if let Some(clash) = self.audit.claim(run, None)? {
                        self.audit.flag(rules::CROSS_LINK, pointer.at, None, clash.message);
                    }
                }
                // The walk of the tree reports the root's.
                Err(_) if field == Superblock::root => {}
                Err(finding) => _ = self.audit.report(finding, None),
            }
        }
        if superblock.bad_clusters.0 != 0 {
            let (list, _) = self.pages(
                Head::pointer(Superblock::bad_clusters, superblock.bad_clusters),
                None,
                None,
            )?;
            list.data.iter().for_each(|run| {
                self.audit.chart_blocks("bad cluster", Role::Slack, geometry.grid(), run, None)
            });
            self.bad.extend(list.data.blocks());
        }
        Ok(())
    }

    /// Follows, charts and claims a list. Also gives how many of its clusters come before the
    /// first that is shared. `file` is its record and size, unless it is no file's.
    fn pages(
        &mut self,
        start: Pointer,
        file: Option<(Node, u64)>,
        path: Option<&Path>,
    ) -> Result<(Pages, u64)> {
        let (geometry, list) =
            (self.head.geometry, Pages::follow(&mut self.audit.store, &self.head, start)?);
        let per_page = geometry.clusters_per_page();
        for (index, page) in (0..).zip(list.pages.blocks()) {
            let name = match (index, file) {
                (0, _) => "page",
                (_, Some(_)) => "further page of a file",
                (_, None) => "further page of a folder",
            };
            self.audit.chart_blocks(name, Role::Slack, geometry.grid(), page.into(), path);
            let used = (list.data.len() - index * per_page).min(per_page) + 1;
            self.audit.chart::<PageEntry>(Role::Metadata, geometry.grid().offset(page), used, path);
        }
        if let Some(finding) = list.broken.clone() {
            let (at, is_loop) = (finding.offset, finding.rule == rules::PAGE_LOOP);
            let needs_no_more = file.is_some_and(|(_, size)| {
                at != start.at && geometry.grid().bytes(list.data.len()) >= size
            });
            let fault = self.audit.report(finding, path);
            if is_loop || needs_no_more {
                end_here(fault, at);
            }
        }
        let mut first_clash = None;
        for run in list.pages.iter().chain(list.data.iter()) {
            first_clash = first_clash.or(self.audit.claim(run, path)?);
        }
        let Some(clash) = first_clash else { return Ok((list.clone(), list.data.len())) };
        let (at, own) = match (list.pages.position(clash.block), list.data.position(clash.block)) {
            (Some(0), None) => (start.at, 0),
            (Some(page), None) => (list.link_slot(page), page * per_page),
            (_, index) => (list.data_slot(index.unwrap_or(0)), index.unwrap_or(0)),
        };
        let fault = match self.bad.contains(&clash.block) {
            true => self.audit.flag(
                rules::BAD_CLUSTER_IN_USE,
                at,
                path,
                format!("cluster {} is listed as bad", clash.block),
            ),
            false => self.audit.flag(rules::CROSS_LINK, at, path, clash.message),
        };
        match file {
            Some((node, _)) => _ = fault.mend(Remedy::Rewrite(node)),
            None if at != start.at
                && own + 1 == list.data.len()
                && fault.finding.rule == rules::CROSS_LINK =>
            {
                end_here(fault, at)
            }
            None => {}
        }
        Ok((list, own))
    }

    /// Folders come before files, so that of a cross-linked pair it is the file that is copied.
    fn tree(&mut self) -> Result<()> {
        let root = match root(&self.head, self.audit.profile) {
            Ok(root) => root,
            Err(finding) => return Ok(_ = self.audit.report(finding, None)),
        };
        let (stored, start) = record(&mut self.audit.store, &self.head, root)?;
        if root != BARE_ROOT {
            self.record(root, &stored, &Path::root());
            let (found, expected) = (
                stored.attributes.0.into(),
                (stored.attributes | StandardAttributes::FOLDER).0.into(),
            );
            self.audit.expect(
                rules::ROOT_NOT_A_FOLDER,
                (root.0, FileRecord::attributes),
                found,
                expected,
                Some(&Path::root()),
            );
        }
        let (mut folders, mut files) = (VecDeque::from([(root, start, Path::root())]), Vec::new());
        while let Some((node, start, path)) = folders.pop_front() {
            let records = self.folder(node, start, &path)?;
            if node == root {
                self.kernel(&records);
            }
            let mut names = Directory::new(path, node);
            for (_, node, stored) in records {
                let (name, flaw) = stored.name_format.decode(&stored.name);
                let path = self.audit.name(
                    &NAMES,
                    &mut names,
                    &describe(node, &stored),
                    (FileRecord::name.at(node.0), &name),
                    flaw,
                )?;
                self.record(node, &stored, &path);
                match stored.is_folder() {
                    true => folders.push_back((node, first_page(node, &stored), path)),
                    false => files.push((node, first_page(node, &stored), stored.size, path)),
                }
            }
        }
        self.file_count = files.len() as u64;
        files
            .into_iter()
            .try_for_each(|(node, start, size, path)| self.file(node, start, size, &path))
    }

    /// The records in use in the clusters that are the folder's alone, with their slots.
    fn folder(
        &mut self,
        node: Node,
        start: Pointer,
        path: &Path,
    ) -> Result<Vec<(u64, Node, FileRecord)>> {
        let (geometry, mut records) = (self.head.geometry, Vec::new());
        if let Some(first) =
            self.folders.get(&start.to).filter(|_| self.head.present.covers(start.to))
        {
            let rule = if path.is_inside(first) { rules::FOLDER_CYCLE } else { rules::CROSS_LINK };
            delete(
                self.audit.flag(rule, start.at, Some(path), format!("its page is that of {first}")),
                node,
            );
            return Ok(records);
        }
        self.folders.insert(start.to, path.clone());
        let (mut list, own) = self.pages(start, None, Some(path))?;
        list.data.split_off(own);
        list.data.iter().for_each(|run| {
            self.audit.chart_blocks("records", Role::Metadata, geometry.grid(), run, Some(path))
        });
        let folder = Folder::read(&mut self.audit.store, geometry, list, |slot, node, record| {
            records.push((slot, node, *record))
        })?;
        for (offset, len) in
            folder.pages.data.spans(geometry.grid(), (folder.len + 1) * FileRecord::SIZE, u64::MAX)
        {
            self.audit.chart_area("slack", Role::Slack, offset..offset + len, Some(path));
        }
        folder
            .node(folder.len)
            .inspect(|end| self.audit.chart::<FileRecord>(Role::Metadata, end.0, 1, Some(path)));
        Ok(records)
    }

    fn record(&mut self, Node(at): Node, record: &FileRecord, path: &Path) {
        let path = Some(path);
        self.audit.chart::<FileRecord>(Role::Metadata, at, 1, path);
        self.audit.reserved(
            rules::RESERVED_NOT_ZERO,
            FileRecord::reserved.at(at),
            &record.reserved.0,
            path,
        );
        if record.name_format > NameFormat::UNICODE {
            self.audit.expect(
                rules::UNKNOWN_NAME_FORMAT,
                (at, FileRecord::name_format),
                record.name_format.0.into(),
                looks_unicode(&record.name).into(),
                path,
            );
        }
        for (field, time) in [
            (FileRecord::created, record.created),
            (FileRecord::accessed, record.accessed),
            (FileRecord::modified, record.modified),
        ] {
            if time.0 != 0 && time.time().is_none() {
                let [year, month, day, hour, minute, second, milli] = time.parts();
                let found = format!(
                    "{} is {year}-{month:02}-{day:02} {hour:02}:{minute:02}:{second:02}.{milli:03}",
                    field.name
                );
                self.audit
                    .flag(rules::IMPOSSIBLE_DATE, field.at(at), path, found)
                    .correct(at, field, 0);
            }
        }
    }

    fn file(&mut self, node: Node, start: Pointer, size: u64, path: &Path) -> Result<()> {
        let (grid, (list, own)) =
            (self.head.geometry.grid(), self.pages(start, Some((node, size)), Some(path))?);
        let twin = *self.files.entry(start.to).or_insert(node);
        if twin != node && own == 0 && list.pages.len() > 0 {
            self.half_moved(twin, node)?;
        }
        self.audit.chart_content(grid, &list.data, size, path);
        let (held, needed) = (list.data.len(), grid.blocks_for(size));
        if held < needed && list.broken.is_none() {
            self.audit
                .report(too_short(node, size, held), Some(path))
                .correct(node.0, FileRecord::size, grid.bytes(held))
                .during(Stage::Discard);
        } else if held > needed {
            let found = format!("{size} bytes need {needed} cluster(s), and the pages list {held}");
            self.audit.flag(rules::EXCESS_CLUSTERS, FileRecord::size.at(node.0), Some(path), found);
        }
        Ok(())
    }

    /// A move that was cut short leaves two records that differ only in name. If there is no room
    /// for a copy, one of them can go.
    fn half_moved(&mut self, first: Node, second: Node) -> Result<()> {
        let [a, b] = [first, second].map(|node| self.audit.store.load::<FileRecord>(node.0));
        let (a, b) = (a?, b?);
        let is_its_clash = |fault: &&mut Fault| fault.remedies == [Remedy::Rewrite(second)];
        if let Some(fault) = self.audit.faults.last_mut().filter(is_its_clash)
            && a == (FileRecord { name: a.name, name_format: a.name_format, ..b })
        {
            delete(fault, second).during(Stage::Tally);
        }
        Ok(())
    }

    fn kernel(&mut self, root: &[(u64, Node, FileRecord)]) {
        let index = u64::from(self.head.superblock.kernel_index);
        if index != 0 && !root.iter().any(|(slot, _, record)| *slot == index && !record.is_folder())
        {
            let (field, found) =
                (Superblock::kernel_index, format!("slot {index} of the root holds no file"));
            self.audit
                .flag(rules::KERNEL_MISSING, field.at(SUPERBLOCK_OFFSET), None, found)
                .correct(SUPERBLOCK_OFFSET, field, 0);
        }
    }

    fn superblock(&mut self) {
        let (superblock, at) = (self.head.superblock, SUPERBLOCK_OFFSET);
        let in_image = self.head.geometry.grid().within(self.audit.store.size()).blocks;
        if in_image.len < superblock.cluster_count.into() {
            let found = format!(
                "the superblock counts {} clusters, and {} fit",
                superblock.cluster_count, in_image.len
            );
            self.audit.flag_overlong(
                rules::CLUSTER_COUNT_TOO_HIGH,
                (at, Superblock::cluster_count),
                found,
                in_image.end(),
                in_image.len,
            );
        }
        self.audit.reserved(
            rules::RESERVED_NOT_ZERO,
            Superblock::reserved.at(at),
            &superblock.reserved.0,
            None,
        );
        if superblock.volume_name_format > NameFormat::UNICODE {
            let (found, expected) = (
                superblock.volume_name_format.0.into(),
                looks_unicode(&superblock.volume_name).into(),
            );
            self.audit.expect(
                rules::UNKNOWN_VOLUME_NAME_FORMAT,
                (at, Superblock::volume_name_format),
                found,
                expected,
                None,
            );
        }
        let folders = (self.folders.len() as u64).saturating_sub(1);
        self.audit.expect_count(
            rules::FOLDER_COUNT_STALE,
            (at, Superblock::folder_count),
            superblock.folder_count.into(),
            folders,
        );
        self.audit.expect_count(
            rules::FILE_COUNT_STALE,
            (at, Superblock::file_count),
            superblock.file_count.into(),
            self.file_count,
        );
        if is_due(&superblock) {
            let found = format!(
                "a check is due: {} mounts of {}; `check --repair` resets the count",
                superblock.mounts, superblock.max_mounts
            );
            self.audit
                .flag(rules::CHECK_DUE, Superblock::mounts.at(at), None, found)
                .correct(at, Superblock::mounts, 0)
                .during(Stage::Tally);
        }
    }

    fn bitmap(&mut self) -> Result<()> {
        let reversed = Quirks { reversed_bits: true, ..Quirks::default() };
        let (Ok(mut bitmap), Ok(other)) =
            (self.head.bitmap(Quirks::default()), self.head.bitmap(reversed))
        else {
            return Ok(());
        };
        let misfit = self.audit.misfit(&bitmap)?;
        if misfit != (0, 0)
            && matches!(self.audit.misfit(&other)?, other @ (0, _) if other < misfit)
        {
            self.audit.flag(
                rules::BIT_ORDER,
                bitmap.offset,
                None,
                "the bitmap fits only with the most significant bit first, and is read so",
            );
            (self.audit.quirks, bitmap) = (reversed, other);
        }
        let (first, reserved) =
            (self.audit.store.bytes(bitmap.offset, 1)?[0], bitmap.order.arrange(0b11));
        if !self.audit.profile.is_upstream() && first & reserved != reserved {
            let fault = self.audit.flag(
                rules::RESERVED_MARKED_FREE,
                bitmap.offset,
                None,
                "the boot sector or the superblock is marked free",
            );
            fault.patch(bitmap.offset, vec![first | reserved], "marked used");
        }
        let free = self.audit.reconcile(&SPACE, self.head.geometry.grid(), &bitmap)?;
        let counted = u64::from(self.head.superblock.free_clusters);
        let unusable = self.head.geometry.cluster_count - self.head.geometry.allocatable().len;
        let rule = if counted == free + unusable {
            rules::FREE_COUNT_HAS_UNUSABLE
        } else {
            rules::FREE_COUNT_STALE
        };
        self.audit.expect_count(
            rule,
            (SUPERBLOCK_OFFSET, Superblock::free_clusters),
            counted,
            free,
        );
        Ok(())
    }
}
