//! A verdict on anyone's implementation: cases for each way in, and running them.

mod compare;
mod directory;
mod driver;
mod images;
mod orders;
mod report;
mod scripts;
mod writer;

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use fsref_spec::{Invalid, Profile, Rule, Severity};
use rayon::prelude::*;
pub use report::{CaseResult, Report, Status};

use crate::golden::Golden;
use crate::{Broke, Program, Script};

/// A way in to the implementation under test.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Way {
    /// Makes `{image}` from `{dir}`.
    Writer(Program),
    /// Extracts `{image}` to `{out}`, or prints its tree as JSON.
    Reader(Program),
    /// Exits with 0 just if `{image}` has no error.
    Checker(Program),
    /// Speaks the adapter protocol.
    Adapter(Program),
    /// A directory of a mounted filesystem, in which files may be made and removed.
    Directory(PathBuf),
}

/// What to run, on what, and what to hold it to.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Suite {
    /// The profile that the implementation claims.
    pub profile: Profile,
    /// The ways in.
    pub ways: Vec<Way>,
    /// The mildest finding that fails a case. At `Note`, our rulings and extensions bind too.
    pub failing: Severity,
    /// How long a program may take over one case.
    pub time_limit: Duration,
    /// The random sequences for a driver.
    pub sequences: u64,
    /// Their seed.
    pub seed: u64,
    /// A saved script that a driver runs in place of all other cases.
    pub script: Option<Script>,
    /// Only the cases whose id contains one of these, unless there are none.
    pub filters: Vec<String>,
    /// Only every Nth case, from the Ith: `(I, N)`, with I from 1.
    pub shard: (usize, usize),
    /// The ids of the cases that are known to fail.
    pub known_failures: BTreeSet<String>,
    /// Where each failure keeps its image, its input and the command that repeats it.
    pub out: PathBuf,
    /// How a shell runs `fsref`, for those commands.
    pub invocation: String,
}

/// What came of a case.
enum Verdict {
    Passed,
    Skipped(String),
    Failed(Complaint),
}

struct Complaint {
    message: String,
    rule: Option<&'static Rule>,
    /// The shell line that repeats the case.
    repeat: String,
}

/// Runs a case in a directory of its own. An error is ours, not the implementation's.
type Run<'a> = Box<dyn Fn(&Path) -> Result<Verdict, Broke> + Send + Sync + 'a>;

struct Case<'a> {
    way: &'static str,
    feature: &'static str,
    topic: String,
    about: String,
    /// It rests on one of our rulings or extensions.
    is_optional: bool,
    run: Run<'a>,
}

impl Case<'_> {
    fn id(&self) -> String {
        format!("{}/{}/{}", self.way, self.feature, self.topic)
    }
}

impl Suite {
    /// A suite for `profile` with no way in yet, which keeps its failures in `out`.
    pub fn new(profile: Profile, out: impl Into<PathBuf>) -> Self {
        let (ways, seed, script, filters, known_failures) = Default::default();
        let (failing, time_limit, out) = (Severity::Warning, Duration::from_secs(20), out.into());
        Self {
            profile,
            ways,
            failing,
            time_limit,
            sequences: 40,
            seed,
            script,
            filters,
            shard: (1, 1),
            known_failures,
            out,
            invocation: "fsref".to_owned(),
        }
    }

    /// Reads the ids in a known-failures file. A comment begins with `#`.
    pub fn parse_known_failures(text: &str) -> BTreeSet<String> {
        let ids = text.lines().map(|line| line.split('#').next().unwrap_or_default().trim());
        ids.filter(|id| !id.is_empty()).map(str::to_owned).collect()
    }

