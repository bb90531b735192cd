//! What an implementation gave, against what it should have.

use std::collections::BTreeMap;
use std::io::{self, Read};
use std::path::Path as HostPath;

use fsref_spec::{Name, Path};

use super::case::Complaint;
use crate::samples::{Content, Files};

/// Above all the files of any case.
const MOST_BYTES: u64 = 1 << 30;
const MOST_ENTRIES: usize = 100_000;

/// All that a host directory holds. Anything but a file or a directory counts as an empty file.
pub(super) fn on_host(top: &HostPath) -> io::Result<Files> {
    let (mut files, mut pending) = (Files::new(), vec![(top.to_owned(), Path::root())]);
    let (mut allowed, mut buffer) = (MOST_BYTES, vec![0; 256 << 10]);
    while let Some((dir, path)) = pending.pop() {
        for entry in std::fs::read_dir(dir)?.take(MOST_ENTRIES.saturating_sub(files.len())) {
            let (entry, mut content) = (entry?, Content::default());
            let path = path.join(&Name::salvage(entry.file_name().as_encoded_bytes()));
            let kind = entry.file_type()?;
            if kind.is_dir() {
                pending.push((entry.path(), path.clone()));
            } else if kind.is_file() && entry.metadata()?.len() > 0 {
                let mut file = std::fs::File::open(entry.path())?.take(allowed);
                while let count @ 1.. = file.read(&mut buffer)? {
                    io::Write::write_all(&mut content, &buffer[..count])?;
                }
                allowed -= content.len();
            }
            files.insert(path, (!kind.is_dir()).then_some(content));
        }
    }
    Ok(files)
}

pub(super) const WRONG_CONTENT: &str = "a file has the wrong content";

pub(super) fn wrong_size(found: u64, expected: u64) -> &'static str {
    if found < expected { "a file is too short" } else { "a file is too long" }
}

/// The first way in which `found` is not `expected`. `tell` says how two files differ, if they do.
pub(super) fn difference<E, F>(
    expected: &BTreeMap<Path, Option<E>>,
    found: &BTreeMap<Path, Option<F>>,
    tell: impl Fn(&E, &F) -> Option<Complaint>,
) -> Option<Complaint> {
    let extras = || found.keys().filter(|path| !expected.contains_key(path));
    let most_like = |path: &Path| {
        let common_start = |extra: &Path| {
            path.as_bytes().iter().zip(extra.as_bytes()).take_while(|(a, b)| a == b).count()
        };
        extras().rev().max_by_key(|extra| common_start(extra))
    };
    let wrong = expected.iter().find_map(|(path, content)| {
        let Complaint { cause, message, .. } = match (content, found.get(path)) {
            (_, None) => match most_like(path) {
                None => Complaint::new("a file or directory is missing", "is missing"),
                Some(extra) => {
                    Complaint::new("a name is wrong", format!("is missing, and {extra} is there"))
                }
            },
            (Some(expected), Some(Some(found))) => tell(expected, found)?,
            (Some(_), _) => Complaint::new("a kind is wrong", "is a directory, not a file"),
            (None, Some(Some(_))) => {
                Complaint::new("a kind is wrong", "is a file, not a directory")
            }
            (None, Some(None)) => return None,
        };
        Some(Complaint::new(cause, format!("{path} {message}")))
    });
    let surplus =
        |path| Complaint::new("there is a file too many", format!("{path} should not be there"));
    wrong.or_else(|| extras().next().map(surplus))
}

pub(super) fn difference_in_bytes(expected: &Files, found: &Files) -> Option<Complaint> {
    difference(expected, found, |expected, found| in_bytes(expected, found, 0))
}

/// How two contents differ, which begin at `offset` of their file.
pub(super) fn in_bytes(expected: &Content, found: &Content, offset: u64) -> Option<Complaint> {
    if expected == found {
        return None;
    }
    let same = expected.common_start(found);
    let [got, wanted] =
        [found, expected].map(|content| content.bytes(same..same + 20).escape_ascii().to_string());
    let differs =
        format!("differs from byte {}: got \"{got}\", expected \"{wanted}\"", offset + same);
    Some(match (found.len(), expected.len()) {
        (len, wanted) if len == wanted => Complaint::new(WRONG_CONTENT, differs),
        (len, wanted) => Complaint::new(
            wrong_size(len, wanted),
            format!("has {len} bytes, not {wanted}, and {differs}"),
        ),
    })
}

/// The same tree with each name taken as Latin-1, as a reader may where a format gives names no
/// encoding.
pub(super) fn as_latin_1<T: Clone>(files: &BTreeMap<Path, T>) -> BTreeMap<Path, T> {
    let recode = |path: &Path| {
        let text: String = path.as_bytes().iter().copied().map(char::from).collect();
        Path::parse(text.as_bytes()).unwrap_or_else(|_| path.clone())
    };
    files.iter().map(|(path, entry)| (recode(path), entry.clone())).collect()
}
