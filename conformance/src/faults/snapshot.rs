//! All that can be read of a volume.

use std::collections::BTreeMap;

use fsref_impl::{Context, Located};
use fsref_spec::{Caller, Kind, Path, Refusal, Stat};

use crate::Broke;

/// What is at one path.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Entry {
    pub stat: Stat,
    /// A file's content, if it can be read.
    pub content: Option<Vec<u8>>,
}

pub(super) type Snapshot = BTreeMap<Path, Entry>;

impl Entry {
    /// What it holds, without its attributes.
    pub fn substance(&self) -> (Kind, u64, Option<&[u8]>) {
        (self.stat.kind, self.stat.size, self.content.as_deref())
    }
}

/// Encrypted files are tried with each of the `passphrases`.
pub(super) fn take(located: &Located, passphrases: &[String]) -> Result<Snapshot, Broke> {
    let (mut volume, mut snapshot) = (located.open(Context::fixed(0))?, Snapshot::new());
    for item in volume.survey(&Path::root(), usize::MAX)?.items {
        let mut content = None;
        if item.stat.kind == Kind::File {
            let (mut bytes, mut untried) = (Vec::new(), passphrases.iter());
            let mut read = volume.copy_item(&item, &mut bytes);
            while read.as_ref().is_err_and(|error| error.refusal() == Some(Refusal::WrongKey))
                && let Some(passphrase) = untried.next()
            {
                volume.context().caller = Caller::default().knowing(passphrase);
                read = volume.copy_item(&item, &mut bytes);
            }
            content = read.ok().map(|()| bytes);
        }
        snapshot.insert(item.path, Entry { stat: item.stat, content });
    }
    Ok(snapshot)
}

/// Whether both have the same paths, sizes and attributes.
pub(super) fn have_same_metadata(one: &Snapshot, other: &Snapshot) -> bool {
    let [one, other] =
        [one, other].map(|snapshot| snapshot.iter().map(|(path, entry)| (path, &entry.stat)));
    one.eq(other)
}
