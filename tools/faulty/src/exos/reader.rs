//! Reading an EXOS volume.

use std::cell::OnceCell;
use std::collections::HashSet;

use super::bugs::*;
use super::*;
use crate::disk::Disk;
use crate::error::{Result, ensure};
use crate::volume::{Attributes, Content, Node, Volume, flag_attributes};

/// The `id` of the root in `exos-upstream`, where it has no record.
const ROOT_WITHOUT_RECORD: u64 = 0;

/// An open volume. The `id` of a [`Node`] is the byte offset of its record.
pub struct Exos {
    pub(super) disk: Disk,
    pub(super) layout: Layout,
    pub(super) superblock: Vec<u8>,
    /// Found once, since the driver never moves the kernel's record within the root.
    kernel_at: OnceCell<Option<u64>>,
}

/// A record of a folder, which may be a deleted one, and its byte offset.
pub(super) type Slot = (u64, Vec<u8>);

impl Exos {
    pub fn open(disk: Disk, upstream: bool) -> Result<Exos> {
        let block = disk.read(SUPERBLOCK_AT, SUPERBLOCK_SIZE)?;
        ensure(superblock::MAGIC.bytes(&block) == SIGNATURE, "the magic is missing")?;
        ensure(superblock::MAJOR_VERSION.get(&block) == 1, "the version is unknown")?;
        let minor = superblock::MINOR_VERSION.get(&block);
        ensure(minor == 0 || !MINOR_VERSION_REJECTED.on(), "the version is unknown")?;
        let cluster_size = superblock::CLUSTER_SIZE.get(&block);
        ensure([1024, 2048, 4096, 8192].contains(&cluster_size), "the cluster size is impossible")?;
        let cluster_count = superblock::CLUSTER_COUNT.get(&block);
        let layout = Layout { upstream, cluster_size, cluster_count };
        Ok(Exos { disk, layout, superblock: block, kernel_at: OnceCell::new() })
    }

    pub(super) fn cluster_at(&self, cluster: u64) -> Result<u64> {
        let mut usable = self.layout.usable();
        usable.end = LAST_CLUSTERS_REJECTED.cap(usable.end, self.layout.cluster_count);
        ensure(usable.contains(&cluster), "a cluster is out of range")?;
        Ok(self.layout.cluster_at(cluster))
    }

    pub(super) fn bitmap_clusters(&self) -> Range<u64> {
        let first = superblock::BITMAP.get(&self.superblock);
        first..first + self.layout.bitmap_clusters()
    }

    pub(super) fn bitmap(&self) -> Result<Vec<u8>> {
        let at = self.cluster_at(self.bitmap_clusters().start)?;
        self.disk.read(at, self.layout.bitmap_clusters() * self.layout.cluster_size)
    }

    pub(super) fn list(&self, mut page: u64) -> Result<List> {
        let (mut list, mut met) = (List::default(), HashSet::new());
        while page != END && !(TWO_PAGES.on() && list.pages.len() == 2) {
            ensure(met.insert(page), "a chain of pages loops")?;
            let falls = list.pages.last().is_some_and(|&last| page < last);
            ensure(!(falls && PAGES_MUST_RISE.on()), "a chain of pages loops")?;
            list.pages.push(page);
            let length = PAGE_BUFFER_4096.cap(self.layout.cluster_size, 4096);
            let bytes = self.disk.read(self.cluster_at(page)?, length)?;
            let slots = bytes.as_chunks().0.iter().map(|&slot| u64::from(u32::from_le_bytes(slot)));
            let end = END_BY_LOW_HALF.swap(END, 0xFFFF);
            let mut listed: Vec<u64> = slots.take_while(|&cluster| cluster & end != end).collect();
            let reaches_link = listed.len() * SLOT_SIZE == bytes.len();
            page = listed.pop_if(|_| reaches_link).unwrap_or(END);
            if LINK_READ_BEHIND_END.on() && self.layout.link_slot().get(&bytes) != 0 {
                page = self.layout.link_slot().get(&bytes);
            }
            list.clusters.extend(listed);
        }
        Ok(list)
    }

    pub(super) fn record(&self, id: u64) -> Result<Vec<u8>> {
        if id != ROOT_WITHOUT_RECORD {
            return self.disk.read(id, record::LENGTH);
        }
        let mut stand_in = vec![0; record::LENGTH as usize];
        record::ATTRIBUTES.set(&mut stand_in, record::FOLDER);
        record::FIRST_PAGE.set(&mut stand_in, superblock::ROOT.get(&self.superblock));
        Ok(stand_in)
    }

    pub(super) fn list_of(&self, id: u64) -> Result<List> {
        let first_page = record::FIRST_PAGE.get(&self.record(id)?);
        ensure(first_page != END, "a record has no page")?;
        self.list(first_page)
    }

