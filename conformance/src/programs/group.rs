//! Process groups, so that a program leaves nothing running.

use std::collections::BTreeSet;
use std::io;
use std::path::Path;
use std::process::{Child, Command, ExitStatus};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

/// The process groups that are running.
static GROUPS: Mutex<BTreeSet<u32>> = Mutex::new(BTreeSet::new());

/// A child and all that it starts, which end when this is dropped.
pub(crate) struct Group(pub Child);

impl Group {
    pub fn spawn(command: &mut Command) -> io::Result<Self> {
        #[cfg(unix)]
        std::os::unix::process::CommandExt::process_group(command, 0);
        let mut groups = GROUPS.lock().unwrap_or_else(PoisonError::into_inner);
        let child = command.spawn().map_err(|why| {
            io::Error::new(
                why.kind(),
                format!("{}: {why}", Path::new(command.get_program()).display()),
            )
        })?;
        groups.insert(child.id());
        Ok(Self(child))
    }

    /// Sends them all the signal by which a program is told to exit, where there is one.
    pub fn ask_to_end(&self) {
        #[cfg(unix)]
        signal_group(self.0.id(), rustix::process::Signal::TERM);
    }

    /// `None` if it is still running after `limit`, or once `give_up` says so.
    pub fn wait(
        &mut self,
        limit: Duration,
        give_up: impl Fn() -> bool,
    ) -> io::Result<Option<ExitStatus>> {
        let start = Instant::now();
        loop {
            match self.0.try_wait()? {
                None if start.elapsed() < limit && !give_up() => {
                    std::thread::sleep(
                        (start.elapsed() / 8)
                            .clamp(Duration::from_micros(100), Duration::from_millis(5)),
                    );
                }
                status => return Ok(status),
            }
        }
    }
}

impl Drop for Group {
    fn drop(&mut self) {
        kill_group(self.0.id());
        let _ = self.0.kill().and_then(|()| self.0.wait());
        GROUPS.lock().unwrap_or_else(PoisonError::into_inner).remove(&self.0.id());
    }
}

/// Ends every program that is running, and keeps any more from starting. For a signal handler
/// that is about to exit: the programs are in process groups of their own, which Ctrl-C misses.
pub fn stop_all_programs() {
    let groups = GROUPS.lock().unwrap_or_else(PoisonError::into_inner);
    groups.iter().copied().for_each(kill_group);
    crate::trace::remove_all_taps();
    std::mem::forget(groups);
}

#[cfg(unix)]
fn kill_group(leader: u32) {
    signal_group(leader, rustix::process::Signal::KILL);
}

#[cfg(unix)]
fn signal_group(leader: u32, signal: rustix::process::Signal) {
    if let Some(group) = i32::try_from(leader).ok().and_then(rustix::process::Pid::from_raw) {
        // It fails if they have all ended already.
        let _ = rustix::process::kill_process_group(group, signal);
    }
}

#[cfg(not(unix))]
fn kill_group(_: u32) {}
