//! Programs to score `fsref conform` against: for each format a sound reader, lister, writer,
//! checker and driver, and bugs that can be switched on in them one at a time.
//!
//! Nothing here uses fsref's own crates. Each format has a folder, whose `bugs.rs` declares its
//! bugs. Those that lie in code which the formats share are declared in `shared_bugs.rs`.

#[macro_use]
mod bug;
#[macro_use]
mod field;

mod adapter;
mod afs;
mod disk;
mod error;
mod exos;
mod extract;
mod kos;
mod listing;
mod profile;
mod runs;
mod shared_bugs;
mod source;
mod time;
mod volume;
mod wlfs;
mod xos;

use std::path::Path;
use std::process::ExitCode;

use bug::Way;
use disk::Disk;
use error::Result;
use profile::Profile;
use source::Source;

const USAGE: &str = "\
usage: fsref-faulty reader PROFILE BUG IMAGE OFFSET OUT
       fsref-faulty lister PROFILE BUG IMAGE OFFSET
       fsref-faulty writer PROFILE BUG DIR IMAGE SIZE
       fsref-faulty checker PROFILE BUG IMAGE OFFSET
       fsref-faulty adapter PROFILE BUG
       fsref-faulty list";

fn main() -> ExitCode {
    let arguments: Vec<String> =
        std::env::args_os().skip(1).map(|word| word.to_string_lossy().into_owned()).collect();
    let arguments: Vec<&str> = arguments.iter().map(String::as_str).collect();
    match run(&arguments) {
        Some(Ok(())) => ExitCode::SUCCESS,
        Some(Err(error)) => {
            eprintln!("fsref-faulty: {error}");
            ExitCode::from(1)
        }
        None => {
            eprintln!("{USAGE}\n`list` names every PROFILE and BUG.");
            ExitCode::from(2)
        }
    }
}

/// Runs a command, or gives `None` if the arguments make none.
fn run(arguments: &[&str]) -> Option<Result<()>> {
    let [way, profile, bug, rest @ ..] = arguments else {
        return (arguments == ["list"]).then(bug::list);
    };
    let way = Way::ALL.into_iter().find(|known| known.name() == *way)?;
    let profile = Profile::ALL.into_iter().find(|known| known.name() == *profile)?;
    bug::switch_on(way, profile, bug)?;
    Some(match (way, rest) {
        (Way::Reader, [image, offset, out]) => read(profile, image, offset.parse().ok()?, out),
        (Way::Lister, [image, offset]) => list(profile, image, offset.parse().ok()?),
        (Way::Writer, [dir, image, size]) => write(profile, dir, image, size.parse().ok()?),
        (Way::Checker, [image, offset]) => check(profile, image, offset.parse().ok()?),
        (Way::Adapter, []) => adapter::serve(profile),
        _ => return None,
    })
}

fn read(profile: Profile, image: &str, offset: u64, out: &str) -> Result<()> {
    extract::extract(&*profile.open(Disk::open(image, offset)?)?, Path::new(out))
}

fn list(profile: Profile, image: &str, offset: u64) -> Result<()> {
    listing::print(&*profile.open(Disk::open(image, offset)?)?, profile, offset)
}

fn write(profile: Profile, dir: &str, image: &str, size: u64) -> Result<()> {
    // Scanning changes the working directory, so the image is opened first.
    let disk = Disk::create(image, size)?;
    profile.write(disk, &Source::scan(Path::new(dir))?)
}

fn check(profile: Profile, image: &str, offset: u64) -> Result<()> {
    profile.check(Disk::open(image, offset)?)
}