    /// Runs the cases on the current `rayon` pool, and tells `progress` how many of how many are done.
    pub fn run(&self, progress: &(dyn Fn(u64, u64) + Sync)) -> Result<Report, Broke> {
        let needs_images = self.script.is_none()
            && self
                .ways
                .iter()
                .any(|way| matches!(way, Way::Reader(_) | Way::Checker(_) | Way::Adapter(_)));
        let images = if needs_images { Golden::all(self.profile)? } else { Vec::new() };
        let mut cases = Vec::new();
        for way in &self.ways {
            cases.extend(match way {
                Way::Writer(program) => writer::cases(self, program)?,
                Way::Reader(program) => images::reader_cases(self, program, &images)?,
                Way::Checker(program) => images::checker_cases(self, program, &images)?,
                Way::Adapter(program) => driver::adapter_cases(self, program, &images)?,
                Way::Directory(dir) => directory::cases(self, dir)?,
            });
        }
        let ids: BTreeSet<String> = cases.iter().map(Case::id).collect();
        let is_for_these_ways =
            |id: &&String| cases.iter().any(|case| id.split('/').next() == Some(case.way));
        let unknown = self
            .known_failures
            .iter()
            .filter(is_for_these_ways)
            .filter(|id| self.script.is_none() && !ids.contains(*id))
            .cloned()
            .collect();
        cases.retain(|case| {
            self.filters.is_empty() || self.filters.iter().any(|filter| case.id().contains(filter))
        });
        if cases.is_empty() {
            return Err(Invalid::new("no case matches the filter").into());
        }
        let cases: Vec<Case> = cases
            .into_iter()
            .skip(self.shard.0.saturating_sub(1))
            .step_by(self.shard.1.max(1))
            .collect();
        let (out, done) = (std::path::absolute(&self.out)?, std::sync::atomic::AtomicU64::new(0));
        let results = cases.par_iter().with_max_len(1).map(|case| {
            let result = self.judge(
                case,
                &out.join(format!("{}.{}", self.profile, case.id().replace('/', "."))),
            );
            progress(
                done.fetch_add(1, std::sync::atomic::Ordering::Relaxed) + 1,
                cases.len() as u64,
            );
            result
        });
        let results = results.collect::<Result<_, Broke>>();
        // It stays if it holds a failure.
        let _ = fs::remove_dir(&out);
        Ok(Report { format: self.profile, cases: results?, unknown_known_failures: unknown })
    }

    /// The start of a command that runs this suite again.
    fn command(&self) -> String {
        let Self { invocation, profile, failing, time_limit, .. } = self;
        format!(
            "{} conform --format {profile} --fail-on {failing} --timeout {}",
            shell_words::quote(invocation),
            time_limit.as_secs_f64()
        )
    }

    fn judge(&self, case: &Case, dir: &Path) -> Result<CaseResult, Broke> {
        if dir.exists() {
            fs::remove_dir_all(dir)?;
        }
        fs::create_dir_all(dir).map_err(|why| format!("{}: {why}", dir.display()))?;
        let (id, verdict) =
            (case.id(), (case.run)(dir).inspect_err(|_| _ = fs::remove_dir_all(dir))?);
        let is_known = self.known_failures.contains(&id);
        let mut result = CaseResult {
            id,
            about: case.about.clone(),
            status: Status::Passed,
            message: None,
            rule: None,
            kept: None,
            repeat: None,
        };
        match verdict {
            Verdict::Passed if is_known => result.status = Status::UnexpectedlyPassed,
            Verdict::Passed => {}
            Verdict::Skipped(why) => (result.status, result.message) = (Status::Skipped, Some(why)),
            Verdict::Failed(Complaint { message, rule, repeat }) => {
                let is_noted = case.is_optional && self.failing > Severity::Note;
                result.status = if is_known {
                    Status::KnownFailure
                } else if is_noted {
                    Status::Noted
                } else {
                    Status::Failed
                };
                fs::write(
                    dir.join("repeat.sh"),
                    format!(
                        "#!/bin/sh\ncd {}\n{repeat}\n",
                        shell_words::quote(&std::env::current_dir()?.to_string_lossy())
                    ),
                )?;
                fs::write(dir.join("failure.txt"), format!("{}\n{message}\n", case.about))?;
                (result.message, result.rule) = (Some(message), rule.map(|rule| rule.id));
                (result.kept, result.repeat) = (Some(dir.to_owned()), Some(repeat));
            }
        }
        if result.kept.is_none() {
            fs::remove_dir_all(dir)?;
        }
        Ok(result)
    }
}
