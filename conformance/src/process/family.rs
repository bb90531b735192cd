//! A process and all its descendants, grouped in the way of each host. Dropping a `Family` kills
//! them.

#[cfg(unix)]
pub(super) use unix::Family;
#[cfg(windows)]
pub(super) use windows::Family;

#[cfg(unix)]
mod unix {
    use std::io;
    use std::os::unix::process::CommandExt;
    use std::process::{Child, Command};

    use rustix::process::{Pid, Signal, kill_process_group};

    /// A process group, identified by its leader.
    pub struct Family(Pid);

    impl Family {
        pub fn start(command: &mut Command) -> io::Result<(Child, Self)> {
            let child = command.process_group(0).spawn()?;
            let family = Self(Pid::from_child(&child));
            Ok((child, family))
        }

        pub fn ask_to_end(&self) {
            self.signal(Signal::TERM);
        }

        fn signal(&self, signal: Signal) {
            // The call fails if all the processes have already ended.
            let _ = kill_process_group(self.0, signal);
        }
    }

    impl Drop for Family {
        fn drop(&mut self) {
            self.signal(Signal::KILL);
        }
    }
}

#[cfg(windows)]
mod windows {
    use std::io;
    use std::os::windows::io::AsRawHandle;
    use std::process::{Child, Command};

    use win32job::{ExtendedLimitInfo, Job};

    /// A job, which Windows ends when its handle is closed, even if we are killed.
    pub struct Family {
        _job: Job,
    }

    impl Family {
        pub fn start(command: &mut Command) -> io::Result<(Child, Self)> {
            let job =
                Job::create_with_limit_info(ExtendedLimitInfo::new().limit_kill_on_job_close())?;
            let mut child = command.spawn()?;
            // The child is still loading, which takes far longer than this call.
            match job.assign_process(child.as_raw_handle() as isize) {
                Err(why) if child.try_wait()?.is_none() => child.kill().and(Err(why.into())),
                _ => Ok((child, Self { _job: job })),
            }
        }

        /// Does nothing: Windows has no signal that asks a process to exit.
        pub fn ask_to_end(&self) {}
    }
}
