//! The passwords in an image. They are masked in our output, because people share that output.

use std::ops::Range;

use fsref_spec::{Field, Shape};

use super::Inspector;
use crate::Result;

/// The mask byte. It fills the whole field, so that even a password's length is hidden.
const MASK: u8 = b'*';
/// The number of bytes, ending with the field, that identify a copy of a password. Fewer would also
/// match the numbers in a file.
const CONTEXT: u64 = 32;

/// A secret field that holds a password.
pub(super) struct Secret {
    pub range: Range<u64>,
    /// The field, and what is in front of it if it is short.
    sign: Vec<u8>,
}

/// A field's value in the bytes of its `structure`, which may be masked.
pub(super) fn value(field: &Field, structure: &[u8]) -> String {
    let own = structure.get(field.offset as usize..).and_then(|rest| rest.get(..field.size));
    let is_masked = field.is_secret && own.is_some_and(|own| own.iter().all(|&byte| byte == MASK));
    if is_masked { "hidden".to_owned() } else { field.show(structure) }
}

/// True if the `bytes` of a secret field mean that there is no password.
fn is_unset(field: &Field, bytes: &[u8]) -> bool {
    let is_minus_one = field.shape == Shape::Decimal && bytes == field.encode(u64::MAX);
    is_minus_one || bytes.iter().all(|&byte| byte == 0)
}

impl Inspector {
    pub(super) fn find_secrets(&self) -> Result<Vec<Secret>> {
        let mut secrets = Vec::new();
        for region in &self.map.regions {
            if !region
                .layout
                .is_some_and(|layout| layout.fields.iter().any(|field| field.is_secret))
            {
                continue;
            }
            for (structure, field) in region.fields().filter(|(_, field)| field.is_secret) {
                let range = field.at(structure)..field.at(structure) + field.size as u64;
                if !is_unset(&field, &self.bytes(range.clone())?) {
                    let sign =
                        self.bytes(range.start.min(range.end.saturating_sub(CONTEXT))..range.end)?;
                    secrets.push(Secret { range, sign });
                }
            }
        }
        Ok(secrets)
    }

    /// The bytes of a short `range`, with a mask over each password and each copy of one.
    pub(super) fn masked_bytes(&self, range: Range<u64>) -> Result<Vec<u8>> {
        let mut bytes = self.bytes(range.clone())?;
        for secret in &self.secrets {
            for hidden in self.copies_near(secret, &range)?.iter().chain([&secret.range]) {
                for offset in hidden.start.max(range.start)..hidden.end.min(range.end) {
                    bytes[(offset - range.start) as usize] = MASK;
                }
            }
        }
        Ok(bytes)
    }

    /// The copies that may reach into `range`, as in a backup of the volume's first sectors.
    fn copies_near(&self, secret: &Secret, range: &Range<u64>) -> Result<Vec<Range<u64>>> {
        let (reach, len) = (secret.sign.len() as u64, secret.range.end - secret.range.start);
        let start = range.start.saturating_sub(reach);
        let around = self.bytes(start..range.end.saturating_add(reach))?;
        let ends =
            memchr::memmem::find_iter(&around, &secret.sign).map(|at| start + at as u64 + reach);
        // To mask another field that has the same value would give the password away.
        let has_fields =
            |offset| self.piece_at(offset).and_then(|piece| self.region(piece)?.layout).is_some();
        Ok(ends.map(|end| end - len..end).filter(|copy| !has_fields(copy.start)).collect())
    }
}
