//! Maps a volume's names to names on the host.

use std::io;
use std::path::{Component, PathBuf};

use fsref_spec::Path;

/// `path` below `dir`, if each of its names is one plain name on this host too.
pub(super) fn host_path(dir: &std::path::Path, path: &Path) -> io::Result<PathBuf> {
    let mut host = dir.to_owned();
    for name in path.names() {
        let is_misread = cfg!(windows) && !is_plain_on_windows(name);
        #[cfg(unix)]
        let name = <std::ffi::OsStr as std::os::unix::ffi::OsStrExt>::from_bytes(name);
        #[cfg(not(unix))]
        let name = &std::ffi::OsString::from(String::from_utf8_lossy(name).into_owned());
        if is_misread || !std::path::Path::new(name).components().eq([Component::Normal(name)]) {
            return Err(io::Error::other(format!("{path} has no name on this host")));
        }
        host.push(name);
    }
    Ok(host)
}

/// Windows takes other names for a device, for a stream of another file, or for a shorter name.
fn is_plain_on_windows(name: &[u8]) -> bool {
    let Ok(name) = str::from_utf8(name) else { return false };
    let stem = name.split('.').next().unwrap_or(name).trim_end().to_ascii_uppercase();
    let port = stem.strip_prefix("COM").or(stem.strip_prefix("LPT"));
    let is_device = ["CON", "PRN", "AUX", "NUL", "CONIN$", "CONOUT$"].contains(&stem.as_str())
        || port.is_some_and(|number| number.parse().is_ok_and(char::is_numeric));
    let is_barred = |letter: char| letter < ' ' || r#"<>:"\|?*"#.contains(letter);
    !is_device && !name.contains(is_barred) && !name.ends_with(['.', ' '])
}

#[cfg(test)]
mod tests {
    use super::is_plain_on_windows;

    #[test]
    fn devices_streams_and_names_that_windows_shortens_are_not_plain() {
        for name in
            ["nul", "Con.txt", "aux .c", "com1", "LPT\u{b2}.x", "ab:c", "a\\b", "a\tb", ".. ", "a."]
        {
            assert!(!is_plain_on_windows(name.as_bytes()), "{name}");
        }
        assert!(!is_plain_on_windows(b"\xff"));
        for name in ["null", "a.con", "com", "com10", "comb", ".git", "a b", "\u{e9}"] {
            assert!(is_plain_on_windows(name.as_bytes()), "{name}");
        }
    }
}
