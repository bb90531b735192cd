//! The cases for a live driver: named scripts, golden images and random sequences.

use std::path::Path as HostPath;
use std::time::{Duration, Instant};

use fsref_spec::{Blueprint, Invalid, Op, Path, Refusal, Reply};

use super::compare::{Files, difference_in_bytes};
use super::images::{self, files_of};
use super::{Case, Complaint, Suite, Verdict, scripts};
use crate::adapter::{Abilities, Adapter, Connection};
use crate::golden::{Golden, PASSPHRASE, Truth};
use crate::{Broke, Failure, Program, Script, Subject, Trial, Verify};

/// How long a failure may be shrunk.
const SHRINKING: Duration = Duration::from_secs(10);

/// A driver, however it is reached.
pub(super) struct Live<'a, M> {
    pub suite: &'a Suite,
    pub way: &'static str,
    /// The arguments of `fsref conform` that name it.
    pub arguments: String,
    pub abilities: Abilities,
    /// Starts it on a fresh volume, whose image goes into a directory. `None` if it does not take
    /// such a volume.
    pub mount: M,
}

impl<'a, M> Live<'a, M>
where
    M: Fn(&Blueprint, &HostPath) -> Result<Option<Box<dyn Subject>>, Broke> + Send + Sync + 'a,
{
    pub fn cases(self) -> Result<Vec<Case<'a>>, Broke> {
        let (suite, way, live) = (self.suite, self.way, std::sync::Arc::new(self));
        let scripted = |feature: &'static str, topic: &str, about: &str, script: Script| {
            let (live, is_claimed) =
                (live.clone(), feature == "scripts" || live.abilities.has(feature));
            let run = move |dir: &HostPath| match is_claimed {
                true => live.judge(&script.blueprint, dir, |subject| {
                    Trial::replay(subject, &script, live.verify().standard).map(drop)
                }),
                false => Ok(Verdict::Skipped(format!("the driver has no {feature}"))),
            };
            Case {
                way,
                feature,
                topic: topic.to_owned(),
                about: about.to_owned(),
                is_optional: false,
                run: Box::new(run),
            }
        };
        if let Some(script) = &suite.script {
            return Ok(vec![scripted("scripts", "saved", "The saved script.", script.clone())]);
        }
        let mut cases: Vec<Case> = scripts::all(suite.profile)?
            .into_iter()
            .map(|named| scripted(named.feature, named.topic, named.about, named.script))
            .collect();
        cases.extend((0..suite.sequences).map(|index| {
            let live = live.clone();
            let run = move |dir: &HostPath| {
                let case = live.verify().case(index);
                live.judge(&case.blueprint(), dir, |subject| {
                    live.verify().attempt_on(&case, subject).map(drop)
                })
            };
            let about = format!("Random sequence {index} of seed {}.", suite.seed);
            Case {
                way,
                feature: "random",
                topic: format!("{}-{index}", suite.seed),
                about,
                is_optional: false,
                run: Box::new(run),
            }
        }));
        Ok(cases)
    }

    fn verify(&self) -> Verify {
        let mut verify = Verify::new(self.suite.profile, self.suite.sequences);
        (verify.seed, verify.extensions, verify.shrink_runs) =
            (self.suite.seed, self.abilities.extensions, 600);
        verify.standard.failing = self.suite.failing;
        verify
    }

    fn judge(
        &self,
        blueprint: &Blueprint,
        dir: &HostPath,
        play: impl FnOnce(Box<dyn Subject>) -> Result<(), Box<Failure>>,
    ) -> Result<Verdict, Broke> {
        let played = match (self.mount)(blueprint, dir) {
            Ok(None) => {
                return Ok(Verdict::Skipped(format!("the driver does not take {blueprint}")));
            }
            Ok(Some(subject)) => play(subject),
            Err(why) => {
                Err(Failure::new(Script { blueprint: blueprint.clone(), ops: Vec::new() }, why))
            }
        };
        let Err(failure) = played else { return Ok(Verdict::Passed) };
        let (start, scratch) = (Instant::now(), tempfile::tempdir_in(dir)?);
        let mount = |blueprint: &Blueprint| match start.elapsed() < SHRINKING {
            true => (self.mount)(blueprint, scratch.path())?.ok_or("no longer supported".into()),
            false => Err(Broke::from("out of time")),
        };
        let length = failure.script.ops.len();
        let failure = self.verify().shorten(failure, &mount);
        if failure.script.ops.len() < length {
            // Leave the image that the short script gives.
            let _ = (self.mount)(blueprint, dir).map(|subject| {
                subject
                    .map(|subject| Trial::replay(subject, &failure.script, self.verify().standard))
            });
        }
        let saved = dir.join("script.txt");
        std::fs::write(&saved, failure.script.to_string())?;
        let repeat = format!(
            "{} {} --script {}",
            self.suite.command(),
            self.arguments,
            shell_words::quote(&saved.to_string_lossy())
        );
        Ok(Verdict::Failed(Complaint { message: failure.to_string(), rule: failure.rule, repeat }))
    }
}

