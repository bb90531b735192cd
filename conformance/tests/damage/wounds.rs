//! Each way in which one flipped bit or one wrong number can damage the metadata of a sample.

use std::fmt;

use fsref_impl::{Located, MemoryDevice, Region, Role};
use fsref_spec::{Field, Path, Shape};

use crate::sample::Sample;

/// The bytes of a field, or of an allocation map, whose bits are flipped. Higher ones are all alike.
const FLIPPED_BYTES: u64 = 2;
const FLIPPED_BYTES_OF_A_MAP: u64 = 24;
/// The structures of a row that are damaged.
const PER_ROW: u64 = 4;

#[derive(Clone)]
pub struct Wound {
    pub offset: u64,
    pub bytes: Vec<u8>,
    pub structure: &'static str,
    pub field: &'static str,
    pub owner: Option<Path>,
}

impl Wound {
    /// The checksum is made right, as it is when a driver writes a wrong value.
    pub fn inflict(&self, sample: &Sample, image: &MemoryDevice) {
        image.overwrite(self.offset, &self.bytes);
        sample.map.reseal(image, self.offset);
    }

    pub fn on(&self, sample: &Sample) -> Located {
        sample.copy(|image| self.inflict(sample, image))
    }

    fn new(region: &Region, field: &'static str, offset: u64, bytes: Vec<u8>) -> Self {
        Self { offset, bytes, structure: region.name, field, owner: region.owner.clone() }
    }
}

impl fmt::Display for Wound {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { offset, bytes, structure, field, owner } = self;
        let owner = owner.as_ref().map_or("the volume".to_owned(), Path::to_string);
        write!(f, "{structure} {field} of {owner}, with {} at byte {offset}", hex::encode(bytes))
    }
}

/// The fields that mean something, each with its region and the offset of its structure.
fn fields(sample: &Sample) -> impl Iterator<Item = (&Region, u64, Field)> {
    // One unused entry stands for all.
    let mut unowned = Vec::new();
    let is_new = move |region: &&Region| {
        let kind = (region.name, region.len);
        let is_new = region.owner.is_some() || !unowned.contains(&kind);
        unowned.extend(region.owner.is_none().then_some(kind));
        is_new
    };
    sample.map.regions.iter().filter(is_new).flat_map(|region| {
        let end = region.offset + PER_ROW * region.layout.map_or(0, |layout| layout.size as u64);
        let first = region.fields().take_while(move |&(at, _)| at < end);
        let meaningful =
            first.filter(|(_, field)| !matches!(field.shape, Shape::Bytes | Shape::Reserved));
        meaningful.map(move |(at, field)| (region, at, field))
    })
}

pub fn flipped_bits(sample: &Sample) -> Vec<Wound> {
    let of_fields = fields(sample).map(|(region, at, field)| {
        (region, field.name, field.at(at), FLIPPED_BYTES.min(field.size as u64))
    });
    let maps = sample.map.regions.iter().filter(|region| region.role == Role::Allocation);
    let of_maps = maps.map(|map| (map, "marks", map.offset, FLIPPED_BYTES_OF_A_MAP.min(map.len)));
    let mut wounds = Vec::new();
    for (region, name, start, len) in of_fields.chain(of_maps) {
        for offset in start..start + len {
            let byte = sample.image.bytes(offset, 1)[0];
            wounds
                .extend((0..8).map(|bit| Wound::new(region, name, offset, vec![byte ^ 1 << bit])));
        }
    }
    wounds
}

/// Each pointer names each block or ID up to a little past the last in use, and each other number
/// has the values that the same field has elsewhere.
pub fn wrong_numbers(sample: &Sample) -> Vec<Wound> {
    let value = |at: u64, field: Field| {
        field.read(&sample.image.bytes(at, field.offset as usize + field.size))
    };
    let owned = sample.map.regions.iter().filter(|region| region.owner.is_some());
    let last = owned.filter_map(|region| sample.map.grid?.block_at(region.range().end - 1)).max();
    let mut wounds = Vec::new();
    for (region, at, field) in fields(sample).filter(|(.., field)| field.shape != Shape::Text) {
        let like = fields(sample).filter(|(.., other)| *other == field);
        let mut values = Vec::from_iter(like.map(|(_, at, _)| value(at, field)).chain(0..3));
        if field.shape == Shape::Pointer {
            values.extend(0..last.unwrap_or_default().0 + 8);
        }
        values.sort_unstable();
        values.dedup();
        values.retain(|&wrong| wrong != value(at, field));
        let wound = |wrong| Wound::new(region, field.name, field.at(at), field.encode(wrong));
        wounds.extend(values.into_iter().map(wound));
    }
    wounds
}

/// Each structure of a file is overwritten with the like one of another, as by a stray write.
pub fn misplaced_structures(sample: &Sample) -> Vec<Wound> {
    let owned = || sample.map.regions.iter().filter(|region| region.owner.is_some());
    let mut wounds = Vec::new();
    for (region, layout) in owned().filter_map(|region| Some((region, region.layout?))) {
        for other in owned().filter(|it| it.name == region.name && it.owner != region.owner) {
            let bytes = sample.image.bytes(other.offset, layout.size);
            wounds.push(Wound::new(region, "as a whole", region.offset, bytes));
        }
    }
    wounds
}
