//! Our mutator behind the C interfaces of libFuzzer and AFL++. `docs/fuzzing.md` says how to use it.

mod afl;
#[cfg(target_os = "linux")]
mod libfuzzer;
#[cfg(test)]
mod tests;

use std::panic::{AssertUnwindSafe, catch_unwind};

use fsref_conformance::mutate::ImageMutator;

/// Changes `bytes` in place, and returns how many of them remain. `blind` mutates a few bytes.
fn mutate(
    mutator: &mut ImageMutator,
    bytes: &mut [u8],
    seed: u64,
    blind: impl FnOnce(&mut [u8]),
) -> usize {
    // A panic that reached the fuzzer would pass for a crash of the program under test.
    let len = bytes.len();
    catch_unwind(AssertUnwindSafe(|| mutator.mutate(bytes, seed, blind))).unwrap_or(len)
}
