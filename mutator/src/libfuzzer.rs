//! libFuzzer's custom mutator, which is linked into the program under test.
#![allow(unsafe_code, reason = "a foreign-function boundary")]

use std::cell::RefCell;
use std::ffi::c_uint;

use fsref_conformance::mutate::ImageMutator;

// AFL++ loads this library too, and has no such function.
std::arch::global_asm!(".weak LLVMFuzzerMutate");

unsafe extern "C" {
    /// libFuzzer's own mutation, which knows the dictionary and what the program compares.
    fn LLVMFuzzerMutate(data: *mut u8, size: usize, max_size: usize) -> usize;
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
    if size == 0 {
        // SAFETY: these are libFuzzer's own arguments.
        return unsafe { LLVMFuzzerMutate(data, size, max_size) };
    }
    // SAFETY: the caller lends the buffer, of which the first `size` bytes are set.
    let bytes = unsafe { std::slice::from_raw_parts_mut(data, size.min(max_size)) };
    let blind = |part: &mut [u8]| {
        // SAFETY: it stays within the size that it is given, and `part` is never empty.
        unsafe { LLVMFuzzerMutate(part.as_mut_ptr(), part.len(), part.len()) };
    };
    MUTATOR.with_borrow_mut(|mutator| crate::mutate(mutator, bytes, seed.into(), blind))
}
