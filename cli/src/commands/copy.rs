//! `cat` and `extract`.

use std::path::PathBuf;

use clap::Args;
use fsref_impl::Volume;
use fsref_impl::host::{self, Content, Overwrite};
use fsref_spec::Path;

use crate::failure::{Result, Status, report_problems, report_warnings};
use crate::image::Image;
use crate::output::{Out, growing_progress};
use crate::path_argument::PathArgument;

#[derive(Args)]
pub struct Raw {
    /// On an XOS or eXpFS disk, do not convert between text and the disk's words
    #[arg(long)]
    raw: bool,
}

impl Raw {
    pub fn content(&self) -> Content {
        if self.raw { Content::Raw } else { Content::Converted }
    }
}

/// A path in the volume, or a code slot in its place.
#[derive(Args)]
#[group(required = true, multiple = false)]
#[command(next_help_heading = None)]
struct PathOrSlot {
    /// The path in the volume
    #[arg(value_parser = PathArgument::parser())]
    path: Option<PathArgument>,
    /// Print this code slot instead of a file, such as os, timer, int1 or init
    #[arg(long)]
    slot: Option<String>,
}

impl PathOrSlot {
    /// The path, or `None` for a slot.
    fn resolve(&self, volume: &mut Volume) -> Result<Option<Path>> {
        self.path.as_ref().map(|path| path.resolve(volume)).transpose()
    }

    fn slot(&self) -> &str {
        self.slot.as_deref().unwrap_or_default()
    }
}

/// Print a file or a code slot
#[derive(Args)]
#[command(override_usage = "fsref cat [OPTIONS] <IMAGE> <PATH|--slot <SLOT>>")]
#[command(
    after_help = "Examples:\n  fsref cat disk.img /docs/readme.txt\n  fsref cat disk.xfs --slot timer"
)]
pub struct Cat {
    #[command(flatten)]
    raw: Raw,
    #[command(flatten)]
    image: Image,
    #[command(flatten)]
    what: PathOrSlot,
}

impl Cat {
    pub fn run(self, out: &mut Out) -> Result {
        let ((_, mut volume), content) = (self.image.read()?, self.raw.content());
        let path = self.what.resolve(&mut volume)?;
        out.stream(|sink| match &path {
            Some(path) => host::cat(&mut volume, path, sink, content),
            None => host::cat_slot(&mut volume, self.what.slot(), sink, content),
        })?;
        report_warnings(&mut volume);
        Ok(Status::Fine)
    }
}

/// Copy all readable files, or only the given paths, to a host directory
#[derive(Args)]
#[command(
    after_help = "Examples:\n  fsref extract disk.img out/\n  fsref extract disk.img out/ /boot /etc/motd --preserve"
)]
pub struct Extract {
    /// Replace existing files
    #[arg(long)]
    force: bool,
    /// Also restore the times of directories, and the executable and read-only modes
    #[arg(long)]
    preserve: bool,
    #[command(flatten)]
    raw: Raw,
    #[command(flatten)]
    image: Image,
    /// The destination directory. It is created if it does not exist
    #[arg(help_heading = None)]
    dir: PathBuf,
    /// Extract only these files and directories. Each keeps its full path below DIR
    #[arg(value_name = "PATH", value_parser = PathArgument::parser(), help_heading = None)]
    paths: Vec<PathArgument>,
}

impl Extract {
    pub fn run(self, _: &mut Out) -> Result {
        crate::signals::tidy_up_on_signal()?;
        let mut extract = host::Extract::default();
        extract.content = self.raw.content();
        extract.overwrite = if self.force { Overwrite::Always } else { Overwrite::Never };
        let Image { image, place, .. } = &self.image;
        let mut volume = self.image.open(image, &place.locate_apart_from(image, &self.dir)?)?;
        let paths = self.paths.iter().map(|path| path.path(&mut volume));
        (extract.paths, extract.preserve) = (paths.collect::<Result<_>>()?, self.preserve);
        let problems = extract.run(&mut volume, &self.dir, &growing_progress("extracting"))?;
        report_warnings(&mut volume);
        Ok(report_problems(&problems))
    }
}
