//! `mkfs`.

use std::path::PathBuf;

use clap::Args;
use fsref_impl::Context;
use fsref_impl::host::{Build, Sizing, Spare, Target};
use fsref_spec::text::parse_size;
use fsref_spec::{Blueprint, Invalid, Profile};

use super::copy::Raw;
use super::selection::Choice;
use crate::failure::{Result, Status, warn};
use crate::image::{
    Patience, fixed_time, key_value, now, passphrase_from_environment, random_seed,
};
use crate::output::{Out, growing_progress, shown};

/// Make a volume, empty or from directories, tar files and other images
#[derive(Args)]
#[command(after_help = "Examples:
  fsref mkfs floppy.img --format kos-upstream --size 1440K --from files/ \\
      -o bootloader=/loader.bin -o boot-sector=boot.bin
  fsref mkfs disk.img --format wlfs --from src/ --exclude .git --exclude '*.o' --free 20%
  git archive HEAD | fsref mkfs disk.img --format exos --from - --preserve
  fsref mkfs larger.img --format afs --size 1G --from disk.img
  fsref mkfs disk.xfs --format expfs --from files/ --slot os=startup.xsm --slot init=init.xsm

`fsref formats PROFILE` lists the options for -o.
Set SOURCE_DATE_EPOCH to get the same times and UUIDs on every run.")]
pub struct Mkfs {
    /// The image to make
    image: PathBuf,
    /// The profile to write
    #[arg(long, value_name = "PROFILE", value_parser = crate::image::profile())]
    format: Profile,
    /// The image's size, such as 1440K or 64MiB. XOS and eXpFS have a fixed size [default: the size
    /// of the --from image, or enough for the --from files, or 64M without --from]
    #[arg(long, value_parser = parse_size)]
    size: Option<u64>,
    /// Choose the size so that this much space is free, such as 1M or 20%
    #[arg(long, value_name = "ROOM", value_parser = spare, conflicts_with_all = ["size", "partition", "offset"])]
    free: Option<Spare>,
    /// Copy the files from this directory, tar file or image (- for standard input). If you repeat
    /// this option, files from later sources replace files from earlier ones
    #[arg(long, value_name = "SOURCE")]
    from: Vec<PathBuf>,
    /// Store a host file in a code slot. Repeat this option for each slot
    #[arg(long = "slot", value_name = "NAME=FILE", value_parser = slot_file)]
    slots: Vec<(String, PathBuf)>,
    /// The volume's name
    #[arg(long)]
    label: Option<String>,
    /// Set an option of the format. `fsref formats PROFILE` lists them
    #[arg(short = 'o', value_name = "KEY=VALUE", value_parser = key_value)]
    options: Vec<(String, String)>,
    /// Replace an existing image, or overwrite a volume or partition table at the place where the
    /// new volume begins
    #[arg(long)]
    force: bool,
    /// Make the volume even if it loses something from a --from image, and list the losses
    #[arg(long, requires = "from")]
    accept_losses: bool,
    /// Make a disk with an MBR and one partition, and put the volume in that partition
    #[arg(long, group = "target")]
    mbr: bool,
    /// Format this partition of an existing image
    #[arg(long, value_name = "N", group = "target")]
    partition: Option<u32>,
    /// Make the volume at this byte offset of an existing image
    #[arg(long, value_name = "BYTES", value_parser = parse_size, group = "target")]
    offset: Option<u64>,
    #[command(flatten)]
    raw: Raw,
    #[command(flatten)]
    patience: Patience,
    #[command(flatten)]
    choice: Choice,
}

fn spare(text: &str) -> std::result::Result<Spare, Invalid> {
    let Some(share) = text.strip_suffix('%') else { return parse_size(text).map(Spare::Bytes) };
    let percent = share.parse().ok().filter(|&percent| percent <= Spare::MOST_PERCENT);
    let why = || Invalid::new(format!("expected a whole number up to {}%", Spare::MOST_PERCENT));
    percent.map(Spare::Percent).ok_or_else(why)
}

fn slot_file(text: &str) -> std::result::Result<(String, PathBuf), Invalid> {
    let pair = text.split_once('=').filter(|(_, file)| !file.is_empty());
    let (slot, file) = pair.ok_or_else(|| Invalid::new("expected NAME=FILE"))?;
    Ok((slot.to_owned(), file.into()))
}

impl Mkfs {
    pub fn run(self, out: &mut Out) -> Result {
        crate::signals::tidy_up_on_signal()?;
        crate::own_output::ensure_streams_are_elsewhere(&self.image)?;
        let mut blueprint = Blueprint::new(self.format, self.size.unwrap_or(0));
        for (key, value) in &self.options {
            blueprint = blueprint.with(key, value)?;
        }
        if let Some(label) = &self.label {
            blueprint = blueprint.labelled(label)?;
        }
        let mut build = Build::new(blueprint);
        if self.size.is_none() {
            build.sizing = self.free.map_or(Sizing::FitContent, Sizing::FitWithSpare);
        }
        build.force = self.force;
        (build.content, build.selection) = (self.raw.content(), self.choice.selection()?);
        build.sources = self.from;
        (build.slots, build.accepts_losses) = (self.slots, self.accept_losses);
        build.wait = self.patience.wait();
        build.warn = Some(|warning| warn(format_args!("warning: {warning}")));
        let whole = if self.mbr { Target::NewDisk } else { Target::Whole };
        build.target = self
            .partition
            .map(Target::Partition)
            .or(self.offset.map(Target::Offset))
            .unwrap_or(whole);
        let mut context = Context::new(now()?, random_seed()?);
        match fixed_time()? {
            Some(time) => {
                let mut seed = [0; 32];
                seed[..8].copy_from_slice(&time.millis().to_le_bytes());
                context = context.with_identities_from(seed);
            }
            None => build.host_times = true,
        }
        context.caller.passphrase = passphrase_from_environment()?;
        let located = build.run(&self.image, context, &growing_progress("storing"))?;
        out.line(format_args!(
            "{}: made a volume of {} at byte {}",
            shown(&self.image),
            located.profile(),
            located.offset()
        ));
        Ok(Status::Fine)
    }
}
