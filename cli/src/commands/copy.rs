//! `cat`, `extract` and `put`.

use std::path::PathBuf;

use clap::Args;
use fsref_impl::Volume;
use fsref_impl::host::{self, Content, Overwrite};
use fsref_spec::{Kind, Name, Path};

use crate::failure::{Result, Status, report_problems, report_warnings};
use crate::image::Image;
use crate::output::{Out, growing_progress};
use crate::path_argument::PathArgument;

#[derive(Args)]
pub struct Raw {
    /// Do not convert between text and the words of a course disk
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
pub struct PathOrSlot {
    /// The path in the volume
    #[arg(value_parser = PathArgument::parser())]
    path: Option<PathArgument>,
    /// A code slot in place of a path, such as os, timer, int1 or init
    #[arg(long)]
    slot: Option<String>,
}

impl PathOrSlot {
    /// The path, or `None` for a slot.
    pub fn resolve(&self, volume: &mut Volume) -> Result<Option<Path>> {
        self.path.as_ref().map(|path| path.resolve(volume)).transpose()
    }

    pub fn slot(&self) -> &str {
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

/// Write every file that can be read to a directory
#[derive(Args)]
#[command(after_help = "Example:\n  fsref extract disk.img out/")]
pub struct Extract {
    /// Replace files that are in the way
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    raw: Raw,
    #[command(flatten)]
    image: Image,
    /// The directory, which is made if need be
    #[arg(help_heading = None)]
    dir: PathBuf,
}

impl Extract {
    pub fn run(self, _: &mut Out) -> Result {
        crate::signals::tidy_up_on_signal()?;
        let mut extract = host::Extract::default();
        extract.content = self.raw.content();
        extract.overwrite = if self.force { Overwrite::Always } else { Overwrite::Never };
        let Image { image, place, .. } = &self.image;
        let mut volume = self.image.open(image, &place.locate_apart_from(image, &self.dir)?)?;
        let problems = extract.run(&mut volume, &self.dir, &growing_progress("extracting"))?;
        report_warnings(&mut volume);
        Ok(report_problems(&problems))
    }
}

/// Store a host file at a path or in a code slot
#[derive(Args)]
#[command(override_usage = "fsref put [OPTIONS] <IMAGE> <SOURCE> <PATH|--slot <SLOT>>")]
#[command(
    after_help = "Examples:\n  fsref put disk.img kernel.bin /boot/\n  fsref put disk.xfs startup.xsm --slot os"
)]
pub struct Put {
    #[command(flatten)]
    raw: Raw,
    #[command(flatten)]
    image: Image,
    /// The host file, or - for standard input
    #[arg(help_heading = None)]
    source: PathBuf,
    #[command(flatten)]
    to: PathOrSlot,
}

impl Put {
    pub fn run(self, _: &mut Out) -> Result {
        let (input, content) = (host::Input::open(&self.source)?, self.raw.content());
        self.image.change(|volume| {
            let Some(mut path) = self.to.resolve(volume)? else {
                return Ok(input.put_slot(volume, self.to.slot(), content)?);
            };
            let name = self.source.file_name().filter(|&name| name != "-");
            if let (Ok(Kind::Dir), Some(name)) = (volume.kind(&path), name) {
                path = path.join(&Name::new(name.as_encoded_bytes())?);
            }
            Ok(input.put(volume, &path, content)?)
        })
    }
}
