//! A stretch of an image with its fields decoded, and its annotated hex dump.

use std::fmt;
use std::ops::Range;

use fsref_spec::{Data, Path};
use serde::Serialize;

use super::{Inspector, Piece, secrets};
use crate::{Region, Result, Role};

/// The bytes in a line of a dump.
pub(super) const LINE: u64 = 16;

/// A range of bytes with one purpose, such as a structure or an array of structures.
#[derive(Clone, Debug, Serialize)]
pub(super) struct Part {
    pub offset: u64,
    pub length: u64,
    pub name: &'static str,
    pub role: Option<Role>,
    pub owner: Option<Path>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub owner_hex: Option<String>,
    pub block: Option<u64>,
    /// The part's first bytes, or all of them.
    pub bytes: Data,
    /// The fields in those bytes.
    pub fields: Vec<FieldValue>,
}

#[derive(Clone, Debug, Serialize)]
pub(super) struct FieldValue {
    pub offset: u64,
    pub length: u64,
    pub name: &'static str,
    /// The index of the field's structure, if that is in an array.
    pub index: Option<u64>,
    pub value: String,
    pub about: &'static str,
}

impl FieldValue {
    pub fn range(&self) -> Range<u64> {
        self.offset..self.offset + self.length
    }

    pub fn label(&self) -> String {
        self.index.map_or_else(|| self.name.to_owned(), |index| format!("{}[{index}]", self.name))
    }
}

/// `range` widened to whole structures of `region`.
pub(super) fn whole(region: Option<&Region>, range: Range<u64>) -> Range<u64> {
    let Some((region, layout)) = region.and_then(|region| Some((region, region.layout?))) else {
        return range;
    };
    let (size, start, end) =
        (layout.size as u64, range.start - region.offset, range.end - region.offset);
    region.offset + start / size * size..region.offset + end.next_multiple_of(size)
}

/// The fields in `bytes`, which are whole structures of `region` from `offset` on.
pub(super) fn decode(region: &Region, offset: u64, bytes: &[u8]) -> Vec<FieldValue> {
    let Some(layout) = region.layout else { return Vec::new() };
    let size = layout.size as u64;
    let structures = (offset..).step_by(layout.size).zip(bytes.chunks(layout.size));
    let fields = structures.flat_map(|(start, structure)| {
        layout.fields.iter().map(move |field| FieldValue {
            offset: field.at(start),
            length: field.size as u64,
            name: field.name,
            index: (region.len > size).then(|| (start - region.offset) / size),
            value: secrets::value(field, structure),
            about: field.about(),
        })
    });
    fields.collect()
}

impl Inspector {
    /// Reads about the first `most` bytes of `piece`. A structure is never cut.
    pub(super) fn part(&self, piece: &Piece, most: u64) -> Result<Part> {
        let region = self.region(piece);
        let Range { start, end } = whole(region, piece.range.clone());
        let bytes = self.masked_bytes(whole(region, start..end.min(start.saturating_add(most))))?;
        Ok(Part {
            offset: start,
            length: end - start,
            name: self.name(piece),
            role: region.map(|region| region.role),
            owner: region.and_then(|region| region.owner.clone()),
            owner_hex: region.and_then(|region| region.owner.as_ref()?.hex_unless_unicode()),
            block: self.block_at(start).map(|block| block.0),
            fields: region.map(|region| decode(region, start, &bytes)).unwrap_or_default(),
            bytes: bytes.into(),
        })
    }

    /// Shows the password in `part` whose field holds the byte at `offset`, if there is one.
    pub(super) fn unmask(&self, part: &mut Part, offset: u64) -> Result<()> {
        let secret = self.secrets.iter().find(|secret| secret.range.contains(&offset));
        let region = self.piece_at(offset).and_then(|piece| self.region(piece));
        let Some((secret, region)) = secret.zip(region) else { return Ok(()) };
        let own = self.bytes(secret.range.clone())?;
        for (at, byte) in (part.offset..).zip(&mut part.bytes.0) {
            if secret.range.contains(&at) {
                *byte = own[(at - secret.range.start) as usize];
            }
        }
        part.fields = decode(region, part.offset, &part.bytes.0);
        Ok(())
    }
}

/// "content of /a", or just "bitmap".
pub(super) fn title(name: &str, owner: Option<&Path>) -> String {
    owner.map_or_else(|| name.to_owned(), |owner| format!("{name} of {owner}"))
}

/// "1 byte" or "2 bytes".
pub(super) fn byte_count(count: u64) -> String {
    format!("{count} byte{}", if count == 1 { "" } else { "s" })
}

impl Part {
    /// Writes its heading and its lines, with `>` before the one that holds the byte at `mark`.
    pub fn dump(&self, f: &mut fmt::Formatter<'_>, unit: &str, mark: Option<u64>) -> fmt::Result {
        let (title, length) = (title(self.name, self.owner.as_ref()), byte_count(self.length));
        write!(f, "{title}: {length} at {}", self.offset)?;
        self.block.map_or(Ok(()), |block| write!(f, ", in {unit} {block}"))?;
        let shown = self.offset..self.offset + self.bytes.0.len() as u64;
        if self.fields.is_empty() {
            self.lines(f, shown.clone(), mark, &printable)?;
        }
        let width = self.fields.iter().map(|field| field.label().len()).max().unwrap_or(0);
        for field in &self.fields {
            let note = |offset, _: &[u8]| match offset == field.offset {
                true => format!("{:width$}  {}", field.label(), field.value),
                false => String::new(),
            };
            self.lines(f, field.range(), mark, &note)?;
        }
        match self.offset + self.length - shown.end {
            0 => Ok(()),
            rest => write!(f, "\n  and {} more", byte_count(rest)),
        }
    }

    /// Lines that repeat the one before become one `*`, as in `hexdump`.
    fn lines(
        &self,
        f: &mut fmt::Formatter<'_>,
        range: Range<u64>,
        mark: Option<u64>,
        note: &dyn Fn(u64, &[u8]) -> String,
    ) -> fmt::Result {
        let within = (range.start - self.offset) as usize..(range.end - self.offset) as usize;
        let (mut before, mut is_starred): (&[u8], _) = (&[], false);
        let lines = self.bytes.0[within].chunks(LINE as usize);
        for (offset, bytes) in range.step_by(LINE as usize).zip(lines) {
            let end = offset + bytes.len() as u64;
            let is_marked = mark.is_some_and(|mark| (offset..end).contains(&mark));
            let repeats = before.starts_with(bytes) && !is_marked;
            if !repeats {
                let hex: Vec<String> = bytes.iter().map(|byte| format!("{byte:02x}")).collect();
                let line = format!("{offset:08x}  {:47}  {}", hex.join(" "), note(offset, bytes));
                write!(f, "\n{} {}", if is_marked { '>' } else { ' ' }, line.trim_end())?;
            } else if !is_starred {
                write!(f, "\n  *")?;
            }
            (before, is_starred) = (bytes, repeats);
        }
        Ok(())
    }
}

fn printable(_: u64, bytes: &[u8]) -> String {
    let letter = |&byte: &u8| if (b' '..=b'~').contains(&byte) { char::from(byte) } else { '.' };
    format!("|{}|", bytes.iter().map(letter).collect::<String>())
}
