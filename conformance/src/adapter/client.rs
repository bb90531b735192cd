//! Our side of the protocol.

use std::fs::File;
use std::io::{BufRead, BufReader, Read, Write};
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, channel, sync_channel};
use std::time::{Duration, Instant};

use fsref_impl::{Device, FileDevice};
use fsref_spec::text::escape;
use fsref_spec::{Blueprint, Op, Outcome, Profile, Reply};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{Abilities, Answer, Control, OnFile, VERSION};
use crate::ending::Ending;
use crate::process::{Group, OUTPUT_LIMIT, contents};
use crate::{Broke, Program, Reference, Subject};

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
                    return Err("the adapter did not answer within the time limit".into());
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
        let stderr = String::from_utf8_lossy(&contents(&mut self.stderr)?).into_owned();
        let last = stderr
            .lines()
            .rfind(|line| !line.trim().is_empty())
            .map(|line| format!("; its last words: {}", escape(line.as_bytes())))
            .unwrap_or_default();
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

/// Who has the image mounted.
enum Holder {
    Nobody,
    Theirs,
    Ours(Box<OnFile>),
}

/// Someone's driver on a fresh image. What it cannot change itself, our implementation changes
/// for it, so that even a driver which only reads meets every kind of volume.
pub(crate) struct Adapter {
    connection: Connection,
    image: PathBuf,
    profile: Profile,
    holder: Holder,
    /// The last `become` and `clock`, which a mount forgets.
    session: [Option<Op>; 2],
}

impl Adapter {
    pub fn new(
        connection: Connection,
        blueprint: &Blueprint,
        image: PathBuf,
    ) -> Result<Self, Broke> {
        Reference::new(blueprint)?.device.save(&image)?;
        Ok(Self {
            connection,
            image,
            profile: blueprint.profile,
            holder: Holder::Nobody,
            session: [None, None],
        })
    }

    /// Whether the driver takes this volume. It may turn down a geometry as `unsupported`.
    pub fn accepts_volume(&mut self) -> Result<bool, Broke> {
        let outcome = self.connection.mount(&self.image)?;
        if outcome.is_ok() {
            self.holder = Holder::Theirs;
        }
        Ok(outcome != Err(fsref_spec::Refusal::Unsupported))
    }

    fn release(&mut self) -> Result<(), Broke> {
        if matches!(std::mem::replace(&mut self.holder, Holder::Nobody), Holder::Theirs) {
            let outcome = self.connection.ask::<Answer>(&Control::Unmount)?.into_outcome()?;
            outcome.map_err(|refusal| format!("the driver would not unmount: {refusal}"))?;
        }
        Ok(())
    }

    fn theirs(&mut self, op: &Op) -> Result<Outcome, Broke> {
        if !matches!(self.holder, Holder::Theirs) {
            self.release()?;
            self.connection
                .mount(&self.image)?
                .map_err(|refusal| format!("the driver would not mount: {refusal}"))?;
            self.holder = Holder::Theirs;
            self.session.iter().flatten().try_for_each(|op| self.connection.run(op).map(drop))?;
        }
        self.connection.run(op)
    }

    fn ours(&mut self, op: &Op) -> Result<Option<Outcome>, Broke> {
        if let Holder::Ours(volume) = &mut self.holder {
            return volume.apply(op);
        }
        self.release()?;
        let mut volume = OnFile::mount(&self.image, self.profile)?;
        self.session.iter().flatten().try_for_each(|op| volume.apply(op).map(drop))?;
        self.holder = Holder::Ours(Box::new(volume));
        self.ours(op)
    }
}

impl Subject for Adapter {
    fn apply(&mut self, op: &Op) -> Result<Option<Outcome>, Broke> {
        match op {
            Op::Remount => self.release().map(|()| Some(Ok(Reply::Done))),
            _ if self.connection.abilities.covers(op) => {
                let outcome = self.theirs(op)?;
                match op {
                    Op::Become { .. } => self.session[0] = Some(op.clone()),
                    Op::Clock { .. } => self.session[1] = Some(op.clone()),
                    _ => {}
                }
                Ok(Some(outcome))
            }
            Op::Create { .. }
            | Op::Mkdir { .. }
            | Op::Put { .. }
            | Op::Write { .. }
            | Op::Append { .. }
            | Op::Truncate { .. } => self.ours(op),
            Op::Rename { .. } | Op::Unlink { .. } | Op::Rmdir { .. } | Op::WriteSlot { .. } => {
                self.ours(op)
            }
            _ => Ok(None),
        }
    }

    fn image(&mut self) -> Result<Option<Arc<dyn Device>>, Broke> {
        self.release()?;
        Ok(Some(Arc::new(FileDevice::open(&self.image)?)))
    }
}
