//! `conform` and `adapter`.

use std::path::PathBuf;

use clap::{ArgGroup, Args, ValueEnum};
use fsref_conformance::subjects::adapter::serve_reference;
use fsref_conformance::suite::{Interface, Suite};
use fsref_conformance::{Program, Script};
use fsref_spec::{Invalid, Profile, Severity};

use super::programs::{Limits, VolumeOptions};
use crate::failure::{Failure, Result, Status};
use crate::image::read_text;
use crate::output::{Out, growing_progress, shown};
use crate::report_file::ReportFile;

/// Test your own writer, reader, checker, driver or kernel
#[derive(Args)]
#[command(group = ArgGroup::new("way").required(true).multiple(true))]
#[command(after_help = "Examples:
  fsref conform --format kos --reader './unpack {image} {out}'
  fsref conform --format exos --writer './mkexos {dir} {image} {sectors}' --junit report.xml
  fsref conform --format wlfs --adapter ./my-adapter --known-failures known.txt
  fsref conform --format kos --adapter ./my-adapter --power-cuts
  fsref conform --format kos --adapter 'qemu-system-i386 -kernel my.elf -drive file={image},format=raw -serial stdio -display none'
  fsref conform --format afs --dir /mnt/my-driver
  fsref conform --format expfs --kernel disk.xfs --simulator ../xsm/xsm

fsref splits your command into words once, and runs it without a shell.

The command of a reader or checker may also use {offset}, the byte at which the volume begins.
On an invalid image, a reader passes unless it crashes, hangs or writes outside {out}.
If its command has no {out}, a reader must print the tree as JSON, for example:
  {\"tree\":[{\"path\":\"/d\",\"kind\":\"dir\"},{\"path\":\"/d/a\",\"kind\":\"file\",\"size\":3,\"sha256\":\"...\"}]}

The command of a writer may also use {bootloader} or {kernel}: the path in the volume of the file
to mark as the bootloader or kernel. If a case has no such file, that argument and the flag before
it are left out. {slots} is a directory with the programs to store in the code slots.")]
pub struct Conform {
    /// The profile that your program implements
    #[arg(long, value_name = "PROFILE", value_parser = crate::image::profile())]
    format: Profile,
    /// Test a command that makes {image} from the files in {dir}. {size} and {sectors} give a size
    /// that is large enough. Use {blank} instead of {image} to get an existing image filled with
    /// zeroes
    #[arg(long, value_name = "CMD", value_parser = Program::parse, group = "way")]
    writer: Option<Program>,
    /// Test a command that extracts {image} into {out}. Without {out}, it must print the same JSON
    /// as `fsref tree --json`
    #[arg(long, value_name = "CMD", value_parser = Program::parse, group = "way")]
    reader: Option<Program>,
    /// Test a command that checks {image}. It must exit with 0 if the image is valid, and with
    /// another status if the image has errors
    #[arg(long, value_name = "CMD", value_parser = Program::parse, group = "way")]
    checker: Option<Program>,
    /// Test a driver through a command that speaks the adapter protocol on standard input and
    /// output. If the command contains {image}, it is started again for each mount
    #[arg(long, value_name = "CMD", value_parser = Program::parse, group = "way", group = "driver")]
    adapter: Option<Program>,
    /// Also simulate a power cut after each write of the adapter
    #[arg(long, requires = "adapter")]
    power_cuts: bool,
    /// Test your mounted filesystem through this directory. fsref creates and removes files in it
    #[arg(long, value_name = "DIR", group = "way", group = "driver")]
    dir: Option<PathBuf>,
    /// Test the XOS or eXpOS kernel on this disk. fsref does not change the disk
    #[arg(
        long,
        value_name = "DISK",
        group = "way",
        requires = "simulator",
        conflicts_with = "options"
    )]
    kernel: Option<PathBuf>,
    /// The course's simulator, which runs the kernel
    #[arg(long, value_name = "CMD", value_parser = Program::parse, requires = "kernel")]
    simulator: Option<Program>,
    /// Run only this saved script on the driver
    #[arg(long, value_name = "FILE", requires = "driver", conflicts_with_all = ["writer", "reader", "checker", "kernel"])]
    script: Option<PathBuf>,
    /// The number of random operation sequences for a driver or a kernel
    #[arg(long, value_name = "N", default_value_t = 40)]
    cases: u64,
    /// The random seed. The same seed gives the same sequences
    #[arg(long, value_name = "N", default_value_t = 0, value_parser = fsref_spec::text::parse_number)]
    seed: u64,
    /// The lowest severity that fails a case. With `note`, your program must also follow fsref's
    /// extensions and rulings (its decisions on points that the format leaves open)
    #[arg(long, value_name = "SEVERITY", default_value = "warning")]
    fail_on: FailOn,
    /// Run only the cases whose id contains this text
    #[arg(long, value_name = "TEXT")]
    filter: Vec<String>,
    /// Skip the cases whose id contains this text, such as large/
    #[arg(long, value_name = "TEXT")]
    skip: Vec<String>,
    /// Split the cases into N equal parts, and run only part I, counted from 1
    #[arg(long, value_name = "I/N", value_parser = shard, default_value = "1/1", hide_default_value = true)]
    shard: (usize, usize),
    /// Expect the cases listed in this file to fail. If a listed case passes, the run fails
    #[arg(long, value_name = "FILE")]
    known_failures: Option<PathBuf>,
    /// Write the ids of the failing cases to this file, and exit with 0
    #[arg(long, value_name = "FILE", value_parser = ReportFile::parser(), conflicts_with = "known_failures")]
    write_known_failures: Option<ReportFile>,
    /// Print the results as JSON
    #[arg(long)]
    json: bool,
    /// Write the results to this file as JUnit XML
    #[arg(long, value_name = "FILE", value_parser = ReportFile::parser())]
    junit: Option<ReportFile>,
    /// The directory where each failure is saved, with its image, its input and a command to repeat
    /// it
    #[arg(long, value_name = "DIR", default_value = "fsref-failures")]
    out: PathBuf,
    #[command(flatten)]
    volumes: VolumeOptions,
    #[command(flatten)]
    limits: Limits<20>,
}

