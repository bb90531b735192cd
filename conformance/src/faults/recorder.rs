//! A device that remembers what was written to it, and can be told to fail.

use std::collections::BTreeSet;
use std::io;
use std::ops::Range;
use std::sync::{Mutex, MutexGuard, PoisonError};

use fsref_impl::{Device, Map, MemoryDevice};
use fsref_spec::Profile;
use sha2::{Digest, Sha256};

const SECTOR: u64 = 512;

/// The most pieces that one long write is torn into.
const PIECES_PER_WRITE: u64 = 4;

/// Something that was asked of a [`Recorder`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Event {
    /// These bytes were written at this offset, or that was tried.
    Write(u64, Vec<u8>),
    /// All earlier writes reached the medium.
    Sync,
}

/// Which of the reads, writes and syncs fail, counted from 0.
#[derive(Clone, Copy, Debug)]
pub enum Failing {
    Once(u64),
    From(u64),
}

impl Event {
    pub(super) fn len(&self) -> u64 {
        if let Self::Write(_, bytes) = self { bytes.len() as u64 } else { 0 }
    }

    pub(super) fn range(&self) -> Option<Range<u64>> {
        if let Self::Write(offset, _) = self { Some(*offset..offset + self.len()) } else { None }
    }

    pub(super) fn is_wipe(&self) -> bool {
        matches!(self, Self::Write(_, bytes) if bytes.len() >= 512 && bytes.iter().all(|&byte| byte == 0))
    }
}

/// An image in memory that records its writes and syncs.
#[derive(Debug)]
pub struct Recorder {
    image: MemoryDevice,
    /// The image as it was at first.
    original: MemoryDevice,
    log: Mutex<Log>,
}

#[derive(Debug, Default)]
struct Log {
    events: Vec<Event>,
    /// The sectors that were ever written.
    written: BTreeSet<u64>,
    failing: Option<Failing>,
    calls: u64,
    has_failed: bool,
}

impl Recorder {
    /// Records what happens to `image`.
    pub fn new(image: MemoryDevice) -> Self {
        Self { original: image.clone(), image, log: Mutex::default() }
    }

    /// A copy of the image as it is now.
    pub fn image(&self) -> MemoryDevice {
        self.image.clone()
    }

    /// What has happened since this was last asked.
    pub fn take_events(&self) -> Vec<Event> {
        std::mem::take(&mut self.log().events)
    }

    /// A digest of the sectors that differ from what they were at first.
    pub fn digest_of_changes(&self) -> [u8; 32] {
        let mut digest = Sha256::new();
        for &sector in &self.log().written {
            let [old, new] = [&self.original, &self.image]
                .map(|image| image.bytes(sector * SECTOR, SECTOR as usize));
            if old != new {
                digest.update(sector.to_le_bytes());
                digest.update(new);
            }
        }
        digest.finalize().into()
    }

    /// Makes calls fail, counted from the next.
    pub fn fail(&self, failing: Failing) {
        let mut log = self.log();
        (log.failing, log.calls) = (Some(failing), 0);
    }

    /// Ends that, and says whether one has failed.
    pub fn heal(&self) -> bool {
        let mut log = self.log();
        log.failing = None;
        log.has_failed
    }

    fn log(&self) -> MutexGuard<'_, Log> {
        self.log.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn call(&self, event: Option<Event>) -> io::Result<()> {
        let mut log = self.log();
        let is_due = match log.failing {
            Some(Failing::Once(call)) => log.calls == call,
            Some(Failing::From(call)) => log.calls >= call,
            None => false,
        };
        log.calls += 1;
        log.has_failed |= is_due;
        log.events.extend(event);
        if is_due { Err(io::Error::other("the device was told to fail")) } else { Ok(()) }
    }
}

impl Device for Recorder {
    fn size(&self) -> u64 {
        self.image.size()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.call(None).and_then(|()| self.image.read_at(offset, buffer))
    }

    fn write_at(&self, offset: u64, data: &[u8]) -> io::Result<()> {
        let end = offset + data.len() as u64;
        self.log().written.extend(offset / SECTOR..end.div_ceil(SECTOR));
        self.call(Some(Event::Write(offset, data.to_vec())))
            .and_then(|()| self.image.write_at(offset, data))
    }

    fn sync(&self) -> io::Result<()> {
        self.call(Some(Event::Sync))
    }
}

/// How many bytes the medium is taken to write at once or not at all, and from which offset on.
pub(super) fn atom_of(profile: Profile, map: Option<&Map>) -> (u64, u64) {
    // A checksummed block, and a block of words, is of no use unless it is whole.
    let needs_whole_blocks = |map: &&Map| !map.seals.is_empty() || profile.format().words.is_some();
    let grid = map.filter(needs_whole_blocks).and_then(|map| map.grid);
    grid.map_or((SECTOR, 0), |grid| (grid.block_size, grid.origin))
}

/// The images that a power cut during `events` can leave of `image`, each with a few words on it.
///
/// Between two syncs, writes are torn at the edges of `atom`s. Of those pieces each cut has all up
/// to one, or all but one, or only one.
pub(super) fn cuts(
    image: &MemoryDevice,
    events: &[Event],
    atom: (u64, u64),
) -> Vec<(String, MemoryDevice)> {
    let (synced, mut cuts) = (image.clone(), Vec::new());
    for (step, writes) in events.split(|event| *event == Event::Sync).enumerate() {
        let pieces: Vec<(u64, &[u8])> = writes.iter().flat_map(|event| tear(event, atom)).collect();
        let mut subsets = BTreeSet::new();
        for piece in 0..pieces.len() {
            let all_but = (0..pieces.len()).filter(|&other| other != piece).collect();
            subsets.extend([(0..=piece).collect(), all_but, vec![piece]]);
        }
        for subset in subsets.into_iter().filter(|subset: &Vec<usize>| !subset.is_empty()) {
            let cut = synced.clone();
            subset.iter().for_each(|&piece| cut.overwrite(pieces[piece].0, pieces[piece].1));
            let offsets: Vec<u64> = subset.iter().map(|&piece| pieces[piece].0).collect();
            cuts.push((
                format!(
                    "after {step} sync(s) with {} of {} writes done, at {offsets:?}",
                    subset.len(),
                    pieces.len()
                ),
                cut,
            ));
        }
        pieces.iter().for_each(|(offset, bytes)| synced.overwrite(*offset, bytes));
    }
    cuts
}

pub(super) fn tear(event: &Event, (size, origin): (u64, u64)) -> Vec<(u64, &[u8])> {
    let Event::Write(start, bytes) = event else { return Vec::new() };
    let (mut pieces, mut rest, mut offset) = (Vec::new(), &bytes[..], *start);
    let stride = (bytes.len() as u64 / PIECES_PER_WRITE).next_multiple_of(size).max(size);
    while !rest.is_empty() {
        let len = stride - (offset + size - origin % size) % size;
        let (piece, behind) = rest.split_at(rest.len().min(len as usize));
        pieces.push((offset, piece));
        (rest, offset) = (behind, offset + len);
    }
    pieces
}
