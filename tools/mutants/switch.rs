//! Copied into a scratch copy of `fsref-spec`, where it switches one planted mutant on.
//!
//! `FSREF_MUTANT` gives its number. In the file that `FSREF_REACHED` names, the byte at the number
//! of each mutant that could have made a difference is set to 1.

use std::os::unix::fs::FileExt;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

const MOST_MUTANTS: usize = 10_000;

static CHOSEN: LazyLock<Option<usize>> =
    LazyLock::new(|| std::env::var("FSREF_MUTANT").ok()?.parse().ok());
static REACHED: [AtomicBool; MOST_MUTANTS] = [const { AtomicBool::new(false) }; MOST_MUTANTS];
/// A test may start thousands of processes, and each would note the same mutants again.
static NOTED_BEFORE: LazyLock<Vec<u8>> = LazyLock::new(|| {
    std::env::var_os("FSREF_REACHED").and_then(|log| std::fs::read(log).ok()).unwrap_or_default()
});

/// Whether mutant `number` is to run.
#[inline]
pub fn is_on(number: usize) -> bool {
    if !REACHED[number].load(Relaxed) {
        note_reached(number);
    }
    *CHOSEN == Some(number)
}

/// The result of a comparison. Its mutant is reached only where the two differ.
#[inline]
pub fn compared(number: usize, original: bool, mutant: bool) -> bool {
    if original != mutant && is_on(number) { mutant } else { original }
}

#[cold]
fn note_reached(number: usize) {
    REACHED[number].store(true, Relaxed);
    if let Some(log) = std::env::var_os("FSREF_REACHED")
        && NOTED_BEFORE.get(number) != Some(&1)
    {
        let log = std::fs::OpenOptions::new().write(true).open(log);
        let _ = log.and_then(|log| log.write_at(&[1], number as u64));
    }
}

/// One type for the iterator of a mutant and that of the original.
#[derive(Clone)]
pub enum Either<A, B> {
    Mutant(A),
    Original(B),
}

impl<A: Iterator, B: Iterator<Item = A::Item>> Iterator for Either<A, B> {
    type Item = A::Item;

    fn next(&mut self) -> Option<A::Item> {
        match self {
            Self::Mutant(items) => items.next(),
            Self::Original(items) => items.next(),
        }
    }
}
