//! Running someone else's program: with no shell, within limits, and leaving nothing behind.

use std::collections::BTreeSet;
use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io::{self, Read, Seek};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use fsref_spec::Invalid;
use fsref_spec::text::escape;

use crate::ending::{Cause, Ending};

/// The most that a program may print, on standard output and standard error together.
pub(crate) const OUTPUT_LIMIT: u64 = 16 << 20;

/// The process groups that are running.
static GROUPS: Mutex<BTreeSet<u32>> = Mutex::new(BTreeSet::new());

/// A command line with placeholders such as `{image}`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Program {
    executable: PathBuf,
    words: Vec<String>,
}

impl Program {
    /// Splits `line` into words, once, with a shell's quoting and nothing else of a shell.
    pub fn parse(line: &str) -> Result<Self, Invalid> {
        Self::new(shell_words::split(line).map_err(|why| Invalid::new(format!("{line:?}: {why}")))?)
    }

    /// A program and its arguments. Refused if there is no such program.
    pub fn new(words: Vec<String>) -> Result<Self, Invalid> {
        let name = words.first().ok_or_else(|| Invalid::new("the command is empty"))?;
        let executable = which::which(name).map_err(|_| {
            Invalid::new(format!("{name}: no such program, or it is not executable"))
        })?;
        Ok(Self { executable, words })
    }

    /// Whether `placeholder` is in its arguments.
    pub(crate) fn mentions(&self, placeholder: &str) -> bool {
        self.words.iter().any(|word| word.contains(placeholder))
    }

    /// The same without the arguments that hold `placeholder`, and the flag whose value one is.
    pub(crate) fn without(mut self, placeholder: &str) -> Self {
        while let Some(place) = self.words.iter().rposition(|word| word.contains(placeholder)) {
            let is_value = !self.words.remove(place).starts_with('-');
            if is_value && place > 1 && self.words[place - 1].starts_with('-') {
                self.words.remove(place - 1);
            }
        }
        self
    }

    /// Refuses it if it lacks the placeholder that is `needed`, or has one that is not `known`.
    pub(crate) fn ensure_placeholders(
        &self,
        needed: Option<&str>,
        known: &[&str],
    ) -> Result<(), Invalid> {
        let is_placeholder = |word: &&String| {
            word.strip_prefix('{')
                .and_then(|rest| rest.strip_suffix('}'))
                .is_some_and(|name| name.chars().all(char::is_alphabetic))
        };
        match (
            needed.filter(|needed| !self.mentions(needed)),
            self.words.iter().filter(is_placeholder).find(|word| !known.contains(&word.as_str())),
        ) {
            (_, Some(unknown)) => Err(Invalid::new(format!(
                "{self}: {unknown} means nothing here; there are: {}",
                known.join(" ")
            ))),
            (Some(needed), _) => Err(Invalid::new(format!("{self}: the command needs {needed}"))),
            _ => Ok(()),
        }
    }

    /// The command with each placeholder replaced. A value is never looked into again.
    pub(crate) fn call(&self, values: &[(&str, &OsStr)]) -> Call {
        let fill = |mut word: &str| {
            let mut filled = OsString::new();
            while let Some((at, (key, value))) = values
                .iter()
                .filter_map(|pair| Some((word.find(pair.0)?, pair)))
                .min_by_key(|(at, _)| *at)
            {
                filled.push(&word[..at]);
                filled.push(value);
                word = &word[at + key.len()..];
            }
            filled.push(word);
            filled
        };
        let mut command = Command::new(&self.executable);
        command
            .args(self.words[1..].iter().map(|word| fill(word)))
            .env("FSREF_PASSPHRASE", crate::golden::PASSPHRASE);
        Call(command)
    }
}

impl std::fmt::Display for Program {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&shell_words::join(&self.words))
    }
}

/// A command that is ready to run.
pub(crate) struct Call(pub Command);

pub(crate) struct Run {
    pub ending: Ending,
    pub stdout: Vec<u8>,
    pub stderr: String,
}

/// The first lines of what a program printed, for a report.
pub(crate) fn first_lines(output: &str) -> Option<String> {
    const SHOWN: usize = 4;
    let is_worded = |line: &&str| line.chars().any(|letter| !letter.is_ascii_punctuation());
    let mut lines = output.lines().map(str::trim).filter(is_worded);
    let cut = |line: &str| escape(line.chars().take(200).collect::<String>().as_bytes());
    let mut shown: Vec<String> = lines.by_ref().take(SHOWN).map(cut).collect();
    // An interpreter names the error in its last line.
    let rest: Vec<&str> = lines.collect();
    shown.extend((rest.len() > 1).then(|| format!("({} more lines)", rest.len() - 1)));
    shown.extend(rest.last().copied().map(cut));
    (!shown.is_empty()).then(|| shown.join("\n"))
}

