//! A fuzzer's mutation of raw images that gets past magic numbers and checksums.

use std::collections::HashMap;
use std::rc::Rc;
use std::sync::Arc;

use fsref_impl::{Device, Hint, Located, MemoryDevice};

use super::Original;

/// The size to which inputs are padded. It is enough for the smallest volume of every format.
const PADDED_SIZE: u64 = 2_200 << 10;
/// The most maps that are cached. Making one costs more than a run of a fuzz target.
const MOST_MAPS: usize = 2048;
/// The number of bytes given to the fuzzer's own mutation. In a whole image it would mostly hit
/// free space.
const BLIND_BYTES: usize = 256;

/// A device that holds `bytes`. An input of whole pages is padded with zeroes, so inputs can stay
/// small.
fn device(bytes: &[u8]) -> MemoryDevice {
    let image = MemoryDevice::holding(bytes);
    if bytes.len().is_multiple_of(4096) {
        image.resize(image.size().max(PADDED_SIZE));
    }
    image
}

pub(crate) fn find_any(bytes: &[u8]) -> Option<Located> {
    Located::find(Arc::new(device(bytes)), &Hint::default()).ok()
}

/// Mutates raw images of any format for a coverage-guided fuzzer, and fixes their checksums.
#[derive(Default)]
pub struct ImageMutator {
    /// The mapped inputs, keyed by their checksum. `None` for an input that is not a volume.
    mapped: HashMap<u32, Option<Rc<Original>>>,
    /// The last result, which a fuzzer mutates further, and the map that still roughly fits it.
    last: Option<(u32, Rc<Original>)>,
}

impl ImageMutator {
    /// Changes `bytes` in place, and returns how many of them remain. `blind` is the fuzzer's own
    /// mutation of some bytes.
    pub fn mutate(&mut self, bytes: &mut [u8], seed: u64, blind: impl FnOnce(&mut [u8])) -> usize {
        let Some(original) = self.original(bytes) else {
            if !bytes.is_empty() {
                blind(bytes);
            }
            return bytes.len();
        };
        let (mut len, mut is_blind) = (bytes.len(), seed.is_multiple_of(3).then_some(blind));
        for mutation in original.mutant(seed).mutations {
            let start = usize::try_from(mutation.offset).unwrap_or(usize::MAX).min(len);
            let rest = &mut bytes[start..len];
            match (is_blind.take(), &mutation.bytes) {
                (Some(blind), _) if !rest.is_empty() => {
                    let count = rest.len().min(BLIND_BYTES);
                    blind(&mut rest[..count]);
                    // The changed bytes may reach into the next block.
                    original.reseal_bytes(&mut bytes[..len], (start + count - 1) as u64);
                }
                (_, Some(new)) => rest.iter_mut().zip(new).for_each(|(old, new)| *old = *new),
                (_, None) => len = start,
            }
            original.reseal_bytes(&mut bytes[..len], mutation.offset);
        }
        self.last = Some((crc32fast::hash(&bytes[..len]), original));
        len
    }

    fn original(&mut self, bytes: &[u8]) -> Option<Rc<Original>> {
        let key = crc32fast::hash(bytes);
        if let Some((_, original)) = self.last.take().filter(|(last, _)| *last == key) {
            return Some(original);
        }
        if self.mapped.len() >= MOST_MAPS {
            self.mapped.clear();
        }
        let map = || Original::new("", device(bytes), find_any(bytes)?.profile()).ok().map(Rc::new);
        self.mapped.entry(key).or_insert_with(map).clone()
    }
}
