//! Fields of on-disk structures, and bits of bitmaps.

/// A place in a structure.
#[derive(Clone, Copy)]
pub struct Field {
    pub at: usize,
    pub width: usize,
}

/// Declares fields as `NAME offset width`.
macro_rules! fields {
    ($($name:ident $at:literal $width:literal,)*) => {
        $(pub const $name: $crate::field::Field = $crate::field::Field { at: $at, width: $width };)*
    };
}

impl Field {
    /// Element `index` of an array of numbers.
    pub fn element(index: u64, width: usize) -> Field {
        Field { at: index as usize * width, width }
    }

    pub fn bytes(self, structure: &[u8]) -> &[u8] {
        &structure[self.at..self.at + self.width]
    }

    /// The field as a little-endian number.
    pub fn get(self, structure: &[u8]) -> u64 {
        self.bytes(structure).iter().rev().fold(0, |value, &byte| value << 8 | u64::from(byte))
    }

    pub fn set(self, structure: &mut [u8], value: u64) {
        self.fill(structure, &value.to_le_bytes());
    }

    /// Stores as much of `bytes` as fits, and zeroes the rest of the field.
    pub fn fill(self, structure: &mut [u8], bytes: &[u8]) {
        structure[self.at..self.at + self.width].fill(0);
        self.overlay(structure, bytes);
    }

    /// Stores as much of `bytes` as fits, and leaves the rest of the field as it is.
    pub fn overlay(self, structure: &mut [u8], bytes: &[u8]) {
        let length = bytes.len().min(self.width);
        structure[self.at..self.at + length].copy_from_slice(&bytes[..length]);
    }
}

/// The bytes in front of the first NUL, or all if there is none.
pub fn until_nul(bytes: &[u8]) -> &[u8] {
    &bytes[..bytes.iter().position(|&byte| byte == 0).unwrap_or(bytes.len())]
}

pub fn is_zero(bytes: &[u8]) -> bool {
    // Comparing slices is fast even in a build for debugging, and a loop over gigabytes is not.
    const ZEROES: &[u8] = &[0; 4096];
    bytes.chunks(ZEROES.len()).all(|part| part == &ZEROES[..part.len()])
}

/// Which bit of a bitmap's byte comes first.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum BitOrder {
    LowFirst,
    HighFirst,
}

impl BitOrder {
    fn mask(self, bit: u64) -> u8 {
        match self {
            BitOrder::LowFirst => 1 << (bit % 8),
            BitOrder::HighFirst => 0x80 >> (bit % 8),
        }
    }

    /// A bit beyond the bitmap's end reads as 0.
    pub fn get(self, bitmap: &[u8], bit: u64) -> bool {
        bitmap.get((bit / 8) as usize).is_some_and(|byte| byte & self.mask(bit) != 0)
    }

    /// A bit beyond the bitmap's end is not stored.
    pub fn set(self, bitmap: &mut [u8], bit: u64, value: bool) {
        if let Some(byte) = bitmap.get_mut((bit / 8) as usize) {
            *byte = if value { *byte | self.mask(bit) } else { *byte & !self.mask(bit) };
        }
    }
}
