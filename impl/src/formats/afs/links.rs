//! The links between the entries of a directory, by our rulings and by other interpretations.

use fsref_spec::afs::{DhbEntry, DhbHeader, readings};
use fsref_spec::{Block, Field, Interpretation, Structure};

use crate::interface::audit::Sign;
use crate::interface::hints::Readings;

/// The location of an entry: its DHB, and its byte offset in that block.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Link(pub Block, pub u16);

pub(super) const FIRST_ENTRY: u16 = DhbHeader::SIZE as u16;
const ENTRY: u16 = DhbEntry::SIZE as u16;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Side {
    Left,
    Right,
    Next,
}

impl Side {
    pub const ALL: [Self; 3] = [Self::Left, Self::Right, Self::Next];

    /// The two fields as they are.
    pub fn stored(self, entry: &DhbEntry) -> Link {
        match self {
            Self::Left => Link(entry.left_block, entry.left_offset),
            Self::Right => Link(entry.right_block, entry.right_offset),
            Self::Next => Link(entry.next_block, entry.next_offset),
        }
    }

    /// The link by our rulings.
    pub fn of(self, entry: &DhbEntry) -> Option<Link> {
        Some(self.stored(entry)).filter(|link| link.0 != Block(0))
    }

    pub fn set(self, entry: &mut DhbEntry, link: Option<Link>) {
        let Link(block, offset) = link.unwrap_or(Link::NONE);
        match self {
            Self::Left => (entry.left_block, entry.left_offset) = (block, offset),
            Self::Right => (entry.right_block, entry.right_offset) = (block, offset),
            Self::Next => (entry.next_block, entry.next_offset) = (block, offset),
        }
    }

    pub fn field(self) -> Field {
        match self {
            Self::Left => DhbEntry::left_block,
            Self::Right => DhbEntry::right_block,
            Self::Next => DhbEntry::next_block,
        }
    }
}

impl Link {
    pub const NONE: Self = Self(Block(0), 0);

    /// The target of this link under the interpretations `taken`, if it is stored in the DHB `own`.
    pub fn read(self, own: Block, taken: Readings) -> Option<Self> {
        let block = match self {
            Self::NONE => return None,
            Self(Block(0), _) if taken.has(readings::BLOCK_0_IS_OWN) => own,
            Self(Block(0), _) => return None,
            Self(block, _) => block,
        };
        let offset = if taken.has(readings::OFFSET_IS_INDEX) {
            self.1.saturating_mul(ENTRY).saturating_add(FIRST_ENTRY)
        } else if taken.has(readings::OFFSET_FROM_FIRST_ENTRY) {
            self.1.saturating_add(FIRST_ENTRY)
        } else {
            self.1
        };
        Some(Self(block, offset))
    }
}

/// The evidence for other interpretations in the links of one directory.
#[derive(Default)]
pub(super) struct LinkEvidence {
    /// The signs of interpretations, each with its offset.
    pub signs: Vec<(&'static Interpretation, u64, Sign)>,
    pub has_links: bool,
    /// Some link names the block that it is in.
    pub names_own_block: bool,
}

impl LinkEvidence {
    /// Takes in a link that is stored at the offset `at`, in the DHB `own` of `capacity` entries.
    pub fn weigh(&mut self, stored: Link, at: u64, own: Block, capacity: u64) {
        if stored == Link::NONE {
            return;
        }
        self.has_links = true;
        self.names_own_block |= stored.0 == own;
        if stored.0 == Block(0) {
            self.signs.push((readings::BLOCK_0_IS_OWN, at, Sign::Weak));
        }
        if stored.1 % ENTRY == FIRST_ENTRY {
            return;
        }
        if stored.1.is_multiple_of(ENTRY) {
            self.signs.push((readings::OFFSET_FROM_FIRST_ENTRY, at, Sign::Plain));
        }
        if u64::from(stored.1) < capacity {
            self.signs.push((readings::OFFSET_IS_INDEX, at, Sign::Plain));
        }
    }
}
