//! The field types that formats have in common.

use core::fmt;

use binrw::io::{Read, Seek, Write};
use binrw::{BinRead, BinResult, BinWrite, Endian};

use crate::{FieldType, Shape};

macro_rules! integers {
    ($($int:ty),+) => {$(
        impl FieldType for $int {
            const SIZE: usize = size_of::<$int>();
            const SHAPE: Shape = Shape::Number;
        }
    )+};
}

integers!(u8, u16, u32, u64);

/// The codecs are written out because `binrw` moves an array one element at a time.
macro_rules! byte_arrays {
    ($($(#[doc = $doc:literal])+ $name:ident;)+) => {$(
        $(#[doc = $doc])+
        #[derive(Clone, Copy, PartialEq, Eq)]
        pub struct $name<const N: usize>(pub [u8; N]);

        impl<const N: usize> FieldType for $name<N> {
            const SIZE: usize = N;
            const SHAPE: Shape = Shape::$name;
        }

        impl<const N: usize> Default for $name<N> {
            fn default() -> Self {
                Self([0; N])
            }
        }

        impl<const N: usize> fmt::Debug for $name<N> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                let used = self.0.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1);
                write!(f, "\"{}\"", self.0[..used].escape_ascii())
            }
        }

        impl<const N: usize> BinRead for $name<N> {
            type Args<'a> = ();

            fn read_options<R: Read + Seek>(reader: &mut R, _: Endian, (): ()) -> BinResult<Self> {
                let mut bytes = [0; N];
                reader.read_exact(&mut bytes)?;
                Ok(Self(bytes))
            }
        }

        impl<const N: usize> BinWrite for $name<N> {
            type Args<'a> = ();

            fn write_options<W: Write + Seek>(&self, to: &mut W, _: Endian, (): ()) -> BinResult<()> {
                Ok(to.write_all(&self.0)?)
            }
        }
    )+};
}

byte_arrays! {
    /// `N` opaque bytes.
    Bytes;
    /// `N` bytes that are written as zero.
    Reserved;
    /// Text in `N` bytes, ended by a NUL or by the field's end.
    Text;
}

impl<const N: usize> Text<N> {
    /// The field for `text`, which may fill it. `None` if it is longer.
    pub fn filling(text: &[u8]) -> Option<Self> {
        let mut field = Self::default();
        field.0.get_mut(..text.len())?.copy_from_slice(text);
        Some(field)
    }

    /// The field for `text` and a NUL. `None` if they do not fit.
    pub fn terminated(text: &[u8]) -> Option<Self> {
        Self::filling(text).filter(|_| text.len() < N)
    }

    /// The bytes before the first NUL.
    pub fn text(&self) -> &[u8] {
        &self.0[..self.0.iter().position(|&byte| byte == 0).unwrap_or(N)]
    }

    /// True if the field contains a NUL.
    pub fn is_terminated(&self) -> bool {
        self.text().len() < N
    }
}
