//! `put`.

use std::ffi::OsString;
use std::path::Path as HostPath;

use clap::Args;
use fsref_impl::Volume;
use fsref_impl::host::{self, Input, Selection};
use fsref_spec::{Kind, Path, Refusal};

use super::copy::Raw;
use super::selection::Choice;
use crate::failure::{Failure, Result};
use crate::image::Image;
use crate::output::{Out, shown};
use crate::path_argument::PathArgument;

/// Copy host files or directories into a volume, or one file into a code slot
#[derive(Args)]
#[command(override_usage = "fsref put [OPTIONS] <IMAGE> <SOURCE>... <PATH|--slot <SLOT>>")]
#[command(after_help = "Examples:
  fsref put disk.img kernel.bin initrd /boot/
  fsref put -r disk.img assets /
  fsref put disk.xfs startup.xsm --slot os

As with cp, if PATH is a directory, each source is copied into it.
A source written as DIR/. means the contents of DIR.")]
pub struct Put {
    /// Copy directories and everything in them
    #[arg(long, short, conflicts_with = "slot")]
    recursive: bool,
    /// Write to this code slot instead of a path, such as os, timer, int1 or init
    #[arg(long)]
    slot: Option<String>,
    #[command(flatten)]
    raw: Raw,
    #[command(flatten)]
    choice: Choice,
    #[command(flatten)]
    image: Image,
    /// The host files (- for standard input), followed by the destination path in the volume
    #[arg(value_name = "SOURCE", required = true, help_heading = None)]
    arguments: Vec<OsString>,
}

enum Source<'a> {
    Directory(&'a HostPath),
    /// A regular file. It is opened only when needed, because there may be thousands.
    File(&'a HostPath),
    /// A stream. It is read before the image is opened, because its writer may need the image too.
    Stream(Box<Input>),
    Excluded,
}

impl Put {
    pub fn run(self, _: &mut Out) -> Result {
        match (&self.slot, &self.arguments[..]) {
            (Some(slot), [source]) => {
                let input = Input::open(source.as_ref())?;
                self.image.change(|volume| Ok(input.put_slot(volume, slot, self.raw.content())?))
            }
            (None, [sources @ .., to]) if !sources.is_empty() => {
                self.put_all(sources, &PathArgument::parse(to.as_encoded_bytes())?)
            }
            (Some(_), _) => Err(Failure::usage("with --slot, give exactly one source and no path")),
            (None, _) => Err(Failure::usage("put needs a path in the volume, or --slot")),
        }
    }

    fn put_all(&self, names: &[OsString], to: &PathArgument) -> Result {
        let selection = self.choice.selection()?;
        let sources = names.iter().map(|name| self.source(name.as_ref(), &selection));
        let sources = sources.collect::<Result<Vec<_>>>()?;
        let is_one_tree = matches!(sources[..], [Source::Directory(_)]);
        self.image.change(|volume| {
            let to = if is_one_tree { to.path(volume)? } else { to.resolve(volume)? };
            let paths = destinations(volume, names, &selection, to)?;
            let mut put = host::Put::new(volume, self.raw.content(), &selection);
            for (source, path) in sources.into_iter().zip(&paths) {
                match source {
                    Source::Directory(dir) => put.directory(dir, path, &self.image.image)?,
                    Source::File(file) => put.file(Input::open(file)?, path)?,
                    Source::Stream(input) => put.file(*input, path)?,
                    Source::Excluded => {}
                }
            }
            put.finish();
            Ok(())
        })
    }

    fn source<'a>(&self, name: &'a HostPath, selection: &Selection) -> Result<Source<'a>> {
        if selection.excludes_source(name) && name.symlink_metadata().is_ok() {
            return Ok(Source::Excluded);
        }
        Ok(match name.metadata().ok().filter(|_| name != "-") {
            Some(found) if found.is_dir() && self.recursive => Source::Directory(name),
            Some(found) if found.is_file() => Source::File(name),
            _ => Source::Stream(Box::new(Input::open(name)?)),
        })
    }
}

/// The destination path of each source.
fn destinations(
    volume: &mut Volume,
    sources: &[OsString],
    selection: &Selection,
    to: Path,
) -> Result<Vec<Path>> {
    match volume.kind(&to) {
        Ok(Kind::Dir) => {}
        _ if sources.len() == 1 => return Ok(vec![to]),
        Ok(_) => return Err(Failure::fault(format!("{to}: {}", Refusal::NotADirectory))),
        Err(why) => return Err(why.into()),
    }
    let (mut paths, mut files) = (Vec::new(), std::collections::BTreeSet::new());
    for source in sources {
        let source = HostPath::new(source);
        let path = host::own_name(source).map_or_else(|| to.clone(), |name| to.join(&name));
        let is_stored_file = !source.is_dir() && !selection.excludes_source(source);
        if is_stored_file && !files.insert(path.clone()) {
            return Err(Failure::usage(format!(
                "{} would replace another source at {path}",
                shown(source)
            )));
        }
        paths.push(path);
    }
    Ok(paths)
}
