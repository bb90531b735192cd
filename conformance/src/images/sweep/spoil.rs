//! The changes that a sweep makes to a field or to another place.

use fsref_impl::{Region, Role};
use fsref_spec::{Field, Rule, Shape};

use super::super::editor::Editor;

/// A way to make one thing wrong.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Spoil {
    PastTheEnd,
    OwnBlock,
    OtherFile,
    AllocationMap,
    OneMore,
    OneLess,
    HighBit,
    MarkedFree,
    Checksum,
    /// The last block of the last region of this name that has another owner.
    Into(&'static str),
    Zero,
    LowFlag,
    /// The value nearest to the old one that breaks the same rule as a very high value.
    JustTooHigh,
    /// The value nearest to the old one that breaks the same rule as a very low value.
    JustTooLow,
    /// A value with a bit set in each byte. It is valid if the field is unconstrained.
    Unusual,
    /// One more than the value that we write. It is valid if the field is unconstrained.
    Nudged,
}

impl Spoil {
    pub const OF_FIELDS: [Self; 13] = [
        Self::PastTheEnd,
        Self::OwnBlock,
        Self::OtherFile,
        Self::AllocationMap,
        Self::OneMore,
        Self::OneLess,
        Self::HighBit,
        Self::Zero,
        Self::LowFlag,
        Self::JustTooHigh,
        Self::JustTooLow,
        Self::Unusual,
        Self::Nudged,
    ];

    /// True if this change is meant to leave the volume valid.
    pub fn is_harmless(self) -> bool {
        matches!(self, Self::Unusual | Self::Nudged)
    }

    /// The change's word for a topic, and its phrase for the end of a description.
    pub fn words(self) -> (String, String) {
        let (word, ending) = match self {
            Self::Into(name) => return (format!("into-{name}"), format!("names another's {name}")),
            Self::JustTooHigh => ("just-too-high", "is just too high"),
            Self::JustTooLow => ("just-too-low", "is just too low"),
            Self::Unusual => ("unusual", "has a value that our writer never gives it"),
            Self::Nudged => ("nudged", "is one more than our writer gives it"),
            Self::Zero => ("zero", "is 0"),
            Self::LowFlag => ("low-flag", "has its lowest bit flipped"),
            Self::PastTheEnd => ("past-the-end", "names the first block past the volume's end"),
            Self::OwnBlock => ("own-block", "names the block that it is in"),
            Self::OtherFile => ("other-file", "names the last block of another file"),
            Self::AllocationMap => ("allocation-map", "names a block of the allocation map"),
            Self::OneMore => ("one-more", "is one too high"),
            Self::OneLess => ("one-less", "is one too low"),
            Self::HighBit => ("high-bit", "has its highest bit set"),
            Self::MarkedFree => ("marked-free", "is marked free"),
            Self::Checksum => ("checksum", "has a flipped bit in its checksum"),
        };
        (word.to_owned(), ending.to_owned())
    }

    pub fn suits(self, shape: Shape) -> bool {
        match self {
            Self::OneMore | Self::OneLess => matches!(shape, Shape::Number | Shape::Decimal),
            Self::JustTooHigh | Self::JustTooLow => {
                matches!(shape, Shape::Number | Shape::Pointer | Shape::Decimal)
            }
            Self::Unusual | Self::Nudged => shape == Shape::Number,
            Self::LowFlag => shape == Shape::Flags,
            Self::HighBit | Self::Zero => matches!(shape, Shape::Number | Shape::Pointer),
            _ => matches!(shape, Shape::Pointer | Shape::Decimal),
        }
    }

    /// The new value for a field that lies at `at` and holds `old`. For `JustTooHigh` and
    /// `JustTooLow`, it is the start of the search for the boundary.
    pub fn value(self, editor: &Editor, at: u64, field: Field, old: u64) -> Option<u64> {
        let (grid, mut regions) = (editor.grid(), editor.map.regions.iter());
        let last_block = |region: &Region| grid.block_at(region.range().end - 1);
        let block = match self {
            Self::OneMore | Self::Nudged => return old.checked_add(1),
            Self::OneLess => return old.checked_sub(1),
            Self::HighBit => return Some(old | 1 << (8 * field.size - 1)),
            Self::JustTooHigh => return Some(u64::MAX >> (65 - 8 * field.size.min(7))),
            Self::JustTooLow => return (old > 1).then_some(1),
            Self::Unusual => return Some(old + (0x0102_0304 >> (32 - 8 * field.size.min(4)))),
            Self::Zero => return Some(0),
            Self::LowFlag => return Some(old ^ 1),
            Self::Into(name) => {
                let owner = &editor.map.at(at)?.owner;
                regions
                    .rfind(|region| region.name == name && region.owner != *owner)
                    .and_then(last_block)
            }
            Self::PastTheEnd => Some(grid.blocks.end()),
            Self::OwnBlock => grid.block_at(at),
            Self::OtherFile => {
                regions.find(|region| region.role == Role::Content).and_then(last_block)
            }
            _ => regions.find(|region| region.role == Role::Allocation).and_then(last_block),
        };
        block.map(|block| block.0)
    }
}

/// The value nearest to `right` that breaks the rule which `wrong` breaks first, by bisection.
pub(super) fn nearest_like(
    mut wrong: u64,
    mut right: u64,
    errors_at: impl Fn(u64) -> Vec<&'static Rule>,
) -> u64 {
    let Some(&rule) = errors_at(wrong).first() else { return right };
    // Most boundaries are near, so the steps begin small.
    let mut step = 1;
    while wrong.abs_diff(right) > 1 {
        let distance = step.min(wrong.abs_diff(right) / 2);
        let between = if wrong > right { right + distance } else { right - distance };
        *(if errors_at(between).contains(&rule) { &mut wrong } else { &mut right }) = between;
        step = step.saturating_mul(8);
    }
    wrong
}
