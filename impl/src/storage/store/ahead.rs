//! A queue whose items' metadata is read ahead on the other cores.

use std::collections::VecDeque;
use std::sync::{Arc, LazyLock, Mutex, MutexGuard, PoisonError};

use super::strides::Strides;
use super::{Budget, Store};
use crate::Result;
use crate::storage::device::Window;
use crate::storage::space::Pointer;

/// The items that one thread takes at a time. Fewer than two shares are not worth sharing.
const SHARE: usize = 128;
/// The shares whose results wait in memory together.
const SHARES: usize = 8;
/// The most bytes that one share may read ahead. The rest is read later, to limit memory use.
const SHARE_BUDGET: u64 = 1 << 20;

static HAS_SPARE_CORE: LazyLock<bool> =
    LazyLock::new(|| std::thread::available_parallelism().is_ok_and(|cores| cores.get() > 1));

type Read<T> = Arc<dyn Fn(&mut Store, Pointer) -> Result<T> + Send + Sync>;

/// Items come out in the order in which they went in, and so do errors. The shares are the same
/// for any number of threads, so the work that is charged is too.
pub(crate) struct Ahead<I, T> {
    read: Read<T>,
    /// The volume and its size, unless the store shows more than its device holds.
    volume: Option<(Window, u64)>,
    waiting: VecDeque<(I, Pointer)>,
    /// The results for the first waiting items. `None` for a read that failed.
    ready: VecDeque<Option<T>>,
    /// The shares for the items after those.
    shares: VecDeque<Share<T>>,
}

impl<I, T: Send + 'static> Ahead<I, T> {
    pub fn new(
        store: &Store,
        read: impl Fn(&mut Store, Pointer) -> Result<T> + Send + Sync + 'static,
    ) -> Self {
        let volume = (!store.has_staged()).then(|| (store.window().clone(), store.size));
        let (waiting, ready, shares) = Default::default();
        Self { read: Arc::new(read), volume, waiting, ready, shares }
    }

    /// Adds an item whose metadata is where `pointer` leads.
    pub fn push(&mut self, item: I, pointer: Pointer) {
        self.waiting.push_back((item, pointer));
        self.hand_out_share();
    }

    /// The next item, and what was read for it.
    pub fn pop(&mut self, store: &mut Store) -> Result<Option<(I, T)>> {
        self.hand_out_share();
        if let Some(share) = self.shares.pop_front_if(|_| self.ready.is_empty()) {
            let (found, spent) = share.finish();
            store.spend(spent)?;
            self.ready = found.into();
        }
        let Some((item, pointer)) = self.waiting.pop_front() else { return Ok(None) };
        let found = self.ready.pop_front().flatten();
        Ok(Some((item, found.map_or_else(|| (self.read)(store, pointer), Ok)?)))
    }

    fn hand_out_share(&mut self) {
        let first = self.ready.len() + self.shares.len() * SHARE;
        let is_due = self.shares.len() < SHARES && self.waiting.len() >= first.max(SHARE) + SHARE;
        let Some((window, size)) = self.volume.as_ref().filter(|_| is_due) else { return };
        let budget = Budget(Some(SHARE_BUDGET));
        let mut store = Store { size: *size, budget, ..Store::new(window.clone()) };
        store.device.strides = Some(Strides::default());
        let pointers = self.waiting.range(first..first + SHARE).map(|(_, pointer)| *pointer);
        let task = Task { store, pointers: pointers.collect(), read: Arc::clone(&self.read) };
        self.shares.push_back(Share::start(task));
    }
}

struct Task<T> {
    store: Store,
    pointers: Vec<Pointer>,
    read: Read<T>,
}

/// A task that is done by whoever gets to it first, so that nobody waits for a busy pool.
struct Share<T>(Arc<Mutex<Progress<T>>>);

struct Progress<T> {
    task: Option<Task<T>>,
    found: Vec<Option<T>>,
    spent: u64,
}

impl<T: Send + 'static> Share<T> {
    fn start(task: Task<T>) -> Self {
        let progress = Progress { task: Some(task), found: Vec::new(), spent: 0 };
        let progress = Arc::new(Mutex::new(progress));
        if *HAS_SPARE_CORE {
            let progress = Arc::clone(&progress);
            rayon::spawn(move || lock(&progress).work());
        }
        Self(progress)
    }

    /// Finishes the task, and returns its results and the work that it took.
    fn finish(self) -> (Vec<Option<T>>, u64) {
        let mut progress = lock(&self.0);
        progress.work();
        (std::mem::take(&mut progress.found), progress.spent)
    }
}

impl<T> Progress<T> {
    fn work(&mut self) {
        let Some(Task { mut store, pointers, read }) = self.task.take() else { return };
        self.found = pointers.into_iter().map(|pointer| read(&mut store, pointer).ok()).collect();
        self.spent = SHARE_BUDGET - store.budget.0.unwrap_or(0);
    }
}

/// No thread may hold the image, and so its lock, once the walk has ended.
impl<T> Drop for Share<T> {
    fn drop(&mut self) {
        lock(&self.0).task = None;
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use fsref_spec::Block;

    use super::{Ahead, Pointer, SHARE, SHARE_BUDGET, SHARES};
    use crate::storage::store::Store;
    use crate::{Error, MemoryDevice, Window};

    /// A queue of `count` offsets, with `len` bytes to be read at each.
    fn queue_of(store: &Store, count: u64, len: u64) -> Ahead<(), Vec<u8>> {
        let mut queue = Ahead::new(store, move |store, pointer| store.bytes(pointer.at, len));
        (0..count).for_each(|at| queue.push((), Pointer { at, to: Block(0) }));
        queue
    }

    /// The first byte of each answer of such a queue, and the error that ended it.
    fn drained(store: &mut Store, count: u64, len: u64) -> (Vec<u8>, Option<Error>) {
        let (mut queue, mut firsts) = (queue_of(store, count, len), Vec::new());
        loop {
            match queue.pop(store) {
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
    fn an_error_inside_a_share_is_not_lost() {
        let (mut store, failing) = (store_of(1).0, 2 * SHARE as u64 + 5);
        let mut queue = Ahead::new(&store, move |_, pointer| match pointer.at {
            at if at == failing => Err(Error::CutShort(at)),
            at => Ok(at),
        });
        (0..2 * failing).for_each(|at| queue.push(at, Pointer { at, to: Block(0) }));
        (0..failing).for_each(|at| assert_eq!(queue.pop(&mut store).unwrap(), Some((at, at))));
        assert!(matches!(queue.pop(&mut store), Err(Error::CutShort(_))));
    }

    #[test]
    fn what_a_share_cannot_afford_is_read_in_turn() {
        let (mut store, bytes) = store_of(1 << 20);
        assert_eq!(drained(&mut store, 300, SHARE_BUDGET / 10).0, bytes[..300]);
    }

    #[test]
    fn a_queue_that_is_dropped_lets_go_of_the_device_at_once() {
        let device = Arc::new(MemoryDevice::new(1 << 20));
        drop(queue_of(&Store::new(Window::new(device.clone(), 0, None)), 8000, 4000));
        assert_eq!(Arc::strong_count(&device), 1);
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
