//! Seeds and a dictionary for a coverage-guided fuzzer.

use std::collections::BTreeSet;
use std::path::Path;

use fsref_impl::host::Replacement;
use fsref_impl::{Device, MemoryDevice};
use fsref_spec::{Profile, Shape};

use super::{Mutator, small_images, used_pages};
use crate::Broke;
use crate::images::GoldenSet;

/// The largest input that AFL++ takes.
const MOST_BYTES: u64 = 1 << 20;

/// The starting inputs for libFuzzer and AFL++.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Corpus {
    /// The small golden images, valid and invalid, by name. An image over 1 MiB loses its trailing
    /// zeroes, and its name begins with `cut-`.
    pub seeds: Vec<(String, Vec<u8>)>,
    /// Magic numbers, marks and edge values.
    pub tokens: BTreeSet<Vec<u8>>,
}

/// The bytes of an image, without the zeroes at the end of a large one.
fn compact(image: &MemoryDevice) -> Vec<u8> {
    let end = if image.size() > MOST_BYTES {
        used_pages(image).last().map_or(0, |page| page.end)
    } else {
        image.size()
    };
    image.bytes(0, end as usize)
}

impl Corpus {
    /// The corpus for `profile`.
    pub fn new(profile: Profile) -> Result<Self, Broke> {
        Self::of(&GoldenSet::new(profile))
    }

    /// The corpus made from the images of a golden set.
    pub fn of(golden_set: &GoldenSet) -> Result<Self, Broke> {
        let seeds = small_images(golden_set)?.into_iter().map(|golden| {
            let bytes = compact(&golden.image);
            let cut = if (bytes.len() as u64) < golden.image.size() { "cut-" } else { "" };
            (format!("{cut}{}-{}.img", golden.folder(), golden.name()), bytes)
        });
        let mut tokens = BTreeSet::new();
        for original in Mutator::of(golden_set)?.originals() {
            for (structure, field) in
                original.map.regions.iter().flat_map(|region| region.fields().take(32))
            {
                let bytes = original.image.bytes(field.at(structure), field.size);
                match field.shape {
                    Shape::Text if !field.name.ends_with("name") => tokens.extend(
                        bytes.split_inclusive(|&byte| byte == 0).next().map(<[u8]>::to_vec),
                    ),
                    Shape::Decimal => tokens
                        .extend([u64::MAX, 0, 1, 448, 511, 512].map(|number| field.encode(number))),
                    Shape::Flags => _ = tokens.insert(bytes),
                    Shape::Number | Shape::Pointer => tokens.extend(
                        [0xFFFF, u64::MAX, 1 << (8 * field.size - 1)]
                            .map(|number| field.encode(number)),
                    ),
                    _ => {}
                }
            }
        }
        tokens.extend([&b"\x55\xaa"[..], b"..\0", b".dat\0", b".xsm\0"].map(<[u8]>::to_vec));
        tokens.retain(|token| token.len() > 1);
        Ok(Self {
            seeds: seeds.filter(|(_, bytes)| bytes.len() as u64 <= MOST_BYTES).collect(),
            tokens,
        })
    }

    /// Writes `seeds/` and `tokens.dict` in `dir`.
    pub fn save(&self, dir: &Path) -> std::io::Result<()> {
        std::fs::create_dir_all(dir.join("seeds"))?;
        self.seeds.iter().try_for_each(|(name, bytes)| {
            Replacement::write(dir.join("seeds").join(name), bytes)
        })?;
        let escaped = |&byte: &u8| {
            if byte.is_ascii_alphanumeric() || byte == b'.' {
                char::from(byte).to_string()
            } else {
                format!("\\x{byte:02x}")
            }
        };
        let lines = self
            .tokens
            .iter()
            .map(|token| format!("\"{}\"\n", token.iter().map(escaped).collect::<String>()));
        Replacement::write(dir.join("tokens.dict"), lines.collect::<String>())
    }
}
