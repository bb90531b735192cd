//! One value for one field, as a table's entries see it.

use std::ops::Deref;

use fsref_spec::Field;

use crate::sample::Site;

pub struct Case<'a> {
    pub site: Site<'a>,
    pub role: &'a str,
    pub field: Field,
    pub old: u64,
    pub new: u64,
    /// The field's new bytes.
    pub bytes: Vec<u8>,
}

impl<'a> Deref for Case<'a> {
    type Target = Site<'a>;

    fn deref(&self) -> &Site<'a> {
        &self.site
    }
}

impl<'a> Case<'a> {
    /// The field as it is.
    pub fn unchanged(site: Site<'a>, role: &'a str, field: Field) -> Self {
        let (old, bytes) =
            (site.get(field), site.sample.image.bytes(field.at(site.at), field.size));
        Self { site, role, field, old, new: old, bytes }
    }

    pub fn holding(&self, bytes: Vec<u8>) -> Self {
        let new = self.field.read(&[&vec![0; self.field.offset as usize], &bytes[..]].concat());
        Self { new, bytes, ..*self }
    }

    /// Whether its role is one of these, with commas between them.
    pub fn is(&self, roles: &str) -> bool {
        roles.split(", ").any(|role| role == self.role)
    }

    pub fn flips(&self, bits: u64) -> bool {
        (self.old ^ self.new) & bits != 0
    }

    /// The new bytes before the first NUL.
    pub fn text(&self) -> &[u8] {
        self.bytes.split(|&byte| byte == 0).next().unwrap_or_default()
    }

    pub fn lacks_nul(&self) -> bool {
        !self.bytes.contains(&0)
    }

    pub fn is_taken(&self, name: &[u8]) -> bool {
        self.siblings().any(|sibling| sibling == name)
    }

    /// What the map calls the block that the new value names.
    pub fn target(&self) -> &'static str {
        self.sample.kind(self.new)
    }

    pub fn names_free(&self) -> bool {
        self.sample.is_free(self.new)
    }

    /// Whether the new value names a block of the same file or directory.
    pub fn names_own(&self) -> bool {
        self.owner.is_some() && self.sample.owner(self.new) == self.owner
    }

    /// Whether it names a block of something below, whose claim the change may cut off.
    pub fn names_descendant(&self) -> bool {
        self.is_above(self.sample.owner(self.new))
    }

    /// How many blocks of the volume `bytes` need.
    pub fn blocks(&self, bytes: u64) -> u64 {
        bytes.div_ceil(self.sample.grid.block_size)
    }
}

/// Whether no format allows this name.
pub fn is_bad_name(name: &[u8]) -> bool {
    matches!(name, b"" | b"." | b"..") || name.contains(&b'/') || name.contains(&0)
}
