//! The choices within one step.

use fsref_spec::Data;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::Payload;

/// A random generator for one step, seeded from the step's numbers.
pub(crate) struct Dice(ChaCha8Rng);

impl Dice {
    pub fn new(seed: u64) -> Self {
        Self(ChaCha8Rng::seed_from_u64(seed))
    }

    pub fn any(&mut self) -> u16 {
        self.0.random()
    }

    pub fn below(&mut self, end: u64) -> u64 {
        self.0.random_range(..end.max(1))
    }

    pub fn shuffle<T>(&mut self, items: &mut [T]) {
        items.shuffle(&mut self.0);
    }

    pub fn one_in(&mut self, times: u64) -> bool {
        self.below(times) == 0
    }

    /// One of `items`, which is not empty.
    pub fn one_of<T: Clone>(&mut self, items: &[T]) -> T {
        items[self.below(items.len() as u64) as usize].clone()
    }

    pub fn data(&mut self, len: u64) -> Data {
        let make = if self.one_in(5) { Payload::Noise } else { Payload::Lines };
        make(self.0.random(), len).data()
    }
}
