//! The two encodings of a name.

use alloc::string::String;
use alloc::vec::Vec;

use crate::Text;

number_field! {
    /// How a name field is encoded.
    pub struct NameFormat(u32): Number
}

impl NameFormat {
    /// One byte for each character.
    pub const ASCII: Self = Self(0);
    /// UTF-16, little-endian.
    pub const UNICODE: Self = Self(1);

    /// The field for `name` and its NUL, if they fit.
    pub fn encode(self, name: &str) -> Option<Text<128>> {
        if self != Self::UNICODE {
            return Text::terminated(name.as_bytes());
        }
        Text::filling(
            &name.encode_utf16().chain([0]).flat_map(u16::to_le_bytes).collect::<Vec<_>>(),
        )
    }

    /// The name in `field`, as UTF-8 if it is UTF-16, and what is wrong with it.
    pub fn decode(self, field: &Text<128>) -> (Vec<u8>, Option<&'static str>) {
        if self != Self::UNICODE {
            return (field.text().to_vec(), (!field.is_terminated()).then_some("has no NUL"));
        }
        let units = field.0.as_chunks().0.iter().map(|&pair| u16::from_le_bytes(pair));
        let units: Vec<u16> = units.take_while(|&unit| unit != 0).collect();
        let flaw = match String::from_utf16(&units) {
            _ if units.len() * 2 == field.0.len() => Some("has no NUL"),
            Err(_) => Some("is not valid UTF-16"),
            Ok(_) => None,
        };
        (String::from_utf16_lossy(&units).into_bytes(), flaw)
    }
}
