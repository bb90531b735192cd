//! A whole tree in memory, and its two forms where a format converts text.

use std::collections::BTreeMap;

use fsref_impl::{Context, Located};
use fsref_model::Model;
use fsref_spec::{Caller, Invalid, Kind, Name, Op, Path, Profile, Refusal};

use super::Content;
use crate::Broke;
use crate::tree::PASSPHRASE;

/// Each path with a file's bytes, or `None` for a directory.
pub(crate) type Files = BTreeMap<Path, Option<Content>>;

/// Builds a tree from `entries`, and adds their parent directories.
pub(crate) fn tree<P: AsRef<str>>(
    entries: impl IntoIterator<Item = (P, Option<Content>)>,
) -> Files {
    let mut files = Files::new();
    for (path, content) in entries {
        let mut here = Path::root();
        for name in path.as_ref().split('/') {
            here = here.join(&Name::from_bytes_lossy(name.as_bytes()));
            files.entry(here.clone()).or_insert(None);
        }
        files.insert(here, content);
    }
    files
}

/// All files and directories of a volume, in stored form.
pub(crate) fn stored(located: &Located) -> Result<Files, Broke> {
    let mut volume = located.open(Context::fixed(0))?;
    volume.context().caller = Caller::default().knowing(PASSPHRASE);
    let (mut survey, mut files) = (volume.list_content()?, Files::new());
    survey.problems.pop().map_or(Ok(()), Err)?;
    for item in survey.items {
        let mut content = (item.stat.kind == Kind::File).then(Content::default);
        content.iter_mut().try_for_each(|content| volume.copy_entry(&item, content))?;
        files.insert(item.path, content);
    }
    Ok(files)
}

fn name_of(path: &Path) -> Option<Name> {
    path.split().map(|(_, name)| name)
}

/// Converts stored files to their host form.
pub(crate) fn converted(mut files: Files, profile: Profile) -> Files {
    let Some(conversion) = profile.format().conversion else { return files };
    for (path, content) in &mut files {
        if let Some(content) = content {
            *content = Content::from(&(conversion.load)(name_of(path).as_ref(), &content.to_vec()));
        }
    }
    files
}

/// Converts host files to their stored form.
pub(crate) fn as_stored(mut files: Files, profile: Profile) -> Result<Files, Invalid> {
    let Some(conversion) = profile.format().conversion else { return Ok(files) };
    for (path, content) in &mut files {
        if let Some(content) = content {
            *content =
                Content::from(&(conversion.store)(name_of(path).as_ref(), &content.to_vec())?);
        }
    }
    Ok(files)
}

/// The refusal that the model gives when asked to store the host `files`, if any.
pub(crate) fn refusal(model: &Model, files: &Files) -> Option<Refusal> {
    let Ok(files) = as_stored(files.clone(), model.profile()) else {
        return Some(Refusal::InvalidValue);
    };
    let mut model = model.clone();
    files.into_iter().find_map(|(path, content)| {
        let op = match content {
            None => Op::Mkdir { path },
            Some(content) => Op::Put { path, data: content.to_vec().into() },
        };
        model.apply(&op).err()
    })
}
