//! The differences between two images, as files, fields, blocks and findings.

mod files;
mod structures;

use std::collections::BTreeSet;
use std::fmt::{self, Display};

use files::FileChange;
use fsref_spec::{Finding, Profile, Tree};
use serde::Serialize;
use structures::StructureChange;

use super::Inspector;
use super::allocation::{Marked, unless_damaged};
use crate::Result;

/// Something that was `old` and is `new`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
struct Changed {
    name: String,
    /// `None` if there was no such thing.
    old: Option<String>,
    /// `None` if it is gone.
    new: Option<String>,
}

impl Changed {
    fn between<T: Display + PartialEq>(name: &str, old: Option<T>, new: Option<T>) -> Option<Self> {
        let text = |value: Option<T>| value.map(|value| value.to_string());
        (old != new).then(|| Self { name: name.to_owned(), old: text(old), new: text(new) })
    }
}

impl Display for Changed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (&self.old, &self.new) {
            (None, Some(new)) => write!(f, "{}: {new}", self.name),
            (old, new) => {
                let [old, new] = [old, new].map(|value| value.as_deref().unwrap_or("none"));
                write!(f, "{}: {old} -> {new}", self.name)
            }
        }
    }
}

/// The changes from one image to another. `Display` gives readable text, and `Serialize` the object
/// that `fsref diff --json` prints. Offsets refer to the later image.
#[derive(Clone, Debug, Serialize)]
pub struct Difference {
    format: Profile,
    /// The profile, the volume's offset and the image's size.
    image: Vec<Changed>,
    files: Vec<FileChange>,
    structures: Vec<StructureChange>,
    /// True if so many structures changed that the rest were not compared.
    truncated: bool,
    allocation: Vec<Marked>,
    new_findings: Vec<Finding>,
    gone_findings: Vec<Finding>,
}

impl Inspector {
    /// Compares this image with `later`. `trees` are the [trees](crate::Volume::tree) of
    /// both, if both can be mounted. Volumes of two profiles are compared only as files.
    pub fn compare(&self, later: &Self, trees: Option<[&Tree; 2]>) -> Result<Difference> {
        let (format, is_alike) = (later.report.format, self.report.format == later.report.format);
        let image = [
            Changed::between("format", Some(self.report.format), Some(format)),
            Changed::between("offset", Some(self.located.offset()), Some(later.located.offset())),
            Changed::between("size", Some(self.image().size()), Some(later.image().size())),
        ];
        let (structures, truncated) =
            if is_alike { structures::changes(self, later)? } else { Default::default() };
        let block_size = |inspector: &Self| inspector.map.grid.map(|grid| grid.block_size);
        let allocation = match is_alike && block_size(self) == block_size(later) {
            true => self.allocation().and_then(|mut map| map.changes(&mut later.allocation()?)),
            false => Ok(Vec::new()),
        };
        Ok(Difference {
            format,
            image: image.into_iter().flatten().collect(),
            files: trees.map(files::changes).unwrap_or_default(),
            structures,
            truncated,
            allocation: unless_damaged(allocation)?.unwrap_or_default(),
            new_findings: later.findings_not_in(self),
            gone_findings: self.findings_not_in(later),
        })
    }

    fn findings_not_in(&self, other: &Self) -> Vec<Finding> {
        let key = |inspector: &Self, finding: &Finding| {
            let offset = finding.offset.wrapping_sub(inspector.located.offset());
            (finding.rule.id, offset, finding.message.clone())
        };
        let known: BTreeSet<_> =
            other.report.findings.iter().map(|finding| key(other, finding)).collect();
        let own = self.report.findings.iter();
        own.filter(|finding| !known.contains(&key(self, finding))).cloned().collect()
    }
}

impl Difference {
    /// True if the two images are the same.
    pub fn is_empty(&self) -> bool {
        self.image.is_empty() && self.files.is_empty() && self.structures.is_empty()
    }
}

/// Nothing for two images that are the same, and otherwise whole lines.
impl Display for Difference {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let unit = self.format.format().unit;
        let finding = |finding: &Finding| format!("{}: {finding}", finding.rule.severity);
        section(f, "Image", self.image.iter())?;
        section(f, "Files", self.files.iter())?;
        section(f, "Structures", self.structures.iter())?;
        if self.truncated {
            writeln!(f, "  and more, which were not compared")?;
        }
        section(f, "Allocation now", self.allocation.iter().map(|marked| marked.words(unit)))?;
        section(f, "New findings", self.new_findings.iter().map(finding))?;
        section(f, "Findings gone", self.gone_findings.iter().map(finding))
    }
}

fn section(
    f: &mut fmt::Formatter<'_>,
    heading: &str,
    mut items: impl ExactSizeIterator<Item: Display>,
) -> fmt::Result {
    if items.len() > 0 {
        writeln!(f, "{heading}:")?;
    }
    items.try_for_each(|item| writeln!(f, "  {item}"))
}
