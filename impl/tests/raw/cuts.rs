//! A device that logs its writes, and the images that a power cut can leave of them.

use std::io;
use std::sync::{Arc, Mutex};

use fsref_impl::{Device, Located, MemoryDevice, Window};
use fsref_spec::{Profile, Severity};
use rand::RngExt;
use rand_chacha::ChaCha8Rng;

/// The writes between two syncs.
type Round = Vec<(u64, Vec<u8>)>;

pub struct Logged {
    before: MemoryDevice,
    pub memory: MemoryDevice,
    rounds: Mutex<Vec<Round>>,
    profile: Profile,
    /// The medium writes so many bytes at once, from this offset on.
    atom: (u64, u64),
}

impl Logged {
    /// A copy of the volume `located`, which is in `image`.
    pub fn copy_of(image: &MemoryDevice, located: &Located) -> (Arc<Self>, Located) {
        let (map, profile) = (located.map().expect("a map").1, located.profile());
        let has_whole_blocks = !map.seals.is_empty() || profile.format().words.is_some();
        let grid = map.grid.filter(|_| has_whole_blocks);
        let device = Arc::new(Self {
            before: image.clone(),
            memory: image.clone(),
            rounds: Mutex::new(vec![Round::new()]),
            profile,
            atom: grid.map_or((512, 0), |grid| (grid.block_size, grid.origin)),
        });
        (device.clone(), Located::assume(Window::new(device, 0, None), profile))
    }

    pub fn syncs(&self) -> usize {
        self.rounds.lock().expect("a log").len() - 1
    }

    /// For each round and each of the `chances`, an image with all earlier rounds and with each
    /// atom of that round by that chance.
    pub fn cuts(
        &self,
        chances: &[f64],
        random: &mut ChaCha8Rng,
    ) -> Vec<(Arc<MemoryDevice>, Located)> {
        let (synced, mut cuts) = (self.before.clone(), Vec::new());
        for round in self.rounds.lock().expect("a log").iter().filter(|round| !round.is_empty()) {
            for &chance in chances {
                let cut = Arc::new(synced.clone());
                for (offset, bytes) in round.iter().filter(|_| random.random_bool(chance)) {
                    cut.overwrite(*offset, bytes);
                }
                cuts.push((cut.clone(), Located::assume(Window::new(cut, 0, None), self.profile)));
            }
            round.iter().for_each(|(offset, bytes)| synced.overwrite(*offset, bytes));
        }
        cuts
    }
}

impl Device for Logged {
    fn size(&self) -> u64 {
        self.memory.size()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.memory.read_at(offset, buffer)
    }

    fn write_at(&self, offset: u64, data: &[u8]) -> io::Result<()> {
        let (size, origin) = self.atom;
        let mut rounds = self.rounds.lock().expect("a log");
        let (mut at, mut rest) = (offset, data);
        while !rest.is_empty() {
            let to_edge = size - (at + size - origin % size) % size;
            let (piece, behind) = rest.split_at(rest.len().min(to_edge as usize));
            rounds.last_mut().expect("a round").push((at, piece.to_vec()));
            (at, rest) = (at + to_edge, behind);
        }
        self.memory.write_at(offset, data)
    }

    fn sync(&self) -> io::Result<()> {
        self.rounds.lock().expect("a log").push(Round::new());
        Ok(())
    }

    fn next_data(&self, offset: u64) -> Option<u64> {
        self.memory.next_data(offset)
    }
}

#[track_caller]
pub fn assert_repairs_to_clean(cut: &Located) {
    let mut left = cut.repair().expect("a repair").remaining.findings;
    left.retain(|finding| finding.rule.severity > Severity::Note);
    assert_eq!(left, [], "{}", cut.profile());
}