impl Call {
    /// The line that repeats it in a shell.
    pub fn line(&self) -> String {
        shell_words::join(
            [self.0.get_program()].into_iter().chain(self.0.get_args()).map(OsStr::to_string_lossy),
        )
    }

    /// Its output goes to files, so that neither a full pipe nor a child that keeps one open can
    /// hold us up.
    pub fn run(self, limit: Duration) -> io::Result<Run> {
        self.run_within(limit, OUTPUT_LIMIT, || false)
    }

    /// The same, for a program that may print up to `most` bytes. Its time also ends once it has
    /// `shown_enough`.
    pub fn run_within(
        mut self,
        limit: Duration,
        most: u64,
        shown_enough: impl Fn() -> bool,
    ) -> io::Result<Run> {
        let (mut stdout, mut stderr) = (tempfile::tempfile()?, tempfile::tempfile()?);
        self.0.stdin(Stdio::null()).stdout(stdout.try_clone()?).stderr(stderr.try_clone()?);
        let mut group = Group::spawn(&mut self.0)?;
        let is_flooding = || {
            [&stdout, &stderr]
                .iter()
                .map(|file| file.metadata().map_or(0, |file| file.len()))
                .sum::<u64>()
                > most
        };
        let status = group.wait(limit, || is_flooding() || shown_enough())?;
        let flooded = is_flooding();
        drop(group);
        let stderr = String::from_utf8_lossy(&contents(&mut stderr, OUTPUT_LIMIT)?).into_owned();
        let ending = match status {
            _ if flooded => Ending::Crashed(Cause::Flood(most)),
            Some(status) => Ending::of(status, &stderr),
            None => Ending::Crashed(Cause::Hang(limit)),
        };
        Ok(Run { ending, stdout: contents(&mut stdout, most)?, stderr })
    }
}

pub(crate) fn contents(file: &mut File, most: u64) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    file.rewind()?;
    file.take(most).read_to_end(&mut bytes).map(|_| bytes)
}

/// A child and all that it starts, which end when this is dropped.
pub(crate) struct Group(pub Child);

impl Group {
    pub fn spawn(command: &mut Command) -> io::Result<Self> {
        #[cfg(unix)]
        std::os::unix::process::CommandExt::process_group(command, 0);
        let mut groups = GROUPS.lock().unwrap_or_else(PoisonError::into_inner);
        let child = command.spawn().map_err(|why| {
            io::Error::new(
                why.kind(),
                format!("{}: {why}", Path::new(command.get_program()).display()),
            )
        })?;
        groups.insert(child.id());
        Ok(Self(child))
    }

    /// `None` if it is still running after `limit`, or once `give_up` says so.
    pub fn wait(
        &mut self,
        limit: Duration,
        give_up: impl Fn() -> bool,
    ) -> io::Result<Option<ExitStatus>> {
        let start = Instant::now();
        loop {
            match self.0.try_wait()? {
                None if start.elapsed() < limit && !give_up() => {
                    std::thread::sleep(
                        (start.elapsed() / 8)
                            .clamp(Duration::from_micros(100), Duration::from_millis(5)),
                    );
                }
                status => return Ok(status),
            }
        }
    }
}

impl Drop for Group {
    fn drop(&mut self) {
        kill_group(self.0.id());
        let _ = self.0.kill().and_then(|()| self.0.wait());
        GROUPS.lock().unwrap_or_else(PoisonError::into_inner).remove(&self.0.id());
    }
}

/// Ends every program that is running, and keeps any more from starting. For a signal handler
/// that is about to exit: the programs are in process groups of their own, which Ctrl-C misses.
pub fn stop_all_programs() {
    let groups = GROUPS.lock().unwrap_or_else(PoisonError::into_inner);
    groups.iter().copied().for_each(kill_group);
    std::mem::forget(groups);
}

#[cfg(unix)]
fn kill_group(leader: u32) {
    if let Some(group) = i32::try_from(leader).ok().and_then(rustix::process::Pid::from_raw) {
        // It fails if they have all ended already.
        let _ = rustix::process::kill_process_group(group, rustix::process::Signal::KILL);
    }
}

#[cfg(not(unix))]
fn kill_group(_: u32) {}
