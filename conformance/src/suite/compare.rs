//! What an implementation gave, against what it should have.

use std::collections::BTreeMap;
use std::io::{self, Read};
use std::path::Path as HostPath;

use fsref_impl::{Context, Located};
use fsref_spec::{Caller, Kind, Name, Path};

use crate::Broke;
use crate::golden::PASSPHRASE;

/// Above any file of any case.
const MOST_BYTES: u64 = 64 << 20;
const MOST_ENTRIES: usize = 100_000;

/// Each path with a file's bytes, or `None` for a directory.
pub(super) type Files = BTreeMap<Path, Option<Vec<u8>>>;

/// All that a volume holds, as it is stored.
pub(super) fn stored(located: &Located) -> Result<Files, Broke> {
    let mut volume = located.open(Context::fixed(0))?;
    volume.context().caller = Caller::default().knowing(PASSPHRASE);
    let (mut survey, mut files) = (volume.survey_content()?, Files::new());
    survey.problems.pop().map_or(Ok(()), Err)?;
    for item in survey.items {
        let mut content = (item.stat.kind == Kind::File).then(Vec::new);
        content.iter_mut().try_for_each(|content| volume.copy_item(&item, content))?;
        files.insert(item.path, content);
    }
    Ok(files)
}

/// The same files as the host would hold them, where the format converts text.
pub(super) fn converted(files: &Files, profile: fsref_spec::Profile) -> Files {
    let convert = |path: &Path, bytes: &Vec<u8>| match profile.format().conversion {
        Some(conversion) => (conversion.load)(path.split().map(|(_, name)| name).as_ref(), bytes),
        None => bytes.clone(),
    };
    files
        .iter()
        .map(|(path, content)| (path.clone(), content.as_ref().map(|bytes| convert(path, bytes))))
        .collect()
}

/// All that a host directory holds. Anything but a file or a directory counts as an empty file.
pub(super) fn on_host(top: &HostPath) -> io::Result<Files> {
    let (mut files, mut pending) = (Files::new(), vec![(top.to_owned(), Path::root())]);
    while let Some((dir, path)) = pending.pop() {
        for entry in std::fs::read_dir(dir)?.take(MOST_ENTRIES.saturating_sub(files.len())) {
            let (entry, mut content) = (entry?, Vec::new());
            let (path, kind) = (
                path.join(&Name::salvage(entry.file_name().as_encoded_bytes())),
                entry.file_type()?,
            );
            if kind.is_dir() {
                pending.push((entry.path(), path.clone()));
            } else if kind.is_file() {
                std::fs::File::open(entry.path())?.take(MOST_BYTES).read_to_end(&mut content)?;
            }
            files.insert(path, (!kind.is_dir()).then_some(content));
        }
    }
    Ok(files)
}

/// The first way in which `found` is not `expected`. `tell` says how two files differ.
pub(super) fn difference<T: PartialEq>(
    expected: &BTreeMap<Path, Option<T>>,
    found: &BTreeMap<Path, Option<T>>,
    tell: impl Fn(&T, &T) -> String,
) -> Option<String> {
    let extra = found.keys().find(|path| !expected.contains_key(path));
    let wrong = expected.iter().find(|(path, content)| found.get(path) != Some(content)).map(
        |(path, content)| match (content, found.get(path)) {
            (_, None) => format!(
                "{path} is missing{}",
                extra.map(|extra| format!(", and {extra} is there")).unwrap_or_default()
            ),
            (Some(expected), Some(Some(found))) => format!("{path} {}", tell(expected, found)),
            (Some(_), _) => format!("{path} is a directory, not a file"),
            (None, _) => format!("{path} is a file, not a directory"),
        },
    );
    wrong.or(extra.map(|path| format!("{path} should not be there")))
}

pub(super) fn difference_in_bytes(expected: &Files, found: &Files) -> Option<String> {
    difference(expected, found, |expected, found| {
        let same = expected.iter().zip(found).take_while(|(a, b)| a == b).count();
        let from =
            |bytes: &[u8]| bytes[same..bytes.len().min(same + 20)].escape_ascii().to_string();
        let size = if found.len() == expected.len() {
            String::new()
        } else {
            format!("has {} bytes, not {}, and ", found.len(), expected.len())
        };
        format!(
            "{size}differs from byte {same}: got \"{}\", expected \"{}\"",
            from(found),
            from(expected)
        )
    })
}
