//! The features that one case has switched on.
//!
//! With all of them on, they would interfere: removals keep a volume from filling, and with ten
//! attributes the same one is rarely set twice. So each case has about half of them.

use arbitrary::Arbitrary;

/// Something that a case may do or leave out.
#[derive(Clone, Copy, Debug)]
pub(super) enum Feature {
    /// The action with this index.
    Action(usize),
    /// The attribute with this index.
    Attribute(usize),
    /// Files that need more than one block of index.
    LargeFiles,
    /// Use all of the names, instead of only three.
    ManyNames,
    /// Most steps return to the path of the step before.
    Returning,
}

/// One bit for each feature.
#[derive(Clone, Copy, Debug, Arbitrary)]
pub struct Swarm(pub(super) u64);

impl Swarm {
    pub(super) fn has(self, feature: Feature) -> bool {
        let bit = match feature {
            Feature::Action(index) => index % 40,
            Feature::Attribute(index) => 40 + index % 20,
            Feature::LargeFiles => 60,
            Feature::ManyNames => 61,
            Feature::Returning => 62,
        };
        self.0 >> bit & 1 == 1
    }
}
