//! The words in which a format's expectations are written.

use std::panic::Location;

use fsref_spec::{Format, Profile, Rule};

use crate::case::Case;
use crate::sample::{Sample, Site};
use crate::trial::Trial;

pub struct Table {
    pub format: &'static Format,
    /// A later sample adds only the roles that no earlier one has.
    pub samples: fn(Profile) -> Vec<Sample>,
    /// What a structure is there for, as far as that decides which values are wrong.
    pub role: fn(&Site) -> String,
    /// Every role that the samples must hold, with commas between them.
    pub roles: &'static str,
    /// The first that suits a field in a role counts.
    pub entries: Vec<Entry>,
    /// Changes to what has no fields: allocation maps and checksums.
    pub flips: fn(&Sample) -> Vec<Trial>,
}

/// What must come of a value. A rule converts to `Here`, and an array of rules to `AnyOf`.
#[derive(Clone, Debug, PartialEq)]
pub enum Verdict {
    /// No finding at all, not even a note.
    Free,
    /// Detection no longer takes the image for this profile.
    Unrecognized,
    /// A finding of this rule that points into the changed field, and no error unless it is one.
    Here(&'static Rule),
    /// A finding of one of these rules, which may blame other bytes.
    AnyOf(Vec<&'static Rule>),
}

impl From<&'static Rule> for Verdict {
    fn from(rule: &'static Rule) -> Self {
        Self::Here(rule)
    }
}

impl<const N: usize> From<[&'static Rule; N]> for Verdict {
    fn from(rules: [&'static Rule; N]) -> Self {
        Self::AnyOf(rules.to_vec())
    }
}

/// One class of values. Some value must fall into each.
pub struct Class {
    pub line: &'static Location<'static>,
    pub holds: fn(&Case) -> bool,
    pub verdict: Verdict,
}

#[derive(Default)]
pub struct Entry {
    pub structures: Vec<&'static str>,
    pub fields: Vec<&'static str>,
    /// Empty for every role.
    pub roles: Vec<&'static str>,
    pub numbers: Vec<fn(&Case) -> Vec<u64>>,
    pub texts: Vec<&'static [u8]>,
    /// The first that holds a value counts.
    pub classes: Vec<Class>,
}

/// An entry for each of `fields` in each of `structures`. Spaces part the names.
pub fn field(structures: &'static str, fields: &'static str) -> Entry {
    let names = |text: &'static str| text.split(' ').collect();
    Entry { structures: names(structures), fields: names(fields), ..Entry::default() }
}

impl Entry {
    /// Narrows it to some roles, with commas between them.
    pub fn of(self, roles: &'static str) -> Self {
        Self { roles: roles.split(", ").collect(), ..self }
    }

    /// Adds values to those that every field of its shape gets.
    pub fn trying(mut self, numbers: fn(&Case) -> Vec<u64>) -> Self {
        self.numbers.push(numbers);
        self
    }

    pub fn trying_texts(mut self, texts: &[&'static [u8]]) -> Self {
        self.texts.extend(texts);
        self
    }

    #[track_caller]
    pub fn when(mut self, holds: fn(&Case) -> bool, verdict: impl Into<Verdict>) -> Self {
        self.classes.push(Class { line: Location::caller(), holds, verdict: verdict.into() });
        self
    }

    /// The verdict on every value that is left.
    #[track_caller]
    pub fn gives(self, verdict: impl Into<Verdict>) -> Self {
        self.when(|_| true, verdict)
    }

    /// Adds classes that several entries share.
    pub fn then(self, classes: fn(Self) -> Self) -> Self {
        classes(self)
    }

    pub fn is_free(&self) -> bool {
        self.classes.iter().all(|class| class.verdict == Verdict::Free)
    }

    pub fn suits(&self, structure: &str, field: &str, role: &str) -> bool {
        self.structures.contains(&structure)
            && self.fields.contains(&field)
            && (self.roles.is_empty() || self.roles.contains(&role))
    }
}
