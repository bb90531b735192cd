//! Process groups, so that a program leaves nothing running.

use std::collections::BTreeMap;
use std::io;
use std::path::Path;
use std::process::{Child, Command, ExitStatus};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use super::family::Family;

/// The running groups, keyed by the ID of their first process.
static GROUPS: Mutex<BTreeMap<u32, Family>> = Mutex::new(BTreeMap::new());

/// A child process and its descendants. Dropping the group kills them.
pub(crate) struct Group(pub Child);

impl Group {
    pub fn spawn(command: &mut Command) -> io::Result<Self> {
        let mut groups = GROUPS.lock().unwrap_or_else(PoisonError::into_inner);
        let (child, family) = Family::start(command).map_err(|why| {
            io::Error::new(
                why.kind(),
                format!("{}: {why}", Path::new(command.get_program()).display()),
            )
        })?;
        groups.insert(child.id(), family);
        Ok(Self(child))
    }

    /// Sends the group the signal that asks a program to exit, if the host has one.
    pub fn ask_to_end(&self) {
        let groups = GROUPS.lock().unwrap_or_else(PoisonError::into_inner);
        groups.get(&self.0.id()).inspect(|family| family.ask_to_end());
    }

    /// Waits for the child. `None` if it is still running after `limit`, or once `give_up` is true.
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
        GROUPS.lock().unwrap_or_else(PoisonError::into_inner).remove(&self.0.id());
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

/// Ends every group. The lock stays held, so that no further one can start.
pub(crate) fn stop_all() {
    let mut groups = GROUPS.lock().unwrap_or_else(PoisonError::into_inner);
    groups.clear();
    std::mem::forget(groups);
}
