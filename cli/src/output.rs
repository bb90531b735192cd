//! Standard output and progress bars.

use std::fmt::Display;
use std::io::{self, BufWriter, Stdout, Write};
use std::time::Duration;

use fsref_spec::Attributes;
use fsref_spec::text::escape;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde::Serialize;

use crate::failure::{Failure, Result};

/// This many bytes of output are buffered until the command has released its image. The program
/// that reads the output can then change that image, and a pager does not block writers.
const HELD_BACK: usize = 32 << 20;

/// Standard output. Once the reader has gone, the rest is dropped and the exit status stands.
pub struct Out {
    stdout: BufWriter<Stdout>,
    error: Option<io::Error>,
}

impl Out {
    pub fn new() -> Self {
        Self { stdout: BufWriter::with_capacity(HELD_BACK, io::stdout()), error: None }
    }

    pub fn line(&mut self, line: impl Display) {
        self.attempt(|stdout| writeln!(stdout, "{line}"));
    }

    /// Prints text without adding a newline.
    pub fn text(&mut self, text: impl Display) {
        self.attempt(|stdout| write!(stdout, "{text}"));
    }

    /// Prints a line and flushes the output.
    pub fn line_now(&mut self, line: impl Display) {
        self.line(line);
        self.attempt(Write::flush);
    }

    pub fn json(&mut self, value: &impl Serialize) {
        self.attempt(|stdout| Ok(serde_json::to_writer(stdout, value)?));
        self.line("");
    }

    /// Keys and values in two columns.
    pub fn table<K: Display, V: Display>(&mut self, rows: impl IntoIterator<Item = (K, V)>) {
        let rows: Vec<_> = rows.into_iter().map(|(key, value)| (key.to_string(), value)).collect();
        let width = rows.iter().map(|(key, _)| key.len()).max().unwrap_or(0);
        rows.iter().for_each(|(key, value)| self.line(format_args!("{key:width$}  {value}")));
    }

    /// Lets `copy` stream to standard output. It stops early, and quietly, at a closed pipe.
    pub fn stream(
        &mut self,
        copy: impl FnOnce(&mut dyn Write) -> fsref_impl::Result<()>,
    ) -> Result<()> {
        match copy(&mut self.stdout) {
            Err(fsref_impl::Error::Stream(error)) => self.error = Some(error),
            other => other?,
        }
        Ok(())
    }

    pub fn finish(mut self) -> Result<()> {
        self.attempt(Write::flush);
        match self.error {
            Some(error) if error.kind() != io::ErrorKind::BrokenPipe => {
                Err(Failure::fault(format!("standard output: {error}")))
            }
            _ => Ok(()),
        }
    }

    fn attempt(&mut self, write: impl FnOnce(&mut BufWriter<Stdout>) -> io::Result<()>) {
        if self.error.is_none() {
            self.error = write(&mut self.stdout).err();
        }
    }
}

/// A host path, safe for a terminal.
pub fn shown(path: &std::path::Path) -> String {
    escape(path.as_os_str().as_encoded_bytes())
}

/// The attributes that a listing has room for: all but the times.
pub fn brief(attributes: &Attributes) -> String {
    let wanted = attributes
        .iter()
        .filter(|(key, _)| !matches!(key.as_str(), "created" | "modified" | "accessed"));
    wanted
        .map(|(key, value)| {
            if value.as_flag().is_some() { format!("  {key}") } else { format!("  {key}={value}") }
        })
        .collect()
}

/// A bar on standard error, which shows only on a terminal and leaves nothing behind.
pub fn progress(what: impl Display, len: u64) -> ProgressBar {
    let style = ProgressStyle::with_template("{msg} {wide_bar} {percent:>3}% {eta}");
    let bar =
        ProgressBar::new(len).with_finish(ProgressFinish::AndClear).with_message(what.to_string());
    bar.set_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()));
    bar
}

/// Like [`progress`], for an unknown amount of work. Shows a count of `things`.
pub fn counter(what: impl Display, things: &str) -> ProgressBar {
    let style =
        ProgressStyle::with_template(&format!("{{msg}} {{human_pos}} {things} {{elapsed}}"));
    progress(what, 0).with_style(style.unwrap_or_else(|_| ProgressStyle::default_spinner()))
}

/// A progress bar for work that reports its own total. Short work shows no bar.
pub fn growing_progress(what: &'static str) -> impl Fn(u64, u64) + Sync {
    let (start, bar) = (std::time::Instant::now(), std::sync::OnceLock::new());
    move |done, total| {
        if start.elapsed() > Duration::from_millis(300) {
            bar.get_or_init(|| progress(what, total)).set_position(done);
        }
    }
}
