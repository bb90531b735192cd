//! One sync for many operations.
//!
//! Only what adds a file, or changes one that was added since the last sync, goes without. Any
//! other operation could harm older files if its writes were reordered, so it syncs as ever.

use foldhash::HashSet;

use super::Volume;
use crate::Result;
use crate::interface::driver::Node;
use crate::storage::device::Changing;

/// What an operation changes.
#[derive(Clone, Copy)]
pub(super) enum Scope {
    /// A file or directory that it makes.
    NewNode,
    /// The content or the attributes of this one.
    Node(Node),
    Anything,
}

/// Which operations may leave their syncs for later.
#[derive(Default)]
pub(super) struct Deferral {
    is_on: bool,
    /// The nodes that were made since the last sync.
    unsynced: HashSet<Node>,
}

impl Deferral {
    /// A block that is freed can be given out again, so what `frees` must be synced first.
    pub fn covers(&self, scope: Scope, frees: bool) -> bool {
        match scope {
            _ if frees => false,
            Scope::NewNode => self.is_on,
            Scope::Node(node) => self.unsynced.contains(&node),
            Scope::Anything => false,
        }
    }
}

impl Volume {
    /// From now on, a new file or directory is on the medium only after the next [`Volume::sync`].
    ///
    /// Its writes are made at once and in their order, so other readers see it, and the end of this
    /// process does no harm. A power cut before that sync spares all older files, but the volume
    /// may be beyond repair. A volume with a journal defers nothing.
    pub fn defer_syncs(&mut self) {
        self.deferral.is_on = true;
    }

    /// Returns when every change is on the medium. After an error the volume takes no more writes.
    pub fn sync(&mut self) -> Result<()> {
        self.ensure_untorn()?;
        self.disk.store.make_up_for_syncs()
    }

    /// Runs `changes` while no other process can read the image, and syncs at their end.
    pub fn batch<T>(&mut self, changes: impl FnOnce(&mut Self) -> T) -> Result<T> {
        let _changing = Changing::begin(&self.located.window)?;
        let outcome = changes(self);
        self.disk.store.make_up_for_syncs()?;
        Ok(outcome)
    }

    /// Runs `changes` on a new volume, and syncs only at their end.
    pub(crate) fn with_one_sync(
        &mut self,
        changes: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<()> {
        self.disk.mount.is_new = true;
        let changed = changes(self);
        self.disk.mount.is_new = false;
        changed.and_then(|()| self.sync())
    }

    /// Takes note that `node` has just been made.
    pub(super) fn note_new(&mut self, node: Node) {
        if self.deferral.is_on && self.disk.store.owes_sync() {
            self.deferral.unsynced.insert(node);
        }
    }

    /// Forgets the new nodes once anything has synced them.
    pub(super) fn forget_synced(&mut self) {
        if !self.disk.store.owes_sync() {
            self.deferral.unsynced = HashSet::default();
        }
    }
}
