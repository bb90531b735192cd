//! A few syncs for many operations.
//!
//! An operation joins a group if it adds a file, writes to one, or sets an attribute of a file that
//! is still waiting. Any other operation commits the group, and then syncs each step as usual.

use foldhash::HashSet;

use super::Volume;
use crate::Result;
use crate::interface::driver::Node;
use crate::storage::device::Changing;

/// The part of a volume that an operation changes.
#[derive(Clone, Copy)]
pub(super) enum Scope {
    /// The operation makes a file or a directory, or writes to a file.
    Adding,
    /// The attributes or the whole content of this node.
    Node(Node),
    Anything,
}

/// The state that decides which operations may wait in a group.
#[derive(Default)]
pub(super) struct Deferral {
    is_on: bool,
    /// The number of a group, and the nodes that it makes.
    new_nodes: (Option<u64>, HashSet<Node>),
}

impl Deferral {
    pub fn covers(&self, scope: Scope, waiting_group: Option<u64>) -> bool {
        let (group, nodes) = &self.new_nodes;
        match scope {
            Scope::Adding => self.is_on,
            Scope::Node(node) => *group == waiting_group && nodes.contains(&node),
            Scope::Anything => false,
        }
    }
}

impl Volume {
    /// From now on, new files and writes to files may wait in memory until the next
    /// [`Volume::sync`], and then share a few syncs. Other readers of the image see them only then.
    ///
    /// A power cut can lose any waiting change, and a repair fixes the faults that remain. A volume
    /// with a journal defers nothing. Dropping the volume syncs too, but cannot report an error.
    pub fn defer_syncs(&mut self) {
        self.deferral.is_on = true;
    }

    /// Returns when every change is on the medium. After an error, the waiting changes have been
    /// rolled back.
    pub fn sync(&mut self) -> Result<()> {
        self.ensure_untorn()?;
        // With nothing to write, there is no reason to wait for readers.
        let changing = self.waiting_group().map(|_| Changing::begin(&self.located.window));
        let _changing = changing.transpose()?;
        self.disk.store.sync().inspect_err(|_| self.stale = true)
    }

    /// The id of the group of changes that waits for a sync, if there is one. Each group has a
    /// different id.
    pub fn waiting_group(&self) -> Option<u64> {
        self.disk.store.waiting_group()
    }

    /// Runs `changes` while no other process can read the image, and syncs at their end.
    pub fn batch<T>(&mut self, changes: impl FnOnce(&mut Self) -> T) -> Result<T> {
        let _changing = Changing::begin(&self.located.window)?;
        let outcome = changes(self);
        self.sync().map(|()| outcome)
    }

    /// Runs `changes` on a new volume, and syncs only at their end.
    pub(crate) fn with_one_sync(
        &mut self,
        changes: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<()> {
        self.disk.store.skip_syncs(true)?;
        let changed = changes(self);
        changed.and(self.disk.store.skip_syncs(false))
    }

    /// Takes note that `node` has just been made.
    pub(super) fn note_new(&mut self, node: Node) {
        let Some(waiting) = self.waiting_group() else { return };
        let (group, nodes) = &mut self.deferral.new_nodes;
        if group.replace(waiting) != Some(waiting) {
            *nodes = HashSet::default();
        }
        nodes.insert(node);
    }
}

impl Drop for Volume {
    fn drop(&mut self) {
        let _ = self.sync();
    }
}
