//! libFuzzer's custom mutator, which is linked into the program under test.
#![allow(unsafe_code, reason = "a foreign-function boundary")]

use std::cell::RefCell;
use std::ffi::c_uint;

use fsref_conformance::mutate::ImageMutator;

// AFL++ loads this library too, and has no such function. Only assembly can refer to one weakly.
std::arch::global_asm!(
    ".weak LLVMFuzzerMutate",
    ".pushsection .data",
    ".balign 8",
    ".globl FSREF_BLIND_MUTATION",
    ".hidden FSREF_BLIND_MUTATION",
    "FSREF_BLIND_MUTATION: .dc.a LLVMFuzzerMutate",
    ".popsection",
);

type Mutation = unsafe extern "C" fn(data: *mut u8, size: usize, max_size: usize) -> usize;

unsafe extern "C" {
    /// libFuzzer's own mutation, which knows the dictionary and what the program compares.
    safe static FSREF_BLIND_MUTATION: Option<Mutation>;
}

thread_local!(static MUTATOR: RefCell<ImageMutator> = RefCell::default());

/// Mutates the `size` bytes at `data` in place, and returns their new number.
///
/// # Safety
///
/// Only libFuzzer may call it, with a buffer of `max_size` bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn LLVMFuzzerCustomMutator(
    data: *mut u8,
    size: usize,
    max_size: usize,
    seed: c_uint,
) -> usize {
    let Some(own_mutation) = FSREF_BLIND_MUTATION else { return size.min(max_size) };
    if size == 0 {
        // SAFETY: these are libFuzzer's own arguments.
        return unsafe { own_mutation(data, size, max_size) };
    }
    // SAFETY: the caller lends the buffer, of which the first `size` bytes are set.
    let bytes = unsafe { std::slice::from_raw_parts_mut(data, size.min(max_size)) };
    let blind = |part: &mut [u8]| {
        // SAFETY: it stays within the size that it is given, and `part` is never empty.
        unsafe { own_mutation(part.as_mut_ptr(), part.len(), part.len()) };
    };
    MUTATOR.with_borrow_mut(|mutator| crate::mutate(mutator, bytes, seed.into(), blind))
}
