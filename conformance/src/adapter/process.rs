//! An adapter's process, and the lines that go in and out of it.

use std::fs::File;
use std::io::{BufRead, BufReader, Read, Write};
use std::process::Stdio;
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, channel, sync_channel};
use std::time::{Duration, Instant};

use crate::Broke;
use crate::programs::{Call, Ending, Group, OUTPUT_LIMIT, contents, first_lines};

pub(super) struct Process {
    group: Group,
    requests: Sender<Vec<u8>>,
    lines: Receiver<Vec<u8>>,
    /// Its standard error, and the lines of its output that are no part of the protocol.
    messages: File,
}

impl Process {
    /// Threads carry the lines, so that an adapter which neither reads nor answers holds up nobody.
    pub fn start(mut call: Call) -> Result<Self, Broke> {
        let messages = tempfile::tempfile()?;
        let mut group = Group::spawn(
            call.0.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(messages.try_clone()?),
        )?;
        let (mut stdin, stdout) =
            group.0.stdin.take().zip(group.0.stdout.take()).ok_or("the adapter has no pipes")?;
        let ((requests, outgoing), (incoming, lines)) = (channel::<Vec<u8>>(), sync_channel(1));
        std::thread::spawn(move || outgoing.iter().try_for_each(|line| stdin.write_all(&line)));
        std::thread::spawn(move || {
            let mut stdout = BufReader::new(stdout);
            loop {
                let mut line = Vec::new();
                let read = stdout.by_ref().take(OUTPUT_LIMIT * 10).read_until(b'\n', &mut line);
                if !matches!(read, Ok(1..)) || incoming.send(line).is_err() {
                    return;
                }
            }
        });
        Ok(Self { group, requests, lines, messages })
    }

    /// If it has gone, the wait for its answer says how.
    pub fn send(&self, line: Vec<u8>) {
        let _ = self.requests.send(line);
    }

    /// Its next line. `None` once `limit` has passed since `start`.
    pub fn next_line(&mut self, start: Instant, limit: Duration) -> Result<Option<Vec<u8>>, Broke> {
        while start.elapsed() <= limit {
            match self.lines.recv_timeout(Duration::from_millis(10)) {
                Ok(line) => return Ok(Some(line)),
                Err(RecvTimeoutError::Disconnected) => return Err(self.obituary()?.into()),
                Err(RecvTimeoutError::Timeout) => self.ensure_no_flood()?,
            }
        }
        Ok(None)
    }

    /// Keeps a line of its output as if it had gone to standard error.
    pub fn keep_as_message(&mut self, line: &[u8]) -> Result<(), Broke> {
        self.messages.write_all(line)?;
        self.ensure_no_flood()
    }

    fn ensure_no_flood(&self) -> Result<(), Broke> {
        let is_flood = self.messages.metadata()?.len() > OUTPUT_LIMIT;
        if is_flood { Err("the adapter would not stop printing".into()) } else { Ok(()) }
    }

    /// Its messages, as the end of a sentence about it.
    pub fn last_words(&mut self) -> Result<String, Broke> {
        let lines = first_lines(&self.printed()?);
        Ok(lines.map(|lines| format!("; it printed:\n{lines}")).unwrap_or_default())
    }

    fn printed(&mut self) -> Result<String, Broke> {
        Ok(String::from_utf8_lossy(&contents(&mut self.messages, OUTPUT_LIMIT)?).into_owned())
    }

    fn obituary(&mut self) -> Result<String, Broke> {
        let status = self.group.wait(Duration::from_secs(2), || false)?;
        let (printed, last) = (self.printed()?, self.last_words()?);
        Ok(match status.map(|status| Ending::of(status, &printed)) {
            Some(Ending::Crashed(how)) => format!("the adapter crashed: {how}{last}"),
            _ => format!("the adapter ended without an answer{last}"),
        })
    }

    /// An emulator outlives its input, and may write its disk out only as it exits.
    pub fn switch_off(mut self) {
        self.requests = channel().0;
        self.group.ask_to_end();
        let _ = self.group.wait(Duration::from_secs(2), || false);
    }
}

/// The end of its input lets an adapter exit by itself, so that a coverage tool can write its data.
impl Drop for Process {
    fn drop(&mut self) {
        self.requests = channel().0;
        let _ = self.group.wait(Duration::from_millis(300), || false);
    }
}
