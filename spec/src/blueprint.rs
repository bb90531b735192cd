//! The description of a new volume.

use alloc::borrow::ToOwned;
use alloc::string::String;
use core::fmt;

use crate::{Attributes, Invalid, Profile, Value};

/// The parameters of a new volume: profile, size, label and options.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Blueprint {
    /// The profile to write.
    pub profile: Profile,
    /// The bytes that the volume may take.
    pub size: u64,
    /// The volume's name.
    pub label: Option<String>,
    options: Attributes,
}

impl Blueprint {
    /// A volume of `size` bytes with every option at its default.
    pub fn new(profile: Profile, size: u64) -> Self {
        Self { profile, size, label: None, options: Attributes::new() }
    }

    /// Sets an option from its text. Refused if the format has no such option.
    pub fn with(mut self, key: &str, text: &str) -> Result<Self, Invalid> {
        let value = self.profile.format().option(key)?.parse(text)?;
        self.options.insert(key.to_owned(), value);
        Ok(self)
    }

    /// Names the volume. Refused if the format has no labels.
    pub fn labelled(mut self, label: &str) -> Result<Self, Invalid> {
        if !self.profile.format().has_label {
            return Err(Invalid::new(format!("a {} volume has no label", self.profile)));
        }
        self.label = Some(label.to_owned());
        Ok(self)
    }

    /// The volume's size, if the format allows only one size with these options.
    pub fn fixed_size(&self) -> Option<u64> {
        self.profile.format().size_by_options.map(|size| size(self))
    }

    /// The options that were set.
    pub fn options(&self) -> &Attributes {
        &self.options
    }

    /// A numeric option, if it was set.
    pub fn number(&self, key: &str) -> Option<u64> {
        self.options.get(key).and_then(Value::as_number)
    }

    /// A text option, if it was set.
    pub fn text(&self, key: &str) -> Option<&str> {
        self.options.get(key).and_then(Value::as_text)
    }

    /// True if the flag option `key` is on.
    pub fn flag(&self, key: &str) -> bool {
        self.options.get(key).and_then(Value::as_flag).unwrap_or(false)
    }
}

/// Shows the blueprint as arguments of `fsref mkfs`.
impl fmt::Display for Blueprint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "--format {} --size {}", self.profile, self.size)?;
        if let Some(label) = &self.label {
            write!(f, " --label {label:?}")?;
        }
        self.options.iter().try_for_each(|(key, value)| write!(f, " -o {key}={value}"))
    }
}
