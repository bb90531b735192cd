//! A volume as a FUSE filesystem. Each request is one transaction of the volume, so the image is
//! clean between any two.

mod attributes;
pub mod background;
mod errno;
mod files;
mod inodes;
mod requests;

use std::io;
use std::path::Path;
use std::sync::PoisonError;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::time::Duration;

pub use files::Files;
use fuser::{Config, MountOption, Session};
use requests::{Requests, Shared};

use crate::failure::{Failure, Result, Status, warn};
use crate::output::shown;

/// The longest that a new file waits for its sync.
const SYNC_INTERVAL: Duration = Duration::from_secs(1);

/// Serves `files` on `dir` until it is unmounted or a signal comes.
pub fn serve(files: Files, image: &Path, dir: &Path, read_only: bool) -> Result {
    let fail = |why: &dyn std::fmt::Display| {
        Failure::usage(format!("cannot mount on {}: {why}", shown(dir)))
    };
    ensure_mountable(dir).map_err(|why| fail(&why))?;
    let (ended, end) = mpsc::channel();
    let interrupted = ended.clone();
    crate::signals::on_signal(move |_| _ = interrupted.send(Ok(())))?;

    let mut config = Config::default();
    config.mount_options = vec![
        MountOption::FSName("fsref".to_owned()),
        if read_only { MountOption::RO } else { MountOption::RW },
    ];
    let (requests, files) = Requests::new(files);
    let mut session = Session::new(requests, dir, &config).map_err(|why| fail(&why))?;
    let mut unmounter = session.unmount_callable();
    std::thread::spawn(move || ended.send(session.run()));
    let ready = if background::is_server() {
        background::detach()
    } else {
        warn(format_args!(
            "{} is mounted on {}; Ctrl-C or an unmount ends it",
            shown(image),
            shown(dir)
        ));
        Ok(())
    };

    let served = ready.and_then(|()| sync_until(&end, &files)).and(unmounter.unmount());
    // A file may still be open. Taking the volume waits for the request at hand and fails later ones.
    let files = files.lock().unwrap_or_else(PoisonError::into_inner).take();
    let stored = files.map_or(Ok(()), Files::close);
    served.map_err(|why| Failure::fault(format!("{}: {why}", shown(dir))))?;
    Ok(stored.map(|()| Status::Fine)?)
}

/// Syncs now and then, until the mount's `end` is told.
fn sync_until(end: &Receiver<io::Result<()>>, files: &Shared) -> io::Result<()> {
    loop {
        match end.recv_timeout(SYNC_INTERVAL) {
            Err(RecvTimeoutError::Timeout) => {}
            ended => return ended.unwrap_or(Ok(())),
        }
        // After a failure the volume fails each write and sync, which is how users hear of it.
        if let Some(files) = &mut *files.lock().unwrap_or_else(PoisonError::into_inner) {
            let _ = files.volume.sync();
        }
    }
}

fn ensure_mountable(dir: &Path) -> io::Result<()> {
    let why = if !std::fs::metadata(dir)?.is_dir() {
        "it is not a directory"
    } else if std::env::temp_dir().starts_with(dir.canonicalize()?) {
        "it holds the directory for temporary files, which the mount itself needs"
    } else if !Path::new("/dev/fuse").exists() {
        "there is no /dev/fuse"
    } else {
        return Ok(());
    };
    Err(io::Error::other(why))
}
