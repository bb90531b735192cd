//! `mkdir`, `rm`, `mv` and `set`.

use clap::Args;
use fsref_spec::{Kind, Path};

use super::copy::PathOrSlot;
use crate::failure::{Result, Status};
use crate::image::{Image, key_value, volume_path};
use crate::output::Out;

/// Make a directory
#[derive(Args)]
#[command(after_help = "Example:\n  fsref mkdir disk.img /docs")]
pub struct Mkdir {
    #[command(flatten)]
    image: Image,
    /// The new directory
    #[arg(value_parser = volume_path(), help_heading = None)]
    path: Path,
}

impl Mkdir {
    pub fn run(self, _: &mut Out) -> Result {
        self.image.write()?.mkdir(&self.path)?;
        Ok(Status::Fine)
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
        let mut volume = self.image.write()?;
        match self.what.path {
            Some(path) if volume.kind(&path)? == Kind::Dir => volume.rmdir(&path)?,
            Some(path) => volume.unlink(&path)?,
            None => volume.write_slot(&self.what.slot.unwrap_or_default(), &[])?,
        }
        Ok(Status::Fine)
    }
}

/// Move a file or directory; a file replaces a file, and a directory an empty directory
#[derive(Args)]
#[command(after_help = "Example:\n  fsref mv disk.img /draft.txt /docs/final.txt")]
pub struct Mv {
    #[command(flatten)]
    image: Image,
    /// What to move
    #[arg(value_parser = volume_path(), help_heading = None)]
    from: Path,
    /// Its whole new path
    #[arg(value_parser = volume_path(), help_heading = None)]
    to: Path,
}

impl Mv {
    pub fn run(self, _: &mut Out) -> Result {
        self.image.write()?.rename(&self.from, &self.to)?;
        Ok(Status::Fine)
    }
}

/// Set attributes of a file or directory: all of them or none
#[derive(Args)]
#[command(after_help = "Example:
  fsref set disk.img /loader.bin bootloader=true

`fsref formats PROFILE` lists the attributes.")]
pub struct Set {
    #[command(flatten)]
    image: Image,
    /// The file or directory
    #[arg(value_parser = volume_path(), help_heading = None)]
    path: Path,
    /// The attributes
    #[arg(value_name = "KEY=VALUE", value_parser = key_value, required = true, help_heading = None)]
    attributes: Vec<(String, String)>,
}

impl Set {
    pub fn run(self, _: &mut Out) -> Result {
        let (mut volume, mut attributes) = (self.image.write()?, Vec::new());
        for (key, text) in &self.attributes {
            attributes.push((key.as_str(), volume.profile().format().attribute(key)?.parse(text)?));
        }
        volume.set(&self.path, &attributes)?;
        Ok(Status::Fine)
    }
}
