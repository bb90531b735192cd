//! The suite fails implementations that have the bugs of the formats' own tools, and passes the
//! same implementations without them.
//!
//! This program is its own implementation under test: `bites WAY PROFILE BUG ARGUMENTS...`.

mod adapter;
mod reader;
mod writer;

use std::process::ExitCode;

use fsref_conformance::suite::{Interface, Report, Status, Suite};
use fsref_conformance::{Broke, Program};
use libtest_mimic::{Arguments, Failed, Trial};

/// The way in, the profile, the bug, a case that must show it, and what the report must say.
#[rustfmt::skip]
const BUGS: &[(&str, &str, &str, &str, &str)] = &[
    ("writer", "kos", "cuts-names", "too-long-twins", "kos/duplicate-name"),
    ("writer", "kos", "question-marks", "non-ascii", "?.dat is there"),
    ("writer", "kos-upstream", "one-sector-short", "sectors-4100", "kos/volume-exceeds-image"),
    ("writer", "kos", "stray-bits", "one-file", "kos/stray-bitmap-bits"),
    ("writer", "xos-upstream", "drops-last-line", "no-final-newline", "has 4 bytes, not 7"),
    ("writer", "xos-upstream", "repeats-last-instruction", "text/program", "HALT"),
    ("writer", "xos-upstream", "cuts-string-at-comma", "program-with-comma", "/p.xsm has"),
    ("writer", "xos-upstream", "loses-65th-file", "wide-65", "did not refuse"),
    ("writer", "xos", "spills-into-swap", "two-large-files", "xos/block-in-swap"),
    ("adapter", "wlfs-upstream", "frees-neighbour", "unlink/neighbours", "wlfs/table-marks-used-cluster-free"),
    ("adapter", "wlfs-upstream", "overwrite-keeps-tail", "put/shorter", "differs from the model"),
    ("adapter", "wlfs-upstream", "short-name-looks-free", "create/short-names", "differs from the model"),
    ("adapter", "wlfs-upstream", "matches-prefix", "stat/prefix", "no such file"),
    ("adapter", "wlfs-upstream", "crashes-at-16th-entry", "create/many", "SIGABRT"),
    ("adapter", "wlfs", "overwrite-keeps-tail", "random/", "differs from the model"),
    ("writer", "exos-upstream", "no-bitmap", "basics/empty", "exos/bitmap-marks-used-cluster-free"),
    ("writer", "exos-upstream", "count-too-high", "basics/empty", "exos/cluster-count-too-high"),
    ("writer", "exos-upstream", "all-free", "basics/empty", "exos/free-count-stale"),
    ("reader", "exos-upstream", "starts-at-sector-2048", "basics/one-file", "refused a valid image"),
    ("reader", "exos", "overruns-at-second-cluster", "wide-5", "SIGABRT"),
    ("writer", "afs", "root-dhb-free", "basics/empty", "afs/bitmap-marks-used-block-free"),
    ("writer", "afs", "rbb-pointer-1", "basics/empty", "afs/rbb-pointer-wrong"),
    ("writer", "afs", "last-group-without-gbb", "sectors-614400", "afs/gbb-missing"),
    ("reader", "kos", "joins-names-blindly", "invalid-name-slash", "outside its directory"),
    ("checker", "afs", "accepts-all", "errors/bad-checksum", "accepted an image"),
];

fn main() -> ExitCode {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let done = match &arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["writer", profile, bug, dir, image, size] => {
            writer::write(profile, bug, dir.as_ref(), image.as_ref(), size)
        }
        ["reader", _, bug, image, out] => reader::read(bug, image.as_ref(), out.as_ref()),
        ["checker", _, bug, image] => reader::check(bug, image.as_ref()),
        ["adapter", _, bug] => adapter::run(bug),
        _ => {
            return libtest_mimic::run(&Arguments::from_args(), BUGS.iter().map(trial).collect())
                .exit_code();
        }
    };
    done.map_or_else(|why| (eprintln!("{why}"), ExitCode::FAILURE).1, |()| ExitCode::SUCCESS)
}

fn trial(&(way, profile, bug, case, symptom): &'static (&str, &str, &str, &str, &str)) -> Trial {
    Trial::test(format!("{way}::{profile}::{bug}"), move || {
        let (faulty, sound) = (judge(way, profile, bug, case)?, judge(way, profile, "none", case)?);
        let mut failures = faulty
            .cases
            .iter()
            .filter(|case| case.status == Status::Failed)
            .filter_map(|case| case.message.as_ref());
        let is_short = |message: &String| case != "random/" || message.lines().count() < 12;
        match (
            failures.any(|message| message.contains(symptom) && is_short(message)),
            sound.passed(),
        ) {
            (true, true) => Ok(()),
            (false, _) => Err(Failed::from(format!("nothing says {symptom:?}:\n{faulty}"))),
            (_, false) => Err(Failed::from(format!("the sound one is accused:\n{sound}"))),
        }
    })
}

fn judge(way: &str, profile: &str, bug: &str, case: &str) -> Result<Report, Broke> {
    let (way_in, placeholders): (fn(Program) -> Interface, &[&str]) = match way {
        "writer" => (Interface::Writer, &["{dir}", "{image}", "{size}"]),
        "reader" => (Interface::Reader, &["{image}", "{out}"]),
        "checker" => (Interface::Checker, &["{image}"]),
        _ => (Interface::Adapter, &[]),
    };
    let (own_path, out) =
        (std::env::current_exe()?.to_string_lossy().into_owned(), tempfile::tempdir()?);
    let words = [&[own_path.as_str(), way, profile, bug], placeholders].concat();
    let mut suite = Suite::new(profile.parse()?, out.path());
    suite.interfaces.push(way_in(Program::new(words.into_iter().map(str::to_owned).collect())?));
    (suite.filters, suite.sequences) = (vec![case.to_owned()], 8);
    suite.run(&|_, _| ())
}
