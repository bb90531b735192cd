//! What the targets for raw images share.

use std::cell::RefCell;

use fsref_conformance::oracles::ImageMutator;

/// Defines a target that holds the images of one format against one of the `oracles`, with a
/// mutator that knows their structure.
#[macro_export]
macro_rules! image_target {
    ($oracle:ident, $format:ident) => {
        libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
            fsref_conformance::oracles::$oracle(&fsref_spec::$format::FORMAT, bytes)
        });

        libfuzzer_sys::fuzz_mutator!(|data: &mut [u8], size: usize, most: usize, seed: u32| {
            $crate::mutate(&fsref_spec::$format::FORMAT, &mut data[..size.min(most)], seed)
        });
    };
}

/// Mutates `bytes`, and returns how many of them remain.
pub fn mutate(format: &'static fsref_spec::Format, bytes: &mut [u8], seed: u32) -> usize {
    thread_local!(static MUTATOR: RefCell<Option<ImageMutator>> = const { RefCell::new(None) });
    let blind = |bytes: &mut [u8]| {
        if !bytes.is_empty() {
            libfuzzer_sys::fuzzer_mutate(bytes, bytes.len(), bytes.len());
        }
    };
    MUTATOR.with_borrow_mut(|mutator| {
        mutator.get_or_insert_with(|| ImageMutator::new(format)).mutate(bytes, seed.into(), blind)
    })
}