pub(super) fn adapter_cases<'a>(
    suite: &'a Suite,
    program: &'a Program,
    images: &'a [Golden],
) -> Result<Vec<Case<'a>>, Broke> {
    program.ensure_placeholders(None, &[])?;
    let connect = move || Connection::open(program, suite.profile, suite.time_limit);
    let abilities =
        connect().map_err(|why| Invalid::new(format!("{program}: {why}")))?.abilities.clone();
    if let Some(unknown) =
        abilities.operations.iter().find(|name| !Op::NAMES.contains(&name.as_str()))
    {
        return Err(Invalid::new(format!(
            "{program}: there is no operation {unknown:?}; there are {}",
            Op::NAMES.join(", ")
        ))
        .into());
    }
    let mount = move |blueprint: &Blueprint, dir: &HostPath| {
        let mut adapter = Adapter::new(connect()?, blueprint, dir.join("image.img"))?;
        Ok(adapter.accepts_volume()?.then(|| Box::new(adapter) as Box<dyn Subject>))
    };
    let (can_read, arguments) = (
        abilities.has("list") && abilities.has("read"),
        format!("--adapter {}", shell_words::quote(&program.to_string())),
    );
    let repeat = format!("{} {arguments}", suite.command());
    let mut cases = Live { suite, way: "adapter", arguments, abilities, mount }.cases()?;
    let at_start = images
        .iter()
        .filter(|golden| matches!(&golden.truth, Truth::Valid(tree) if tree.offset == 0));
    cases.extend(at_start.map(|golden| {
        let repeat = format!("{repeat} --filter adapter/images/{}", golden.topic);
        let run = move |dir: &HostPath| {
            if !can_read {
                return Ok(Verdict::Skipped("the driver has no list or no read".to_owned()));
            }
            let (image, expected) = (dir.join("image.img"), files_of(golden)?);
            golden.image.save(&image)?;
            let message = match connect()
                .and_then(|connection| read_all(connection, &image, &expected))
            {
                Ok(None) => {
                    return Ok(Verdict::Skipped("the driver does not take this volume".to_owned()));
                }
                Ok(Some(found)) => difference_in_bytes(&expected, &found),
                Err(why) => Some(why.to_string()),
            };
            Ok(message.map_or(Verdict::Passed, |message| {
                Verdict::Failed(Complaint { message, rule: None, repeat: repeat.clone() })
            }))
        };
        Case { feature: "images", ..images::case("adapter", golden, run) }
    }));
    Ok(cases)
}

/// Lists and reads a volume, going only into what `expected` has as directories.
fn read_all(
    mut connection: Connection,
    image: &HostPath,
    expected: &Files,
) -> Result<Option<Files>, Broke> {
    match connection.mount(image)? {
        Err(Refusal::Unsupported) => return Ok(None),
        mounted => mounted.map_err(|refusal| format!("the driver would not mount: {refusal}"))?,
    };
    if connection.abilities.has("become") {
        let _ = connection
            .run(&Op::Become { caller: fsref_spec::Caller::default().knowing(PASSPHRASE) })?;
    }
    let (mut found, mut pending) = (Files::new(), vec![Path::root()]);
    while let Some(path) = pending.pop() {
        let op = match expected.get(&path) {
            Some(Some(content)) => {
                Op::Read { path: path.clone(), offset: 0, length: content.len() as u64 + 16 }
            }
            None if !path.is_root() => {
                found.insert(path, None);
                continue;
            }
            _ => Op::List { path: path.clone() },
        };
        match connection.run(&op)? {
            Ok(Reply::Data(data)) => _ = found.insert(path, Some(data.0)),
            Ok(Reply::Names(names)) if names.is_sorted_by(|a, b| a < b) => {
                pending.extend(names.iter().map(|name| path.join(name)));
                found.extend((!path.is_root()).then_some((path, None)));
            }
            other => return Err(format!("{}: got {other:?}", Script::line(&op)).into()),
        }
    }
    Ok(Some(found))
}
