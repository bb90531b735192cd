//! `batch`.

use std::path::PathBuf;

use clap::Args;
use fsref_conformance::Script;
use fsref_impl::Volume;
use fsref_impl::host::{self, Input};
use fsref_spec::{Op, Path, Profile, Reply};

use super::copy::Raw;
use super::list::row;
use crate::failure::{Failure, Result};
use crate::image::{Image, Syncing, read_text, read_text_from};
use crate::output::{Out, shown};
use crate::path_argument::PathArgument;

/// The prefix of a data argument that names a host file.
const HOST_FILE: &str = "file:";

/// Run a script of operations on a volume, and stop at the first that is refused
#[derive(Args)]
#[command(after_help = "Example:
  fsref batch disk.img <<END
  mkdir /boot
  put /boot/kernel file:build/kernel.bin
  put /boot/config 'text:quiet mode'
  rename /boot/config /boot/config.txt
  END

The image is locked and checked only once, for the whole script.

These operations print nothing: create, mkdir, put, write, append, truncate, rename, unlink, rmdir,
set, write-slot, become and clock.
These operations print their result: list, stat, read, read-slot and statfs.
Write data as file:PATH, text:TEXT, hex:DIGITS, lines:SEED:LENGTH or noise:SEED:LENGTH.")]
pub struct Batch {
    #[command(flatten)]
    raw: Raw,
    #[command(flatten)]
    syncing: Syncing,
    #[command(flatten)]
    image: Image,
    /// The script file, with one operation per line [default: standard input]
    #[arg(help_heading = None)]
    script: Option<PathBuf>,
}

/// One line of a script.
struct Step {
    /// The operation. Its data is empty if the data is in a host file. Its paths are placeholders
    /// until they are resolved.
    op: Op,
    paths: Vec<PathArgument>,
    file: Option<PathBuf>,
}

impl Step {
    /// `None` for a line without an operation.
    fn parse(profile: Profile, line: &str) -> Result<Option<Self>> {
        let words = Script::words(line)?;
        let mut words: Vec<&str> = words.iter().map(String::as_str).collect();
        let file = match &mut words[..] {
            [] => return Ok(None),
            ["mkfs", ..] => {
                return Err(Failure::usage("a batch cannot make an image; run `fsref mkfs` first"));
            }
            ["rm" | "mv" | "ls" | "cat", ..] | ["mkdir", "-p", ..] => {
                let why = "use unlink and rmdir for rm, rename for mv, list for ls, and read for cat; operations have no options";
                return Err(Failure::usage(format!(
                    "`{}` is not valid in a script: {why}",
                    line.trim()
                )));
            }
            ["put" | "write" | "append" | "write-slot", _, .., data] if !data.contains(':') => {
                return Err(Failure::usage(format!(
                    "{data:?} is not valid data; for a host file, write {HOST_FILE}PATH"
                )));
            }
            ["put" | "write" | "append" | "write-slot", .., data]
                if data.starts_with(HOST_FILE) =>
            {
                Some(PathBuf::from(&std::mem::replace(data, "text:")[HOST_FILE.len()..]))
            }
            _ => None,
        };
        let mut paths = Vec::new();
        let op = Script::operation_with(profile, &words, &mut |text| {
            paths.push(PathArgument::literal(text)?);
            Ok(Path::root())
        })?;
        Ok(Some(Self { op, paths, file }))
    }

    /// Gives each path the meaning that it has in the command of the same purpose.
    fn resolve_paths(&mut self, volume: &mut Volume) -> Result<()> {
        let resolved = match (&self.op, &self.paths[..]) {
            (_, [from, to]) => {
                let from = from.removable(volume)?;
                let to = to.destination_of(&from, volume)?;
                vec![from, to]
            }
            (Op::Unlink { .. } | Op::Rmdir { .. }, [path]) => vec![path.removable(volume)?],
            (Op::Mkdir { .. }, [path]) => vec![path.path(volume)?],
            (_, [path]) => vec![path.resolve(volume)?],
            _ => Vec::new(),
        };
        for (stand_in, path) in self.op.paths_mut().into_iter().zip(resolved) {
            *stand_in = path;
        }
        Ok(())
    }

    /// Refuses a pipe or other special file: its writer could be waiting for the image, which we
    /// have already locked.
    fn ensure_regular_file(self) -> Result<()> {
        let Some(file) = self.file else { return Ok(()) };
        match file.metadata() {
            Ok(found) if found.is_file() => Ok(()),
            Ok(_) => Err(Failure::usage(format!("{}: is not a regular file", shown(&file)))),
            Err(why) => Err(Failure::usage(format!("{}: {why}", shown(&file)))),
        }
    }

    fn run(self, volume: &mut Volume, content: host::Content) -> fsref_impl::Result<Reply> {
        let Some(file) = self.file else { return volume.perform(&self.op) };
        let input = Input::open(&file)?;
        match self.op {
            Op::Put { path, .. } => input.put(volume, &path, content)?,
            Op::Write { path, offset, .. } => input.write(volume, &path, Some(offset), content)?,
            Op::Append { path, .. } => input.write(volume, &path, None, content)?,
            Op::WriteSlot { slot, .. } => input.put_slot(volume, &slot, content)?,
            other => return volume.perform(&other),
        }
        Ok(Reply::Done)
    }
}

impl Batch {
    pub fn run(self, out: &mut Out) -> Result {
        let text = match self.script.as_ref().filter(|script| *script != "-") {
            Some(script) => read_text(script)?,
            None => read_text_from(Ok(std::io::stdin()), "standard input")?,
        };
        self.image.change(|volume| {
            let (profile, lines) = (volume.profile(), || (1u64..).zip(text.lines()));
            let on_line = |number, failure: Failure, sequel: &str| Failure {
                message: format!("line {number}: {}; {sequel}", failure.message),
                ..failure
            };
            // Each line is parsed twice, because the data of all lines may not fit in memory.
            for (number, line) in lines() {
                Step::parse(profile, line)
                    .and_then(|step| step.map_or(Ok(()), Step::ensure_regular_file))
                    .map_err(|why| on_line(number, why, "nothing was changed"))?;
            }
            self.syncing.apply_to(volume);
            // The latest group of changes that waited for a sync, and its first line.
            let mut waiting = (None, 1);
            let ran = volume.batch(|volume| {
                lines().try_for_each(|(number, line)| {
                    let done = self.run_line(volume, line, out);
                    if done.is_ok() && volume.waiting_group() != waiting.0 {
                        waiting = (volume.waiting_group(), number);
                    }
                    done.map_err(|why| on_line(number, why, "the lines before it were applied"))
                })
            });
            ran.map_err(|why| match waiting {
                (Some(_), first) => {
                    on_line(first, why.into(), "only the lines before it were applied")
                }
                (None, _) => why.into(),
            })?
        })
    }

    fn run_line(&self, volume: &mut Volume, line: &str, out: &mut Out) -> Result<()> {
        let Some(mut step) = Step::parse(volume.profile(), line)? else { return Ok(()) };
        step.resolve_paths(volume)?;
        let path = step.op.paths().first().map(ToString::to_string).unwrap_or_default();
        match step.run(volume, self.raw.content())? {
            Reply::Data(data) => {
                out.stream(|sink| sink.write_all(&data.0).map_err(fsref_impl::Error::Stream))?;
            }
            Reply::Names(names) => names.iter().for_each(|name| out.line(name)),
            Reply::Stat(stat) => out.line(row(&path.trim_end_matches('/'), &stat)),
            Reply::Usage(usage) => out.line(usage),
            _ => {}
        }
        Ok(())
    }
}
