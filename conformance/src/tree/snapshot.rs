//! The files of a volume with their attributes, even if the volume is damaged.

use std::collections::BTreeMap;

use fsref_impl::{Context, DirEntry, Error, Located, Volume};
use fsref_spec::{Caller, Kind, Path, Refusal, Stat};

use crate::Broke;

/// The file or directory at one path.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Entry {
    pub stat: Stat,
    /// A file's content, if it can be read.
    pub content: Option<Vec<u8>>,
}

pub(crate) type Snapshot = BTreeMap<Path, Entry>;

impl Entry {
    /// The entry's kind, size and content, without its attributes.
    pub fn substance(&self) -> (Kind, u64, Option<&[u8]>) {
        (self.stat.kind, self.stat.size, self.content.as_deref())
    }
}

/// Reads every readable entry. Encrypted files are tried with each of the `passphrases`.
pub(crate) fn take(located: &Located, passphrases: &[String]) -> Result<Snapshot, Broke> {
    Ok(take_with_errors(located, passphrases)?.0)
}

/// Reads every readable entry, and also returns the errors for the others.
pub(crate) fn take_with_errors(
    located: &Located,
    passphrases: &[String],
) -> Result<(Snapshot, Vec<Error>), Broke> {
    let mut volume = located.open(Context::fixed(0))?;
    let survey = volume.list_tree(&Path::root(), usize::MAX)?;
    let mut errors = survey.problems;
    let mut snapshot = Snapshot::new();
    for item in survey.items {
        let read = (item.stat.kind == Kind::File).then(|| read(&mut volume, &item, passphrases));
        let content = read.and_then(|read| read.map_err(|error| errors.push(error)).ok());
        snapshot.insert(item.path, Entry { stat: item.stat, content });
    }
    Ok((snapshot, errors))
}

fn read(volume: &mut Volume, item: &DirEntry, passphrases: &[String]) -> Result<Vec<u8>, Error> {
    let mut bytes = Vec::new();
    let mut untried = passphrases.iter();
    let mut result = volume.copy_entry(item, &mut bytes);
    while result.as_ref().is_err_and(|error| error.refusal() == Some(Refusal::WrongKey))
        && let Some(passphrase) = untried.next()
    {
        volume.context().caller = Caller::default().knowing(passphrase);
        result = volume.copy_entry(item, &mut bytes);
    }
    result.map(|()| bytes)
}

/// True if both have the same paths, sizes and attributes.
pub(crate) fn have_same_metadata(one: &Snapshot, other: &Snapshot) -> bool {
    super::differences(one, other, |_, a, b| (a.stat != b.stat).then_some(())).next().is_none()
}
