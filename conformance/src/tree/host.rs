//! The files of a host directory.

use std::io::{self, Read};
use std::path::Path as HostPath;

use fsref_spec::{Name, Path};

use super::{Content, Files};

/// A limit on the bytes read, higher than the total file size of any case.
const MOST_BYTES: u64 = 1 << 30;
const MOST_ENTRIES: usize = 100_000;

/// Reads a host directory recursively. Anything but a file or a directory counts as an empty file.
pub(crate) fn on_host(top: &HostPath) -> io::Result<Files> {
    let (mut files, mut pending) = (Files::new(), vec![(top.to_owned(), Path::root())]);
    let (mut allowed, mut buffer) = (MOST_BYTES, vec![0; 256 << 10]);
    while let Some((dir, path)) = pending.pop() {
        for entry in std::fs::read_dir(dir)?.take(MOST_ENTRIES.saturating_sub(files.len())) {
            let (entry, mut content) = (entry?, Content::default());
            let path = path.join(&Name::from_bytes_lossy(entry.file_name().as_encoded_bytes()));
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
