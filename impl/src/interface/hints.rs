//! Which of a format's other readings a volume is read by.

use fsref_spec::Interpretation;

/// A set of readings: a bit for each, by its place in [`Interpretation::all`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Readings(u64);

impl Readings {
    const NONE: Self = Self(0);
    const ALL: Self = Self(u64::MAX);

    fn bit(reading: &Interpretation) -> u64 {
        Interpretation::all().position(|known| known.id == reading.id).map_or(0, |place| 1 << place)
    }

    pub fn has(self, reading: &Interpretation) -> bool {
        self != Self::NONE && self.0 & Self::bit(reading) != 0
    }

    pub fn with(self, reading: &Interpretation) -> Self {
        Self(self.0 | Self::bit(reading))
    }

    pub fn iter(self) -> impl Iterator<Item = &'static Interpretation> {
        let all = Interpretation::all().take(if self == Self::NONE { 0 } else { usize::MAX });
        all.enumerate().filter(move |(place, _)| self.0 >> place & 1 == 1).map(|(_, found)| found)
    }
}

/// What is known of how a volume's writer settles the points that its format leaves open.
///
/// By default nothing is: a volume is read by our rulings, unless they give it faults and another
/// reading gives it fewer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct InterpretationHints {
    pub(crate) taken: Readings,
    ruled_out: Readings,
}

impl InterpretationHints {
    /// Nothing is known, as by default.
    pub const UNKNOWN: Self = Self { taken: Readings::NONE, ruled_out: Readings::NONE };

    /// The writer follows every ruling of ours.
    pub const OUR_RULINGS: Self = Self { taken: Readings::NONE, ruled_out: Readings::ALL };

    /// The writer follows `reading`, whether or not the bytes show it.
    pub fn taking(self, reading: &Interpretation) -> Self {
        Self { taken: self.taken.with(reading), ..self }
    }

    /// The writer does not follow `reading`, so what looks like it is a fault.
    pub fn ruling_out(self, reading: &Interpretation) -> Self {
        Self { ruled_out: self.ruled_out.with(reading), ..self }
    }

    /// The readings that the writer is known to follow.
    pub fn readings(self) -> impl Iterator<Item = &'static Interpretation> {
        self.taken.iter()
    }

    /// Just these readings, and no other.
    pub(crate) fn settled(taken: Readings) -> Self {
        Self { taken, ..Self::OUR_RULINGS }
    }

    pub(crate) fn is_settled(self) -> bool {
        self.ruled_out == Readings::ALL
    }

    pub(crate) fn rules_out(self, reading: &Interpretation) -> bool {
        self.ruled_out.has(reading)
    }
}
