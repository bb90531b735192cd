//! From a number to a name, a path, a size or a caller that is worth trying.

use fsref_model::Model;
use fsref_spec::{Caller, Kind, Name, Op, Path, Refusal, Stat, Uuid};

/// The most bytes in one generated file, which keeps a case quick.
pub(super) const MOST_BYTES: u64 = 2_200_000;

/// Few enough to meet often. Some are prefixes of others or differ only in case, and the last
/// four have the same CRC-32 in pairs.
const NAMES: &[&str] = &[
    "a.dat",
    "b.dat",
    "c.dat",
    "ab.dat",
    "A.dat",
    "p.xsm",
    "q.xsm",
    "a",
    "dir",
    "é ü.dat",
    "日.dat",
    "gnu.dat",
    "codding.dat",
    "plumless.dat",
    "buckeroo.dat",
];

pub(super) fn pick<T>(items: &[T], choice: impl Into<usize>) -> Option<&T> {
    items.get(choice.into() % items.len().max(1))
}

/// An ASCII name of `len` bytes that every format takes if it is short enough.
pub(crate) fn name_of_length(len: usize) -> Name {
    let stem = (b'a'..=b'z').cycle().take(len.saturating_sub(4));
    Name::salvage(&stem.chain(*b".dat").collect::<Vec<u8>>())
}

/// The length of the longest ASCII name that the model takes.
pub(crate) fn longest_name(model: &Model) -> usize {
    let fits = |len: &usize| {
        let op = Op::Stat { path: Path::root().join(&name_of_length(*len)) };
        model.allowed(&op).refusals().all(|refusal| refusal != Refusal::NameTooLong)
    };
    (5..1024).collect::<Vec<_>>().partition_point(fits) + 4
}

/// The kernel and two users, of whom the first is in group 10. The attribute examples of the
/// formats name them.
pub(crate) fn callers() -> [Caller; 6] {
    let (kernel, id) = (Caller::default(), Uuid::from_u128);
    [
        kernel.clone().knowing("open sesame"),
        kernel.clone(),
        Caller::user(id(1), [id(10)]).knowing("open sesame"),
        Caller::user(id(2), []),
        kernel.clone().knowing("open sesame"),
        kernel.knowing("open barley"),
    ]
}

/// What the model holds at one step.
pub(super) struct Scene<'a> {
    pub model: &'a Model,
    pub entries: Vec<(Path, Stat)>,
}

impl Scene<'_> {
    fn all(&self, kind: Option<Kind>) -> Vec<&Path> {
        let wanted =
            self.entries.iter().filter(|(_, stat)| kind.is_none_or(|kind| stat.kind == kind));
        wanted.map(|(path, _)| path).collect()
    }

    pub fn dir(&self, choice: u16) -> Path {
        let dirs = self.all(Some(Kind::Dir));
        let index = (usize::from(choice) % (dirs.len() + 1)).checked_sub(1);
        index.map_or_else(Path::root, |index| dirs[index].clone())
    }

    /// Mostly a path that holds a `kind`. Now and then one that holds anything, or nothing.
    pub fn existing(&self, kind: Option<Kind>, choice: u16) -> Path {
        let among = match choice % 32 {
            31 => return Path::root(),
            30 => Vec::new(),
            29 | 28 => self.all(None),
            _ => self.all(kind),
        };
        pick(&among, choice / 32).map_or_else(|| self.new_path(choice), |&path| path.clone())
    }

    /// Mostly a name in a directory, taken or not. Now and then one below a file or a gap.
    pub fn new_path(&self, choice: u16) -> Path {
        let parent = match choice % 23 {
            22 => pick(&self.all(Some(Kind::File)), choice / 23)
                .map_or_else(Path::root, |&path| path.clone()),
            21 => self.dir(choice / 23).join(&Name::salvage(b"gap.dat")),
            _ => self.dir(choice / 23),
        };
        let name = match NAMES.get(usize::from(choice) % (NAMES.len() + 4)) {
            Some(name) => Name::salvage(name.as_bytes()),
            None => name_of_length(longest_name(self.model) - 1 + usize::from(choice % 3)),
        };
        parent.join(&name)
    }

    pub fn size_of(&self, path: &Path) -> u64 {
        self.model.stat(path).map_or(0, |stat| stat.size)
    }

    /// A size or an offset: small, or around an edge, or around the end of a file of `size`.
    pub fn amount(&self, choice: u16, size: u64) -> u64 {
        let (edges, rest) = (self.model.edges().file_sizes, u64::from(choice / 64));
        let block = edges.first().copied().unwrap_or(512);
        let center = match choice % 8 {
            0 => return rest * 16 % block,
            1 => return rest * 48 % (4 * block),
            2 | 3 => block * (rest % 5),
            4 if rest % 4 == 0 => {
                pick(&edges, (rest / 4) as usize).map_or(0, |edge| edge * (1 + rest / 16 % 2))
            }
            4 => return rest,
            5 => size,
            6 => size / block * block,
            _ => size * rest / 1024 / 16 * 16,
        };
        let center = if center > MOST_BYTES { block } else { center };
        center.saturating_add_signed([0, 0, 0, 16, -16, 1, -1, 0][usize::from(choice / 8 % 8)])
    }
}