    /// The records of a folder in front of its end.
    pub(super) fn slots(&self, folder: &List) -> Result<Vec<Slot>> {
        let (mut slots, mut met) = (Vec::new(), HashSet::new());
        let most = FOLDER_OF_ONE_PAGE.swap(u64::MAX, self.layout.clusters_per_page());
        for &cluster in folder.clusters.iter().take(most as usize) {
            ensure(met.insert(cluster), "a folder has a cluster twice")?;
            let at = self.cluster_at(cluster)?;
            let unread = if LAST_RECORD_OF_LATER_CLUSTERS.on() && met.len() > 1 {
                record::LENGTH
            } else {
                0
            };
            let bytes = self.disk.read(at, self.layout.cluster_size - unread)?;
            let step = record::LENGTH as usize;
            for (at, found) in (at..).step_by(step).zip(bytes.chunks(step)) {
                match record::FIRST_PAGE.get(found) {
                    END if END_MARK_ENDS_CLUSTER.on() => break,
                    END => return Ok(slots),
                    DELETED if DELETED_ENDS_FOLDER.on() => return Ok(slots),
                    _ => slots.push((at, found.to_vec())),
                }
            }
        }
        Ok(slots)
    }

    /// The byte offset of the record that the kernel's index names, if any.
    pub(super) fn kernel_at(&self) -> Result<Option<u64>> {
        let index = superblock::KERNEL_INDEX.get(&self.superblock) as usize;
        if index == 0 {
            return Ok(None);
        }
        if let Some(known) = self.kernel_at.get() {
            return Ok(*known);
        }
        let slots = self.slots(&self.list_of(self.root()?.id)?)?;
        Ok(*self.kernel_at.get_or_init(|| slots.get(index).map(|(at, _)| *at)))
    }
}

impl Volume for Exos {
    fn disk(&self) -> &Disk {
        &self.disk
    }

    fn root(&self) -> Result<Node> {
        let cluster = superblock::ROOT.get(&self.superblock);
        let cluster = ROOT_BEHIND_BITMAP.swap(cluster, self.bitmap_clusters().end);
        let id = if self.layout.upstream { ROOT_WITHOUT_RECORD } else { self.cluster_at(cluster)? };
        ensure(record::is_folder(&self.record(id)?), "the root is no folder")?;
        Ok(Node { name: Vec::new(), is_dir: true, id })
    }

    fn children(&self, dir: &Node) -> Result<Vec<Node>> {
        let mut children = Vec::new();
        let mut slots = self.slots(&self.list_of(dir.id)?)?;
        if FOLDER_SIZE_BOUNDS_RECORDS.on() {
            let size = record::SIZE.get(&self.record(dir.id)?);
            slots.truncate(if size == 0 { usize::MAX } else { (size / record::LENGTH) as usize });
        }
        for (id, found) in slots {
            let has_name = record::NAME.bytes(&found)[..2] != [0, 0];
            let page = DELETED_BY_LOW_BYTE.narrow(record::FIRST_PAGE.get(&found), 8);
            if DELETED_BY_NAME.swap(page != DELETED, has_name) {
                let only_folder = record::ATTRIBUTES.get(&found) == record::FOLDER;
                let is_dir = FOLDER_ATTRIBUTES_EXACT.swap(record::is_folder(&found), only_folder);
                children.push(Node { name: record::name(&found)?, is_dir, id });
            }
        }
        Ok(children)
    }

    fn content(&self, file: &Node) -> Result<Content> {
        let size = SIZE_HIGH_IGNORED.narrow(record::SIZE.get(&self.record(file.id)?), 32);
        let mut clusters = self.list_of(file.id)?.clusters;
        if CLUSTERS_SORTED.on() {
            clusters.sort_unstable();
        }
        let mut content = Content::default();
        for cluster in clusters {
            let at = CLUSTER_OFFSET_32_BITS.narrow(self.cluster_at(cluster)?, 32);
            content.push_stored(at, self.layout.cluster_size, size);
        }
        ensure(content.size == size, "a file is longer than its clusters")?;
        Ok(content)
    }

    fn attributes(&self, node: &Node) -> Result<Attributes> {
        if node.id == ROOT_WITHOUT_RECORD {
            return Ok(Attributes::new());
        }
        let found = self.record(node.id)?;
        let mut all = flag_attributes(record::ATTRIBUTES.get(&found), &record::ATTRIBUTE_NAMES);
        all.extend(flag_attributes(record::SECURITY.get(&found), &record::SECURITY_NAMES));
        if SYSTEM_MEANS_HIDDEN.on() && all.contains_key("system") {
            all.insert("hidden".into(), true.into());
        }
        let (owner, group) = (record::OWNER.get(&found), record::GROUP.get(&found));
        let (owner, group) = OWNER_AND_GROUP_SWAPPED.swap((owner, group), (group, owner));
        all.insert("owner".into(), OWNER_16_BITS.narrow(owner, 16).into());
        all.insert(
            "group".into(),
            GROUP_SIGNED.swap(group.cast_signed(), (group as u32).cast_signed().into()).into(),
        );
        let times = [
            ("created", record::CREATED),
            ("accessed", record::ACCESSED),
            ("modified", record::MODIFIED),
        ];
        for (key, field) in times {
            all.extend(record::time_text(field.get(&found)).map(|text| (key.into(), text.into())));
        }
        if record::NAME_FORMAT.get(&found) == record::UNICODE {
            all.insert("unicode-name".into(), true.into());
        }
        if self.kernel_at()? == Some(node.id) {
            all.insert("kernel".into(), true.into());
        }
        Ok(all)
    }
}
