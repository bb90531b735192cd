//! `mount`.

use std::path::PathBuf;

use clap::Args;

use super::copy::Raw;
use crate::failure::Result;
use crate::image::{Image, Syncing};
use crate::output::Out;

/// Mount a volume on a directory, until you unmount it or press Ctrl-C
#[derive(Args)]
#[command(after_help = "Example:
  fsref mount disk.img mnt --background
  cp -r files/ mnt/
  fusermount3 -u mnt")]
pub struct Mount {
    /// Refuse every change. Required for a volume that is not safe to write to
    #[arg(long)]
    read_only: bool,
    /// Return when the mount is ready, and keep running in the background until it is unmounted
    #[arg(long)]
    background: bool,
    #[command(flatten)]
    raw: Raw,
    #[command(flatten)]
    syncing: Syncing,
    #[command(flatten)]
    image: Image,
    /// The directory to mount the volume on
    #[arg(help_heading = None)]
    dir: PathBuf,
}

impl Mount {
    #[cfg(all(feature = "mount", target_os = "linux"))]
    pub fn run(self, _: &mut Out) -> Result {
        if self.background && !crate::mount::background::is_server() {
            return crate::mount::background::start();
        }
        let mut volume = match self.read_only {
            true => self.image.read()?.1,
            false => self.image.write("; --read-only mounts it as it is")?,
        };
        self.syncing.apply_to(&mut volume);
        let files = crate::mount::Files::new(volume, self.raw.content());
        crate::mount::serve(files, &self.image.image, &self.dir, self.read_only)
    }

    #[cfg(not(all(feature = "mount", target_os = "linux")))]
    pub fn run(self, _: &mut Out) -> Result {
        Err(crate::failure::Failure::usage(
            "this build cannot mount: mounting needs Linux and the Cargo feature `mount`",
        ))
    }
}
