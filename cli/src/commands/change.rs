//! `mkdir`, `rm`, `mv` and `set`.

use clap::Args;
use fsref_spec::Kind;

use super::copy::PathOrSlot;
use crate::failure::Result;
use crate::image::{Image, key_value};
use crate::output::Out;
use crate::path_argument::PathArgument;

/// Make a directory
#[derive(Args)]
#[command(after_help = "Example:\n  fsref mkdir disk.img /docs")]
pub struct Mkdir {
    #[command(flatten)]
    image: Image,
    /// The new directory
    #[arg(value_parser = PathArgument::parser(), help_heading = None)]
    path: PathArgument,
}

impl Mkdir {
    pub fn run(self, _: &mut Out) -> Result {
        self.image.change(|volume| {
            let path = self.path.path(volume)?;
            Ok(volume.mkdir(&path)?)
        })
    }
}

/// Remove a file or an empty directory, or clear a code slot
#[derive(Args)]
#[command(override_usage = "fsref rm [OPTIONS] <IMAGE> <PATH|--slot <SLOT>>")]
#[command(after_help = "Examples:\n  fsref rm disk.img /old.txt\n  fsref rm disk.xfs --slot init")]
pub struct Rm {
    #[command(flatten)]
    image: Image,
    #[command(flatten)]
    what: PathOrSlot,
}

impl Rm {
    pub fn run(self, _: &mut Out) -> Result {
        self.image.change(|volume| {
            Ok(match self.what.resolve(volume)? {
                Some(path) if volume.kind(&path)? == Kind::Dir => volume.rmdir(&path),
                Some(path) => volume.unlink(&path),
                None => volume.write_slot(self.what.slot(), &[]),
            }?)
        })
    }
}

/// Move a file or directory; a file replaces a file, and a directory an empty directory
#[derive(Args)]
#[command(
    after_help = "Examples:\n  fsref mv disk.img /draft.txt /docs/final.txt\n  fsref mv disk.img /notes.txt /docs/"
)]
pub struct Mv {
    #[command(flatten)]
    image: Image,
    /// What to move
    #[arg(value_parser = PathArgument::parser(), help_heading = None)]
    from: PathArgument,
    /// Its new path, or with a slash at the end the directory to move it into
    #[arg(value_parser = PathArgument::parser(), help_heading = None)]
    to: PathArgument,
}

impl Mv {
    pub fn run(self, _: &mut Out) -> Result {
        self.image.change(|volume| {
            let (from, to) = (self.from.resolve(volume)?, self.to.path(volume)?);
            // As in a shell, `mv /old/ /new/` renames a directory if there is no /new.
            let renames_directory = volume.kind(&from)? == Kind::Dir && volume.kind(&to).is_err();
            let to = match from.split() {
                Some((_, name)) if self.to.has_slash && !renames_directory => {
                    self.to.resolve(volume)?.join(&name)
                }
                _ => to,
            };
            Ok(volume.rename(&from, &to)?)
        })
    }
}

/// Set attributes of a file or directory: all of them or none
#[derive(Args)]
#[command(after_help = "Example:
  fsref set disk.img /loader.bin bootloader=true

`fsref formats PROFILE` lists the attributes. A kos-upstream volume that has neither a bootloader
nor a boot sector is detected as kos, so give it one with --format kos-upstream.")]
pub struct Set {
    #[command(flatten)]
    image: Image,
    /// The file or directory
    #[arg(value_parser = PathArgument::parser(), help_heading = None)]
    path: PathArgument,
    /// The attributes
    #[arg(value_name = "KEY=VALUE", value_parser = key_value, required = true, help_heading = None)]
    attributes: Vec<(String, String)>,
}

impl Set {
    pub fn run(self, _: &mut Out) -> Result {
        self.image.change(|volume| {
            let mut attributes = Vec::new();
            for (key, text) in &self.attributes {
                attributes
                    .push((key.as_str(), volume.profile().format().attribute(key)?.parse(text)?));
            }
            let path = self.path.resolve(volume)?;
            Ok(volume.set(&path, &attributes)?)
        })
    }
}
