//! `.ci/run` also runs the library inside both fuzzers.
#![allow(unsafe_code, reason = "it calls the library as a fuzzer does")]

use std::collections::BTreeSet;
use std::ptr::{null, null_mut};

use fsref_conformance::images::GoldenSet;
use fsref_conformance::mutate::Original;
use fsref_impl::{Device, MemoryDevice};
use fsref_spec::afs;

use crate::afl::{afl_custom_deinit, afl_custom_fuzz, afl_custom_init};

fn mutants(input: &[u8], seed: u32, count: usize, max_size: usize) -> Vec<Vec<u8>> {
    let (mut state, mut out) = (afl_custom_init(null_mut(), seed), null());
    // SAFETY: the input outlives each call, and its result is copied before the next.
    let mutant = |_| unsafe {
        let (start, size) = (input.as_ptr(), input.len());
        let len = afl_custom_fuzz(&mut state, start, size, &mut out, null(), 0, max_size);
        std::slice::from_raw_parts(out, len).to_vec()
    };
    let all = (0..count).map(mutant).collect();
    afl_custom_deinit(state);
    all
}

#[test]
fn mutants_differ_keep_their_checksums_and_follow_from_the_seed() {
    let images = GoldenSet::new(afs::DOCUMENT).core().unwrap();
    let image = images.into_iter().find(|golden| golden.topic == "few-files").unwrap().image;
    let used = image.pages().last().map_or(0, |(offset, page)| offset as usize + page.len());
    let (input, original) =
        (image.bytes(0, used), Original::new("", image, afs::DOCUMENT).unwrap());
    let all = mutants(&input, 1, 600, usize::MAX);
    assert!(BTreeSet::from_iter(&all).len() > 400);
    for mutant in &all {
        let resealed = MemoryDevice::holding(mutant);
        original.reseal(&resealed);
        assert!(resealed.bytes(0, resealed.size() as usize) == *mutant);
    }
    assert!(mutants(&input, 1, 9, usize::MAX) == all[..9]);
    assert!(mutants(&input, 2, 9, usize::MAX) != all[..9]);
}

#[test]
fn what_is_no_image_is_changed_too_and_stays_within_the_largest_size() {
    let all = mutants(&[7; 100], 1, 20, 30);
    assert!(all.iter().all(|mutant| mutant.len() == 30 && *mutant != [7; 30]));
    assert_eq!(mutants(&[], 1, 1, 30), [[0u8; 0]]);
}
