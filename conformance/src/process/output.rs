//! The output of a running program, line by line, with a time limit on each wait.

use std::collections::VecDeque;
use std::io::Read;
use std::sync::mpsc::{Receiver, RecvTimeoutError, sync_channel};
use std::time::{Duration, Instant};

pub(crate) struct Output {
    chunks: Receiver<Vec<u8>>,
    /// The length in bytes at which a line is split.
    longest_line: usize,
    lines: VecDeque<Vec<u8>>,
    unfinished: Vec<u8>,
}

impl Output {
    /// Reads `source` on a thread, so that a silent program does not block the caller.
    pub fn of(mut source: impl Read + Send + 'static, longest_line: usize) -> Self {
        let (sender, chunks) = sync_channel(16);
        std::thread::spawn(move || {
            let mut buffer = vec![0; 64 << 10];
            while let Ok(count @ 1..) = source.read(&mut buffer)
                && sender.send(buffer[..count].to_vec()).is_ok()
            {}
        });
        Self { chunks, longest_line, lines: VecDeque::new(), unfinished: Vec::new() }
    }

    /// The next line, with its newline. `Disconnected` means that the output has ended.
    pub fn next_line(&mut self, limit: Duration) -> Result<Vec<u8>, RecvTimeoutError> {
        let start = Instant::now();
        loop {
            if let Some(line) = self.lines.pop_front() {
                return Ok(line);
            }
            let time_left = limit.checked_sub(start.elapsed()).ok_or(RecvTimeoutError::Timeout)?;
            match self.chunks.recv_timeout(time_left) {
                Ok(bytes) => self.split(&bytes),
                Err(RecvTimeoutError::Disconnected) if !self.unfinished.is_empty() => {
                    self.split(b"\n");
                }
                Err(error) => return Err(error),
            }
        }
    }

    /// The bytes after the last whole line.
    pub fn unfinished(&self) -> &[u8] {
        &self.unfinished
    }

    fn split(&mut self, mut bytes: &[u8]) {
        while !bytes.is_empty() {
            let room = bytes.len().min(self.longest_line - self.unfinished.len());
            let end = memchr::memchr(b'\n', &bytes[..room]).map_or(room, |at| at + 1);
            let (part, rest) = bytes.split_at(end);
            self.unfinished.extend_from_slice(part);
            if part.ends_with(b"\n") || self.unfinished.len() == self.longest_line {
                self.lines.push_back(std::mem::take(&mut self.unfinished));
            }
            bytes = rest;
        }
    }
}

#[cfg(test)]
mod tests {
    use pretty_assertions::assert_eq;

    use super::*;

    #[test]
    fn a_long_line_is_split_and_the_last_needs_no_newline() {
        let mut output = Output::of(&b"ab\n0123456\nend"[..], 5);
        let lines = std::iter::from_fn(|| output.next_line(Duration::from_secs(60)).ok());
        assert_eq!(Vec::from_iter(lines), [&b"ab\n"[..], b"01234", b"56\n", b"end\n"]);
    }
}
