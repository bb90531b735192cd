//! A queue whose items' metadata is read ahead on every core.

use std::collections::VecDeque;

use rayon::prelude::*;

use super::{Budget, Store};
use crate::Result;

/// The items that one thread takes at a time. Fewer than two shares are not worth sharing.
const SHARE: usize = 128;
/// The shares whose results wait in memory together.
const SHARES: usize = 16;
/// What one share may read. The rest of it is read in turn, so little waits in memory.
const SHARE_BUDGET: u64 = 1 << 20;

/// Items come out in the order in which they went in, and so do errors. The shares are the same
/// for any number of threads, so the work that is charged is too.
pub(crate) struct Ahead<I, T> {
    waiting: VecDeque<I>,
    /// For the first of the waiting items, what was read, unless that failed.
    ready: VecDeque<Option<T>>,
}

impl<I, T> Default for Ahead<I, T> {
    fn default() -> Self {
        Self { waiting: VecDeque::new(), ready: VecDeque::new() }
    }
}

impl<I: Sync, T: Send> Ahead<I, T> {
    pub fn push(&mut self, item: I) {
        self.waiting.push_back(item);
    }

    /// The next item, and what `read` gives for it. `read` is the same in every call.
    pub fn pop(
        &mut self,
        store: &mut Store,
        read: impl Fn(&mut Store, &I) -> Result<T> + Sync,
    ) -> Result<Option<(I, T)>> {
        if self.ready.is_empty() && self.waiting.len() >= 2 * SHARE && !store.has_staged() {
            self.read_shares(store, &read)?;
        }
        let Some(item) = self.waiting.pop_front() else { return Ok(None) };
        let found = self.ready.pop_front().flatten().map_or_else(|| read(store, &item), Ok)?;
        Ok(Some((item, found)))
    }

    fn read_shares(
        &mut self,
        store: &mut Store,
        read: &(impl Fn(&mut Store, &I) -> Result<T> + Sync),
    ) -> Result<()> {
        let count = self.waiting.len().min(SHARE * SHARES);
        let items: Vec<&I> = self.waiting.range(..count).collect();
        let read_share = |share: &[&I]| {
            let window = store.device.window.clone();
            let mut own = Store {
                size: store.size,
                budget: Budget(Some(SHARE_BUDGET)),
                ..Store::new(window)
            };
            let found: Vec<_> = share.iter().map(|item| read(&mut own, item).ok()).collect();
            (found, SHARE_BUDGET - own.budget.0.unwrap_or(0))
        };
        for (found, spent) in items.par_chunks(SHARE).map(read_share).collect::<Vec<_>>() {
            store.spend(spent)?;
            self.ready.extend(found);
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::{Ahead, SHARE, SHARE_BUDGET, SHARES};
    use crate::storage::store::Store;
    use crate::{Error, MemoryDevice, Window};

    /// What a queue of `count` offsets gives, when `len` bytes are read at each.
    fn drained(store: &mut Store, count: u64, len: u64) -> (Vec<u8>, Option<Error>) {
        let (mut queue, mut firsts) = (Ahead::default(), Vec::new());
        (0..count).for_each(|offset| queue.push(offset));
        loop {
            match queue.pop(store, |store, &offset| store.bytes(offset, len)) {
                Ok(Some((_, bytes))) => firsts.push(bytes[0]),
                end => return (firsts, end.err()),
            }
        }
    }

    fn store_of(len: usize) -> (Store, Vec<u8>) {
        let bytes: Vec<u8> = (0..len).map(|index| (index % 251) as u8).collect();
        (Store::new(Window::new(Arc::new(MemoryDevice::holding(&bytes)), 0, None)), bytes)
    }

    #[test]
    fn an_error_comes_in_its_turn() {
        let len = SHARE * SHARES + 700;
        let (mut store, bytes) = store_of(len);
        let (firsts, error) = drained(&mut store, len as u64 + 50, 1);
        assert_eq!(firsts, bytes);
        assert!(matches!(error, Some(Error::CutShort(_))));
    }

    #[test]
    fn what_a_share_cannot_afford_is_read_in_turn() {
        let (mut store, bytes) = store_of(1 << 20);
        assert_eq!(drained(&mut store, 300, SHARE_BUDGET / 10).0, bytes[..300]);
    }

    #[test]
    fn staged_writes_are_seen() {
        let (mut store, _) = store_of(1000);
        store.write(0, &[7; 1000]).unwrap();
        assert_eq!(drained(&mut store, 1000, 1).0, [7; 1000]);
    }

    #[test]
    fn the_work_is_charged_to_the_walk() {
        let (mut store, _) = store_of(1 << 14);
        store.limit_work(true);
        assert!(matches!(drained(&mut store, 8000, 8000).1, Some(Error::Limit(_))));
    }
}