#[derive(Clone, Copy, ValueEnum)]
enum FailOn {
    Error,
    Warning,
    Note,
}

fn shard(text: &str) -> std::result::Result<(usize, usize), Invalid> {
    let pair =
        text.split_once('/').and_then(|(index, count)| index.parse().ok().zip(count.parse().ok()));
    pair.filter(|&(index, count)| (1..=count).contains(&index))
        .ok_or_else(|| Invalid::new("expected I/N, with I from 1 to N"))
}

impl Conform {
    pub fn run(self, out: &mut Out) -> Result {
        let mut suite = Suite::new(self.format, self.out);
        let interfaces = [
            self.writer.map(Interface::Writer),
            self.reader.map(Interface::Reader),
            self.checker.map(Interface::Checker),
            self.adapter.map(Interface::Adapter),
            self.dir.map(Interface::Directory),
            self.kernel
                .zip(self.simulator)
                .map(|(disk, simulator)| Interface::Kernel(disk, simulator)),
        ];
        suite.interfaces.extend(interfaces.into_iter().flatten());
        (suite.sequences, suite.seed, suite.filters, suite.shard) =
            (self.cases, self.seed, self.filter, self.shard);
        (suite.skips, suite.options) = (self.skip, self.volumes.golden_set(self.format)?.options);
        suite.power_cuts = self.power_cuts;
        suite.invocation = std::env::args().next().unwrap_or(suite.invocation);
        suite.time_limit = self.limits.apply()?;
        suite.failing = match self.fail_on {
            FailOn::Error => Severity::Error,
            FailOn::Warning => Severity::Warning,
            FailOn::Note => Severity::Note,
        };
        if let Some(file) = &self.known_failures {
            suite.known_failures = Suite::parse_known_failures(&read_text(file)?);
        }
        if let Some(file) = &self.script {
            let fail =
                |why: &dyn std::fmt::Display| Failure::usage(format!("{}: {why}", shown(file)));
            let script = Script::parse(read_text(file)?.as_bytes()).map_err(|why| fail(&why))?;
            if script.blueprint.profile != self.format {
                return Err(fail(&format_args!("the script is for {}", script.blueprint.profile)));
            }
            suite.script = Some(script);
        }
        let report = suite.run(&growing_progress("judging")).map_err(Failure::usage)?;
        if self.json {
            out.json(&report)
        } else {
            out.line(&report)
        }
        self.junit.map_or(Ok(()), |file| file.save(report.junit()))?;
        match self.write_known_failures {
            Some(file) => file.save(report.known_failures()).map(|()| Status::Fine),
            None => Ok(Status::fault_if(!report.passed())),
        }
    }
}

/// Run fsref's own implementation as an adapter for `fsref conform`
#[derive(Args)]
#[command(after_help = "Example:\n  fsref conform --format afs --adapter 'fsref adapter'")]
pub struct Adapter;

impl Adapter {
    pub fn run(self, _: &mut Out) -> Result {
        match serve_reference(std::io::stdin().lock(), std::io::stdout()) {
            Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => {
                Err(Failure::fault(error))
            }
            _ => Ok(Status::Fine),
        }
    }
}
