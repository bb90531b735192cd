//! The requests that add, remove and rename the entries of a directory.

use fsref_impl::{SkipAccessCheck, Volume};
use fsref_spec::{Attributes, Kind, Path};
use fuser::INodeNo;

use super::Files;
use super::attributes::{Wishes, is_root_user};
use super::errno::Result;
use super::inodes::Place;
use super::text::Text;

/// As on Unix, a read-only file can be renamed and removed, and root can change the entries of a
/// read-only directory. `rsync -a` relies on both.
fn unix_rules() -> SkipAccessCheck {
    if is_root_user() { SkipAccessCheck::ReadOnlyEntries } else { SkipAccessCheck::ReadOnlyName }
}

impl Files {
    pub(super) fn make(&mut self, place: Place, kind: Kind, mode: u32) -> Result<INodeNo> {
        let path = self.inodes.path_of(&place)?;
        let plan = if kind == Kind::File { Some(self.plan_new_file(&place)?) } else { None };
        self.volume.skipping(unix_rules(), |volume| match kind {
            Kind::Dir => volume.mkdir(&path),
            Kind::File => volume.create(&path),
        })?;
        self.touch_directory(place.0);
        let inode = self.inodes.number(place.clone());
        self.pending.note_change(inode);
        // The mode first, since the protection may take away the right to set it.
        let mut prepared = self.set(inode, &Wishes { mode: Some(mode), ..Wishes::default() });
        if let (Ok(()), Some(plan)) = (&prepared, plan) {
            prepared = self.protect_new_file(&place, inode, plan);
        }
        if prepared.is_err() {
            // No close will follow, and nobody may write to a file that lacks its protection.
            let _ = self
                .volume
                .skipping(SkipAccessCheck::AlreadyOpen, |volume| remove(volume, &path, kind));
            self.inodes.remove(inode);
            self.sync_pending();
        }
        prepared.map(|()| inode)
    }

    pub(super) fn remove(&mut self, place: &Place, kind: Kind) -> Result<()> {
        let path = self.inodes.path_of(place)?;
        let protection = self.protection_before_removal(place)?;
        self.displace(place, |volume| remove(volume, &path, kind))?;
        self.protections.note_vacancy(place, protection);
        Ok(())
    }

    pub(super) fn rename(&mut self, from: &Place, to: &Place) -> Result<()> {
        let (source, target) = (self.inodes.path_of(from)?, self.inodes.path_of(to)?);
        if source == target {
            return Ok(());
        }
        let words = match self.conversion() {
            Some(conversion) => Text::load(&mut self.volume, &source, conversion)?
                .words_after_move(&source, &target)?,
            None => None,
        };
        let inode = self.inodes.number(from.clone());
        let handover = self.protect_before_move(inode, from, to)?;
        let moved = self.displace(to, |volume| match &words {
            Some(words) => move_converted(volume, &source, &target, words),
            None => volume.rename(&source, &target),
        });
        if moved.is_err() {
            self.take_back(&source, handover);
            return moved;
        }
        self.inodes.rename(from, to.clone());
        self.touch_directory(from.0);
        if words.is_some() {
            self.open.forget_text(inode);
        }
        self.settle_after_move(inode, from, to, handover)
    }

    /// Runs a `change` that does away with what is at `place`. Whoever has it open keeps it.
    fn displace(
        &mut self,
        place: &Place,
        change: impl FnOnce(&mut Volume) -> fsref_impl::Result<()>,
    ) -> Result<()> {
        let (inode, path) = (self.inodes.known(place), self.inodes.path_of(place)?);
        let mut spool = None;
        if let Some(inode) = inode {
            self.wipe_if_draft(inode)?;
        }
        let stat = self.volume.stat(&path).ok();
        if let Some(inode) = inode.filter(|&inode| self.open.contains(inode)) {
            let is_secret = stat.as_ref().is_none_or(|stat| self.protection_in(stat).is_secret());
            spool = self.copy_of_open(inode, is_secret)?;
        }
        self.volume.skipping(unix_rules(), change)?;
        // What we remember changes only once the volume can no longer take its change back.
        self.commit()?;
        self.touch_directory(place.0);
        if let Some(inode) = inode {
            self.inodes.remove(inode);
            self.removed.extend(stat.map(|stat| (inode, stat)));
            spool.into_iter().for_each(|spool| self.open.keep(inode, spool));
        }
        Ok(())
    }
}

fn remove(volume: &mut Volume, path: &Path, kind: Kind) -> fsref_impl::Result<()> {
    if kind == Kind::Dir { volume.rmdir(path) } else { volume.unlink(path) }
}

/// Stores `words` at `to` with the attributes of `from`, which goes last.
fn move_converted(
    volume: &mut Volume,
    from: &Path,
    to: &Path,
    words: &[u8],
) -> fsref_impl::Result<()> {
    let attributes = volume.stat(from)?.attributes;
    // Whoever may not change the file may not remove it either, and then nothing is replaced.
    volume.write(from, 0, &[])?;
    volume.put(to, words)?;
    // A file that becomes another type gets the owner and the permission of that type.
    let is_executable = |attributes: &Attributes| attributes.contains_key("executable");
    if is_executable(&attributes) == is_executable(&volume.stat(to)?.attributes) {
        for (key, value) in attributes {
            volume.set(to, &[(&key, value)])?;
        }
    }
    volume.unlink(from)
}
