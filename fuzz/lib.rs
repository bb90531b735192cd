//! What the targets for raw images share.

use std::cell::RefCell;

use fsref_conformance::mutate::ImageMutator;

/// The system's allocator would take a sixth of the time.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Defines a target that holds raw images against an oracle, or those of one format against one of
/// the `oracles`, with a mutator that knows their structure.
#[macro_export]
macro_rules! image_target {
    ($oracle:ident, $format:ident) => {
        $crate::image_target!(|bytes| {
            fsref_conformance::oracles::$oracle(&fsref_spec::$format::FORMAT, bytes)
        });
    };
    ($oracle:expr) => {
        libfuzzer_sys::fuzz_target!(|bytes: &[u8]| $crate::hold(bytes, $oracle));

        libfuzzer_sys::fuzz_mutator!(|data: &mut [u8], size: usize, most: usize, seed: u32| {
            $crate::mutate(&mut data[..size.min(most)], seed)
        });
    };
}

/// Calls `oracle`, which gives a closure its type.
pub fn hold(bytes: &[u8], oracle: impl Fn(&[u8])) {
    oracle(bytes);
}

/// Mutates `bytes`, and returns how many of them remain.
pub fn mutate(bytes: &mut [u8], seed: u32) -> usize {
    thread_local!(static MUTATOR: RefCell<ImageMutator> = RefCell::default());
    let blind =
        |bytes: &mut [u8]| _ = libfuzzer_sys::fuzzer_mutate(bytes, bytes.len(), bytes.len());
    MUTATOR.with_borrow_mut(|mutator| mutator.mutate(bytes, seed.into(), blind))
}
