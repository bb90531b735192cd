//! `explain`, `diff` and `inspect`.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::Args;
use clap::builder::{OsStringValueParser, TypedValueParser};
use fsref_impl::{Context, Inspector, Located, Volume};
use fsref_spec::text::{parse_number, parse_size};
use fsref_spec::{Block, Invalid, Path};

use crate::failure::{Failure, Result, Status, report_problems, warn};
use crate::image::{Image, Where, unreadable};
use crate::output::{Out, shown};
use crate::path_argument::PathArgument;
use crate::report_file::ReportFile;

fn inspect(place: &Where, image: &std::path::Path) -> Result<(Located, Inspector)> {
    let located = place.locate(image, false)?;
    let inspector = Inspector::new(&located).map_err(|error| unreadable(image, &error))?;
    Ok((located, inspector))
}

/// Runs `read` on the volume, or warns and returns `None`. The bytes of a volume that cannot be
/// mounted are still worth showing.
fn files_of<T>(
    volume: Result<Volume>,
    read: impl FnOnce(&mut Volume) -> fsref_impl::Result<T>,
) -> Option<T> {
    let files = volume.and_then(|mut volume| Ok(read(&mut volume)?));
    files
        .map_err(|failure| {
            warn(format_args!("cannot read the files, so they are left out: {}", failure.message))
        })
        .ok()
}

#[derive(Clone)]
enum Subject {
    Byte(u64),
    Path(PathArgument),
}

fn subject(text: OsString) -> std::result::Result<Subject, Invalid> {
    match text.to_str().and_then(|text| parse_number(text).or_else(|_| parse_size(text)).ok()) {
        Some(offset) => Ok(Subject::Byte(offset)),
        None => PathArgument::parse(text.as_encoded_bytes()).map(Subject::Path),
    }
}

/// Explain the bytes at an offset, in a file or in a block
#[derive(Args)]
#[command(override_usage = "fsref explain [OPTIONS] <IMAGE> <OFFSET|PATH|--block <N>>")]
#[command(after_help = "Examples:
  fsref explain disk.img 0x24c
  fsref explain disk.img /docs/readme.txt
  fsref explain disk.img --block 7")]
pub struct Explain {
    /// The image file or device
    image: PathBuf,
    /// A byte offset in the image, as `fsref check` prints it, or a path in the volume
    #[arg(value_name = "OFFSET|PATH", value_parser = OsStringValueParser::new().try_map(subject))]
    #[arg(required_unless_present = "block")]
    subject: Option<Subject>,
    /// Explain this sector, block or cluster, in the format's own numbering
    #[arg(long, value_name = "N", value_parser = parse_number, conflicts_with = "subject")]
    block: Option<u64>,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    place: Where,
}

impl Explain {
    pub fn run(self, out: &mut Out) -> Result {
        let (located, inspector) = inspect(&self.place, &self.image)?;
        let explanation = match self.subject {
            Some(Subject::Byte(offset)) => inspector.explain_byte(offset)?,
            Some(Subject::Path(path)) => match located.open(Context::fixed(0)) {
                Ok(mut volume) => inspector.explain_path(&path.path(&mut volume)?)?,
                Err(_) => inspector.explain_path(&path.as_typed())?,
            },
            None => inspector.explain_block(Block(self.block.unwrap_or_default()))?,
        };
        if self.json {
            out.json(&explanation)
        } else {
            out.line(&explanation)
        }
        Ok(Status::Fine)
    }
}

/// Compare two images, and show which files and on-disk fields changed
#[derive(Args)]
#[command(after_help = "Example:
  cp disk.img before.img; ./my-driver disk.img; fsref diff before.img disk.img

The exit status is 0 if the images are the same, and 1 if they differ.")]
pub struct Diff {
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    earlier: Image,
    /// The later image, to compare with IMAGE
    #[arg(help_heading = None)]
    later: PathBuf,
}

impl Diff {
    pub fn run(self, out: &mut Out) -> Result {
        let side = |image: &std::path::Path| {
            let (located, inspector) = inspect(&self.earlier.place, image)?;
            let read = files_of(self.earlier.open(image, &located), Volume::tree);
            let problems = read.iter().flat_map(|(_, problems)| problems.first());
            problems.for_each(|problem| {
                warn(format_args!("{}: part of the volume cannot be read: {problem}", shown(image)))
            });
            Ok::<_, Failure>((inspector, read.map(|(tree, _)| tree)))
        };
        let ((old, old_tree), (new, new_tree)) = (side(&self.earlier.image)?, side(&self.later)?);
        let trees = old_tree.as_ref().zip(new_tree.as_ref()).map(<[_; 2]>::from);
        let difference = old.compare(&new, trees)?;
        if self.json {
            out.json(&difference)
        } else {
            out.text(&difference)
        }
        Ok(Status::fault_if(!difference.is_empty()))
    }
}

/// Write a web page that shows a volume's block map, files, problems and annotated bytes
#[derive(Args)]
#[command(after_help = "Example:\n  fsref inspect disk.img -o report.html")]
pub struct Inspect {
    /// The HTML file to write [default: standard output]
    #[arg(long, short, value_name = "FILE", value_parser = ReportFile::parser())]
    output: Option<ReportFile>,
    #[command(flatten)]
    image: Image,
}

impl Inspect {
    pub fn run(self, out: &mut Out) -> Result {
        crate::signals::tidy_up_on_signal()?;
        let image = &self.image.image;
        let (located, inspector) = inspect(&self.image.place, image)?;
        self.output.iter().try_for_each(|file| file.ensure_outside(&located))?;
        let survey = files_of(self.image.open(image, &located), |volume| {
            volume.list_tree(&Path::root(), usize::MAX)
        });
        let survey = survey.unwrap_or_default();
        report_problems(&survey.problems);
        let page = inspector
            .page(&shown(image.file_name().unwrap_or_default().as_ref()), &survey.items)?;
        // The page may go into a mount of this image, which waits for its readers.
        drop((inspector, located));
        match &self.output {
            Some(file) => file.save(page)?,
            None => out.text(page),
        }
        Ok(Status::Fine)
    }
}
