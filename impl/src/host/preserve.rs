//! Carrying times, modes and attributes into a volume and out of it.

use std::collections::BTreeMap;
use std::fs::{File, Metadata};
use std::io;

use fsref_spec::{Attributes, Kind, Path, Refusal, SettingKind, Stat, Timestamp, Value};

use crate::{Error, Result, Volume};

const ANYONE_WRITES: u32 = 0o222;
const ANYONE_EXECUTES: u32 = 0o111;

/// The attributes to preserve from a host file or directory.
pub(super) fn attributes_of(file: &Metadata) -> Attributes {
    #[cfg(unix)]
    let mode = std::os::unix::fs::MetadataExt::mode(file);
    #[cfg(not(unix))]
    let mode = if file.permissions().readonly() { 0 } else { ANYONE_WRITES };
    let kind = if file.is_dir() { Kind::Dir } else { Kind::File };
    attributes_from(kind, mode, file.modified().ok().map(Timestamp::of_host))
}

pub(super) fn attributes_from(kind: Kind, mode: u32, modified: Option<Timestamp>) -> Attributes {
    let all = [
        ("read-only", Some((mode & ANYONE_WRITES == 0).into())),
        ("executable", (kind == Kind::File).then(|| (mode & ANYONE_EXECUTES != 0).into())),
        ("modified", modified.map(Value::from)),
    ];
    all.into_iter().filter_map(|(key, value)| Some((key.to_owned(), value?))).collect()
}

/// Opens a directory so that its time and mode can be set.
pub(super) fn open_directory(dir: &std::path::Path) -> io::Result<File> {
    let mut options = File::options();
    #[cfg(windows)]
    {
        use std::os::windows::fs::OpenOptionsExt;
        const READ_AND_WRITE_ATTRIBUTES: u32 = 0x180;
        const BACKUP_SEMANTICS: u32 = 0x0200_0000;
        options.access_mode(READ_AND_WRITE_ATTRIBUTES).custom_flags(BACKUP_SEMANTICS);
    }
    options.read(true).open(dir)
}

/// Gives an open host file or directory the time of `stat`.
pub(super) fn restore_time(file: &File, stat: &Stat) -> io::Result<()> {
    let time = stat.attributes.get("modified").and_then(Value::as_time);
    let time = time.filter(|time| time.millis() >= 0).and_then(Timestamp::on_host);
    time.map_or(Ok(()), |time| file.set_modified(time))
}

/// Makes `file` read-only or executable as `stat` says. Anyone who may read it may execute it.
pub(super) fn restore_mode(file: &File, stat: &Stat) -> io::Result<()> {
    let mut permissions = file.metadata()?.permissions();
    #[cfg(unix)]
    if stat.kind == Kind::File && stat.attributes.contains_key("executable") {
        use std::os::unix::fs::PermissionsExt;
        permissions.set_mode(permissions.mode() | (permissions.mode() >> 2 & ANYONE_EXECUTES));
    }
    if stat.attributes.contains_key("read-only") {
        permissions.set_readonly(true);
    }
    file.set_permissions(permissions)
}

/// Sets attributes, and counts those that the volume cannot hold.
#[derive(Default)]
pub(super) struct Keeper {
    /// For each attribute, the first path that has lost it, and how many have.
    lost: BTreeMap<String, (Path, u64)>,
}

impl Keeper {
    /// Sets the `wanted` attributes. Call it for a directory after its entries, since it may become
    /// read-only.
    pub fn keep(&mut self, volume: &mut Volume, path: &Path, wanted: &Attributes) -> Result<()> {
        if wanted.is_empty() {
            return Ok(());
        }
        let (format, present) = (volume.profile().format(), volume.stat(path)?.attributes);
        let differs = |(key, value): &(&String, &Value)| {
            present.get(*key).map_or(!value.is_default(), |old| old != *value)
        };
        let mut due: Vec<_> = wanted.iter().filter(differs).collect();
        // Setting another attribute may store the file anew.
        due.sort_by_key(|(key, _)| {
            format.attribute(key).is_ok_and(|own| own.kind == SettingKind::Time)
        });
        for (key, value) in due {
            match volume.set(path, &[(key, value.clone())]) {
                Err(error) if cannot_be_held(&error) => self.lose(key, path),
                done => done?,
            }
        }
        Ok(())
    }

    pub fn lose(&mut self, key: &str, path: &Path) {
        let (first, count) = self.lost.entry(key.to_owned()).or_insert((path.clone(), 0));
        (*first, *count) = (path.min(first).clone(), *count + 1);
    }

    /// Warns once of each attribute that was lost.
    pub fn finish(self, volume: &mut Volume) {
        let profile = volume.profile();
        for (key, (first, count)) in self.lost {
            let others = if count > 1 { format!(" and {} more", count - 1) } else { String::new() };
            volume.warn(format!("{profile} cannot hold `{key}` of {first}{others}"));
        }
    }
}

fn cannot_be_held(error: &Error) -> bool {
    matches!(error.refusal(), Some(Refusal::Unsupported | Refusal::InvalidValue))
}
