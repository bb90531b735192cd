//! `mkdir`, `rm`, `mv`, `truncate`, `set` and `label`.

use clap::Args;
use fsref_spec::text::parse_size;
use fsref_spec::{Kind, Refusal};

use crate::failure::{Failure, Result, Status};
use crate::image::{Image, key_value};
use crate::output::Out;
use crate::path_argument::PathArgument;

/// Make directories
#[derive(Args)]
#[command(after_help = "Example:\n  fsref mkdir -p disk.img /usr/share/docs")]
pub struct Mkdir {
    /// Also make missing parent directories, and accept directories that already exist
    #[arg(long, short)]
    parents: bool,
    #[command(flatten)]
    image: Image,
    /// The new directories
    #[arg(value_name = "PATH", required = true, value_parser = PathArgument::parser(), help_heading = None)]
    paths: Vec<PathArgument>,
}

impl Mkdir {
    pub fn run(self, _: &mut Out) -> Result {
        self.image.change(|volume| {
            for path in &self.paths {
                if self.parents {
                    path.make_directories(volume)?;
                } else {
                    let path = path.path(volume)?;
                    volume.mkdir(&path)?;
                }
            }
            Ok(())
        })
    }
}

/// Remove files and empty directories, or clear a code slot
#[derive(Args)]
#[command(override_usage = "fsref rm [OPTIONS] <IMAGE> <PATH...|--slot <SLOT>>")]
#[command(after_help = "Examples:
  fsref rm disk.img /old.txt
  fsref rm -r disk.img /docs
  fsref rm disk.xfs --slot init")]
pub struct Rm {
    /// Remove directories and everything in them
    #[arg(long, short, conflicts_with = "slot")]
    recursive: bool,
    /// Clear this code slot instead of removing a path, such as os, timer, int1 or init
    #[arg(long, conflicts_with = "paths")]
    slot: Option<String>,
    #[command(flatten)]
    image: Image,
    /// The paths in the volume
    #[arg(value_name = "PATH", required_unless_present = "slot", value_parser = PathArgument::parser(), help_heading = None)]
    paths: Vec<PathArgument>,
}

impl Rm {
    pub fn run(self, _: &mut Out) -> Result {
        self.image.change(|volume| {
            for path in &self.paths {
                let path = path.removable(volume)?;
                match volume.kind(&path)? {
                    _ if self.recursive => volume.remove_all(&path)?,
                    Kind::Dir => volume.rmdir(&path)?,
                    Kind::File => volume.unlink(&path)?,
                }
            }
            Ok(self.slot.iter().try_for_each(|slot| volume.write_slot(slot, &[]))?)
        })
    }
}

/// Shorten a file, or extend it with zeroes
#[derive(Args)]
#[command(after_help = "Example:\n  fsref truncate disk.img /swap 1M")]
pub struct Truncate {
    #[command(flatten)]
    image: Image,
    /// The file
    #[arg(value_parser = PathArgument::parser(), help_heading = None)]
    path: PathArgument,
    /// The new size, such as 0, 0x200 or 4K
    #[arg(value_parser = parse_size, help_heading = None)]
    size: u64,
}

impl Truncate {
    pub fn run(self, _: &mut Out) -> Result {
        self.image.change(|volume| {
            let path = self.path.resolve(volume)?;
            Ok(volume.truncate(&path, self.size)?)
        })
    }
}

/// Print the volume's label, or change it
#[derive(Args)]
#[command(after_help = "Example:\n  fsref label disk.img 'Boot disk'")]
pub struct Label {
    #[command(flatten)]
    image: Image,
    /// The new label. An empty string removes the label
    #[arg(help_heading = None)]
    label: Option<String>,
}

impl Label {
    pub fn run(self, out: &mut Out) -> Result {
        if let Some(label) = &self.label {
            return self.image.change(|volume| Ok(volume.set_label(label)?));
        }
        let (located, mut volume) = self.image.read()?;
        if !located.profile().format().has_label {
            return Err(Failure::fault(format!("a {} volume has no label", located.profile())));
        }
        volume.properties()?.get("label").into_iter().for_each(|label| out.line(label));
        Ok(Status::Fine)
    }
}

/// Move or rename a file or directory
#[derive(Args)]
#[command(
    after_help = "Examples:\n  fsref mv disk.img /draft.txt /docs/final.txt\n  fsref mv disk.img /notes.txt /docs/

A file can replace an existing file, and a directory can replace an empty directory."
)]
pub struct Mv {
    #[command(flatten)]
    image: Image,
    /// The file or directory to move
    #[arg(value_parser = PathArgument::parser(), help_heading = None)]
    from: PathArgument,
    /// The new path. If it ends with a slash, it is the directory to move into
    #[arg(value_parser = PathArgument::parser(), help_heading = None)]
    to: PathArgument,
}

impl Mv {
    pub fn run(self, _: &mut Out) -> Result {
        self.image.change(|volume| {
            let from = self.from.removable(volume)?;
            let to = self.to.destination_of(&from, volume)?;
            volume.rename(&from, &to).map_err(|error| match error.refusal() {
                Some(Refusal::IsADirectory) => {
                    Failure::fault(format!("{error}; to move the file into that directory, write the path with a / at its end"))
                }
                _ => error.into(),
            })
        })
    }
}

/// Set attributes of a file or directory. If one is refused, none is set
#[derive(Args)]
#[command(after_help = "Example:
  fsref set disk.img /loader.bin bootloader=true

`fsref formats PROFILE` lists the attributes.

A kos-upstream volume with no bootloader and no boot sector is detected as kos.
Pass --format kos-upstream when you set its bootloader.")]
pub struct Set {
    #[command(flatten)]
    image: Image,
    /// The file or directory
    #[arg(value_parser = PathArgument::parser(), help_heading = None)]
    path: PathArgument,
    /// The attributes to set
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
