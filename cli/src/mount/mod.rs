//! A volume as a FUSE filesystem. The image is clean between any two requests.

mod attributes;
pub mod background;
mod entries;
mod errno;
mod files;
mod inodes;
mod mount_point;
pub mod mount_table;
mod open_files;
mod protection;
mod requests;
mod spool;
mod syncing;
mod text;

use std::io;
use std::path::Path;
use std::sync::PoisonError;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::time::Duration;

pub use files::Files;
use fuser::{Config, MountOption, Session};
use mount_point::{MountPoint, Standing};
use requests::{Requests, Shared};

use crate::failure::{Failure, Result, Status, warn};
use crate::output::shown;

/// The longest that a write to a file that stays open waits for its sync.
const SYNC_INTERVAL: Duration = Duration::from_secs(1);

enum End {
    Signal,
    Unmounted(io::Result<()>),
}

/// Serves `files` on `dir` until it is unmounted or a signal comes.
pub fn serve(files: Files, image: &Path, dir: &Path, read_only: bool) -> Result {
    let fail = |why: &dyn std::fmt::Display| {
        Failure::usage(format!("cannot mount on {}: {why}", shown(dir)))
    };
    let mut point = MountPoint::reserve(dir).map_err(|why| fail(&why))?;
    let (ended, end) = mpsc::channel();
    let interrupted = ended.clone();
    crate::signals::on_signal(move |_| _ = interrupted.send(End::Signal))?;

    let mut config = Config::default();
    config.mount_options = vec![
        MountOption::FSName(mount_table::SOURCE.to_owned()),
        if read_only { MountOption::RO } else { MountOption::RW },
    ];
    let (requests, files) = Requests::new(files);
    let mut session = Session::new(requests, dir, &config).map_err(|why| fail(&why))?;
    point.note_mounted();
    let mut unmounter = session.unmount_callable();
    std::thread::spawn(move || ended.send(End::Unmounted(session.run())));
    let ready = if background::is_server() {
        background::detach()
    } else {
        warn(format_args!(
            "{} is mounted on {}; to stop, press Ctrl-C or unmount it",
            shown(image),
            shown(dir)
        ));
        Ok(())
    };

    let served = ready.and_then(|()| sync_until(&end, &files, &point));
    let unmounted = match point.standing() {
        Standing::Alone => unmounter.unmount(),
        Standing::Detached => Ok(()),
        Standing::Under(other) => Err(io::Error::other(format!(
            "it is left as a dead mount; unmount {} first, and then this directory",
            shown(&other)
        ))),
    };
    // A file may still be open. Taking the volume waits for the request at hand and fails later ones.
    let files = files.lock().unwrap_or_else(PoisonError::into_inner).take();
    let stored = files.map_or(Ok(()), Files::close);
    served.and(unmounted).map_err(|why| Failure::fault(format!("{}: {why}", shown(dir))))?;
    Ok(stored.map(|()| Status::Fine)?)
}

/// Syncs now and then, until the mount's `end`. After one signal it still waits for any mount that
/// lies on ours, which our unmount would take away.
fn sync_until(end: &Receiver<End>, files: &Shared, point: &MountPoint) -> io::Result<()> {
    let mut is_ending = false;
    loop {
        let is_first_signal = match end.recv_timeout(SYNC_INTERVAL) {
            Ok(End::Unmounted(served)) => return served,
            Ok(End::Signal) if !is_ending => true,
            Ok(End::Signal) | Err(RecvTimeoutError::Disconnected) => return Ok(()),
            Err(RecvTimeoutError::Timeout) => false,
        };
        is_ending |= is_first_signal;
        if is_ending {
            let Standing::Under(other) = point.standing() else { return Ok(()) };
            if is_first_signal {
                warn(format_args!(
                    "waiting to exit until the other mount on {} is unmounted",
                    shown(&other)
                ));
            }
        }
        if let Some(files) = &mut *files.lock().unwrap_or_else(PoisonError::into_inner) {
            files.sync_pending();
        }
    }
}
