//! A volume as a FUSE filesystem. Each request is one transaction of the volume, so the image is
//! clean between any two.

mod attributes;
pub mod background;
mod errno;
mod files;
mod inodes;
mod requests;

use std::path::Path;
use std::sync::{PoisonError, mpsc};

pub use files::Files;
use fuser::{Config, MountOption, Session};
use requests::Requests;

use crate::failure::{Failure, Result, Status, warn};
use crate::output::shown;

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

    let served = ready.and_then(|()| end.recv().unwrap_or(Ok(()))).and(unmounter.unmount());
    // A file may still be open. Taking the volume waits for the request at hand and fails later ones.
    let files = files.lock().unwrap_or_else(PoisonError::into_inner).take();
    let stored = files.map_or(Ok(()), Files::close);
    served.map_err(|why| Failure::fault(format!("{}: {why}", shown(dir))))?;
    Ok(stored.map(|()| Status::Fine)?)
}

fn ensure_mountable(dir: &Path) -> std::io::Result<()> {
    let why = if !std::fs::metadata(dir)?.is_dir() {
        "it is not a directory"
    } else if std::env::temp_dir().starts_with(dir.canonicalize()?) {
        "it holds the directory for temporary files, which the mount itself needs"
    } else if !Path::new("/dev/fuse").exists() {
        "there is no /dev/fuse"
    } else {
        return Ok(());
    };
    Err(std::io::Error::other(why))
}
