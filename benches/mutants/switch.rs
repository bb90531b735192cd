//! Copied into a scratch copy of `fsref-spec`, where it switches one planted mutant on.

use std::io::Write;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

const MOST_MUTANTS: usize = 10_000;

static CHOSEN: LazyLock<Option<usize>> =
    LazyLock::new(|| std::env::var("FSREF_MUTANT").ok()?.parse().ok());
static REACHED: [AtomicBool; MOST_MUTANTS] = [const { AtomicBool::new(false) }; MOST_MUTANTS];

/// Whether mutant `number` is to run.
#[inline]
pub fn is_on(number: usize) -> bool {
    if !REACHED[number].load(Relaxed) {
        note_reached(number);
    }
    *CHOSEN == Some(number)
}

#[cold]
fn note_reached(number: usize) {
    REACHED[number].store(true, Relaxed);
    if let Some(log) = std::env::var_os("FSREF_REACHED") {
        let log = std::fs::OpenOptions::new().append(true).open(log);
        let _ = log.and_then(|mut log| log.write_all(format!("{number}\n").as_bytes()));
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
