//! AFL++'s custom mutator, which `afl-fuzz` loads into its own process.
#![allow(unsafe_code, reason = "a foreign-function boundary")]

use std::ffi::{c_uint, c_void};

use fsref_conformance::mutate::ImageMutator;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// What AFL++ keeps for us between calls.
pub struct State {
    mutator: ImageMutator,
    random: ChaCha8Rng,
    /// The last mutant, which AFL++ reads until the next call.
    mutant: Vec<u8>,
}

impl State {
    fn next_mutant(&mut self, input: &[u8]) -> &[u8] {
        let Self { mutator, random, mutant } = self;
        input.clone_into(mutant);
        let len = crate::mutate(mutator, mutant, random.random(), |part| flip_bits(part, random));
        // AFL++ takes an empty mutant for an error.
        &mutant[..len.max(1).min(input.len())]
    }
}

/// AFL++ does not lend its own mutations.
fn flip_bits(bytes: &mut [u8], random: &mut ChaCha8Rng) {
    for _ in 0..random.random_range(1..=4).min(bytes.len()) {
        bytes[random.random_range(..bytes.len())] ^= 1 << random.random_range(..8u8);
    }
}

/// Makes the state that the other two functions take.
#[unsafe(no_mangle)]
pub extern "C" fn afl_custom_init(_afl: *mut c_void, seed: c_uint) -> Box<State> {
    let random = ChaCha8Rng::seed_from_u64(seed.into());
    Box::new(State { mutator: ImageMutator::default(), random, mutant: Vec::new() })
}

/// Points `out` at a mutant of the `size` bytes at `input`, and returns its length.
///
/// # Safety
///
/// `input` must point to so many bytes, none of which are those of the last mutant.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn afl_custom_fuzz(
    state: &mut State,
    input: *const u8,
    size: usize,
    out: &mut *const u8,
    _other_input: *const u8,
    _other_size: usize,
    max_size: usize,
) -> usize {
    // SAFETY: the caller lends them.
    let input = unsafe { std::slice::from_raw_parts(input, size.min(max_size)) };
    let mutant = state.next_mutant(input);
    *out = mutant.as_ptr();
    mutant.len()
}

/// Frees the state.
#[unsafe(no_mangle)]
pub extern "C" fn afl_custom_deinit(_state: Box<State>) {}
