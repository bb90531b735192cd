//! Our side of the protocol.

use std::fs::File;
use std::io::{BufRead, BufReader, Read, Write};
use std::path::Path;
use std::process::Stdio;
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, channel, sync_channel};
use std::time::{Duration, Instant};

use fsref_spec::text::escape;
use fsref_spec::{Op, Outcome, Profile, Refusal};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{Abilities, Answer, Control, VERSION};
use crate::programs::Ending;
use crate::programs::{Group, OUTPUT_LIMIT, contents, first_lines};
use crate::samples::Options;
use crate::{Broke, Program};

pub(crate) const TOO_SLOW: &str = "the adapter did not answer within the time limit";

/// A running adapter that has said hello.
pub(crate) struct Connection {
    pub abilities: Abilities,
    group: Group,
    requests: Sender<Vec<u8>>,
    answers: Receiver<Vec<u8>>,
    stderr: File,
    /// What is left of the time that it may keep us waiting.
    patience: Duration,
}

impl Connection {
    /// Threads carry the lines, so that an adapter which neither reads nor answers holds up nobody.
    pub fn open(program: &Program, profile: Profile, patience: Duration) -> Result<Self, Broke> {
        let (stderr, mut call) = (tempfile::tempfile()?, program.call(&[]));
        let mut group = Group::spawn(
            call.0.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(stderr.try_clone()?),
        )?;
        let (mut stdin, stdout) =
            group.0.stdin.take().zip(group.0.stdout.take()).ok_or("the adapter has no pipes")?;
        let ((requests, outgoing), (incoming, answers)) = (channel::<Vec<u8>>(), sync_channel(1));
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
        let mut connection =
            Self { abilities: Abilities::default(), group, requests, answers, stderr, patience };
        let hello: serde_json::Value =
            connection.ask(&Control::Hello { protocol: VERSION, format: profile })?;
        if let Some(why) = hello["failure"].as_str() {
            return Err(
                format!("the adapter declines {profile}: {}", escape(why.as_bytes())).into()
            );
        }
        connection.abilities =
            serde_json::from_value(hello).map_err(|why| format!("its answer to hello: {why}"))?;
        match connection.abilities.protocol {
            VERSION => Ok(connection),
            other => {
                Err(format!("the adapter speaks protocol {other}, and we speak {VERSION}").into())
            }
        }
    }

    pub fn mount(&mut self, image: &Path) -> Result<Outcome, Broke> {
        self.ask::<Answer>(&Control::Mount { image: image.to_owned() })?.into_outcome()
    }

    /// `false` if the driver does not take such a volume. Any other refusal is its fault.
    pub fn mount_if_supported(&mut self, image: &Path) -> Result<bool, Broke> {
        match self.mount(image)? {
            Ok(_) => Ok(true),
            Err(Refusal::Unsupported) => Ok(false),
            Err(refusal) => Err(format!("the driver would not mount: {refusal}").into()),
        }
    }

    pub fn unmount(&mut self) -> Result<(), Broke> {
        let outcome = self.ask::<Answer>(&Control::Unmount)?.into_outcome()?;
        outcome
            .map(drop)
            .map_err(|refusal| format!("the driver would not unmount: {refusal}").into())
    }

    pub fn format(&mut self, image: &Path, size: u64, options: Options) -> Result<Outcome, Broke> {
        self.ask::<Answer>(&Control::Format { image: image.to_owned(), size, options })?
            .into_outcome()
    }

    pub fn run(&mut self, op: &Op) -> Result<Outcome, Broke> {
        self.ask::<Answer>(op)?.into_outcome()
    }

    fn ask<T: DeserializeOwned>(&mut self, request: &impl Serialize) -> Result<T, Broke> {
        let mut line = serde_json::to_vec(request)?;
        line.push(b'\n');
        // If it has gone, the wait for its answer says how.
        let (_, start) = (self.requests.send(line), Instant::now());
        let line = loop {
            match self.answers.recv_timeout(Duration::from_millis(10)) {
                Ok(line) => break line,
                Err(RecvTimeoutError::Disconnected) => return Err(self.obituary()?.into()),
                Err(_) if start.elapsed() > self.patience => {
                    return Err(TOO_SLOW.into());
                }
                Err(_) if self.stderr.metadata()?.len() > OUTPUT_LIMIT => {
                    return Err("the adapter would not stop printing".into());
                }
                Err(_) => {}
            }
        };
        self.patience = self.patience.saturating_sub(start.elapsed());
        let shown = || escape(line[..line.len().min(120)].trim_ascii());
        serde_json::from_slice(&line).map_err(|why| {
            format!("the adapter answered `{}`: {}", shown(), escape(why.to_string().as_bytes()))
                .into()
        })
    }

    fn obituary(&mut self) -> Result<String, Broke> {
        let status = self.group.wait(Duration::from_secs(2), || false)?;
        let stderr =
            String::from_utf8_lossy(&contents(&mut self.stderr, OUTPUT_LIMIT)?).into_owned();
        let last =
            first_lines(&stderr).map(|lines| format!("; it printed:\n{lines}")).unwrap_or_default();
        Ok(match status.map(|status| Ending::of(status, &stderr)) {
            Some(Ending::Crashed(how)) => format!("the adapter crashed: {how}{last}"),
            _ => format!("the adapter ended without an answer{last}"),
        })
    }
}

/// The end of its input lets an adapter exit by itself, so that a coverage tool can write its data.
impl Drop for Connection {
    fn drop(&mut self) {
        self.requests = channel().0;
        let _ = self.group.wait(Duration::from_millis(300), || false);
    }
}
