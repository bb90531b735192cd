//! Finds leftover pointers to clusters that no reader reaches. No size confirms the end mark of a
//! folder or of the bad clusters, so a misplaced mark makes everything after it look leaked. So
//! does a folder that has lost its attribute, and looks like an empty file with spare clusters.

use fsref_spec::exos::{FileRecord, PageEntry, Superblock};
use fsref_spec::{Path, Structure};

use super::super::Head;
use super::super::folder::Folder;
use super::super::pages::Pages;
use super::Walk;
use crate::Result;
use crate::storage::space::Pointer;

impl Walk<'_> {
    pub fn remnants(&mut self) -> Result<()> {
        if self.audit.leaks().is_empty() {
            return Ok(());
        }
        let mut folders = Vec::from_iter(std::mem::take(&mut self.folders));
        folders.sort();
        for (first, path) in folders {
            let list = self.slots_behind_end(Pointer { at: 0, to: first }, Some(&path))?;
            let folder =
                Folder::read(&mut self.audit.store, self.head.geometry, list, |_, _, _| ())?;
            self.unread_records(&folder, folder.len + 1, &path)?;
        }
        for (list, path) in std::mem::take(&mut self.empty_with_clusters) {
            let folder =
                Folder::read(&mut self.audit.store, self.head.geometry, list, |_, _, _| ())?;
            self.unread_records(&folder, 0, &path)?;
        }
        let bad = Head::pointer(Superblock::bad_clusters, self.head.superblock.bad_clusters);
        self.slots_behind_end(bad, None).map(drop)
    }

    fn slots_behind_end(&mut self, start: Pointer, path: Option<&Path>) -> Result<Pages> {
        let list = Pages::follow(&mut self.audit.store, &self.head, start)?;
        let Some(last_page) = list.pages.last() else { return Ok(list) };
        let geometry = self.head.geometry;
        let (offset, per_page) = (geometry.grid().offset(last_page), geometry.clusters_per_page());
        let slots: Vec<PageEntry> = self.audit.store.load_all(offset, per_page + 1)?;
        let behind = (offset..)
            .step_by(PageEntry::LAYOUT.size)
            .zip(slots)
            .skip_while(|(_, slot)| slot.cluster != PageEntry::END);
        self.audit.keep_leaks_if_named(
            behind.map(|(at, slot)| Pointer { at, to: slot.cluster.wide() }),
            path,
        );
        Ok(list)
    }

    fn unread_records(&mut self, folder: &Folder, first_slot: u64, path: &Path) -> Result<()> {
        for node in (first_slot..).map_while(|slot| folder.node(slot)) {
            let to = self.audit.store.load::<FileRecord>(node.0)?.first_page.wide();
            self.audit.keep_leaks_if_named(
                [Pointer { at: FileRecord::first_page.at(node.0), to }],
                Some(path),
            );
        }
        Ok(())
    }
}
