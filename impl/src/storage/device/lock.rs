//! Locking between the processes that use one image.
//!
//! There are two advisory locks. A writer holds the *turn* for as long as it has the image open, so
//! that what it remembers stays true. The *content* lock is shared by readers for as long as they
//! read, and a writer holds it only during each change. So an idle mount can be read.

use std::fs::{File, Metadata, TryLockError};
use std::io;
use std::path::Path;
use std::time::{Duration, Instant};

/// A wait shorter than this is not reported.
const SILENT_WAIT: Duration = Duration::from_secs(2);
const LONGEST_PAUSE: Duration = Duration::from_millis(20);

/// The time to wait for other processes that use an image. The default is not to wait.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Wait {
    /// The timeout, after which the wait ends in an error.
    pub limit: Duration,
    /// Called with the reason for waiting, once the wait has taken two seconds.
    pub on_long_wait: Option<fn(&str)>,
}

impl Wait {
    /// A silent wait of at most `limit`.
    pub fn up_to(limit: Duration) -> Self {
        Self { limit, on_long_wait: None }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Lock {
    Turn,
    Reading,
    Changing,
}

impl Lock {
    /// Takes the lock. A timeout is [`io::ErrorKind::ResourceBusy`].
    pub fn take(self, file: &File, wait: Wait) -> io::Result<()> {
        let (start, mut pause, mut on_long_wait) =
            (Instant::now(), Duration::from_micros(200), wait.on_long_wait);
        while !self.try_take(file)? {
            if start.elapsed() >= wait.limit {
                let why = format!("{}; gave up after {:?}", self.obstacle(file), wait.limit);
                return Err(io::Error::new(io::ErrorKind::ResourceBusy, why));
            }
            if let Some(on_long_wait) = on_long_wait.take_if(|_| start.elapsed() >= SILENT_WAIT) {
                on_long_wait(&format!("waiting up to {:?}: {}", wait.limit, self.obstacle(file)));
            }
            std::thread::sleep(pause);
            pause = LONGEST_PAUSE.min(pause * 2);
        }
        Ok(())
    }

    pub fn release(self, file: &File) {
        let _ = match self {
            Self::Turn => file.unlock(),
            Self::Reading | Self::Changing => content::set(file, None).map(drop),
        };
    }

    fn try_take(self, file: &File) -> io::Result<bool> {
        if self != Self::Turn {
            return content::set(file, Some(self));
        }
        match file.try_lock() {
            Ok(()) => Ok(true),
            Err(TryLockError::WouldBlock) => Ok(false),
            Err(TryLockError::Error(error)) => Err(error),
        }
    }

    fn obstacle(self, file: &File) -> String {
        let what = match self {
            Self::Turn => "another process has the image open for writing",
            Self::Reading => "another process is changing the image",
            Self::Changing => "another process is reading the image",
        };
        match content::holder(file, self) {
            Some(holder) => format!("{what} ({holder})"),
            None => what.to_owned(),
        }
    }
}

/// Keeps the kernel and other programs from using a block device, or refuses one that they use.
/// They know nothing of our locks.
#[cfg(target_os = "linux")]
pub(super) fn claim(path: &Path, found: &Metadata) -> io::Result<Option<File>> {
    use std::os::unix::fs::{FileTypeExt, OpenOptionsExt};
    /// A writer that was killed gives up its turn a moment before its claim.
    const ATTEMPTS: u32 = 10;
    if !found.file_type().is_block_device() {
        return Ok(None);
    }
    for _ in 0..ATTEMPTS {
        match File::options().read(true).custom_flags(nix::libc::O_EXCL).open(path) {
            Err(error) if error.kind() == io::ErrorKind::ResourceBusy => {
                std::thread::sleep(LONGEST_PAUSE)
            }
            opened => return opened.map(Some),
        }
    }
    Err(io::Error::other(
        "the device is in use: it or one of its partitions is mounted, is swap space, \
         or is held by LVM, RAID or another program",
    ))
}

/// Other hosts themselves refuse to open a mounted device for writing.
#[cfg(not(target_os = "linux"))]
pub(super) fn claim(_: &Path, _: &Metadata) -> io::Result<Option<File>> {
    Ok(None)
}

/// The content lock is a record lock of the open file, which is apart from the turn's `flock`.
#[cfg(target_os = "linux")]
mod content {
    use std::fs::{self, File};
    use std::io;
    use std::os::unix::fs::MetadataExt;

    use fsref_spec::text::escape;
    use nix::errno::Errno;
    use nix::fcntl::{FcntlArg, fcntl};
    use nix::libc;

    use super::Lock;

    /// Takes or releases the content lock. True on success.
    pub fn set(file: &File, lock: Option<Lock>) -> io::Result<bool> {
        let kind = match lock {
            Some(Lock::Reading) => libc::F_RDLCK,
            Some(_) => libc::F_WRLCK,
            None => libc::F_UNLCK,
        };
        // Byte 0 alone, since QEMU locks others of an image that it runs on.
        let range = libc::flock { l_type: kind as _, l_whence: 0, l_start: 0, l_len: 1, l_pid: 0 };
        match fcntl(file, FcntlArg::F_OFD_SETLK(&range)) {
            Ok(_) => Ok(true),
            Err(Errno::EAGAIN | Errno::EACCES) => Ok(false),
            // No writer gets its turn on a filesystem without locks, so readers need none.
            Err(Errno::ENOLCK | Errno::EOPNOTSUPP | Errno::EINVAL) => Ok(true),
            Err(errno) => Err(errno.into()),
        }
    }

    /// The id and command line of another process whose lock blocks `wanted`.
    pub fn holder(file: &File, wanted: Lock) -> Option<String> {
        let found = file.metadata().ok()?;
        let (major, minor) = (rustix::fs::major(found.dev()), rustix::fs::minor(found.dev()));
        let image = format!(" {major:02x}:{minor:02x}:{} ", found.ino());
        let kind = if wanted == Lock::Turn { "FLOCK" } else { "OFDLCK" };
        let holds = |process: &u32| {
            let descriptors = fs::read_dir(format!("/proc/{process}/fdinfo")).into_iter().flatten();
            descriptors
                .filter_map(|entry| fs::read_to_string(entry.ok()?.path()).ok())
                .any(|info| info.lines().any(|line| line.contains(kind) && line.contains(&image)))
        };
        let process = fs::read_dir("/proc")
            .ok()?
            .filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok())
            .filter(|&process| process != std::process::id())
            .find(holds)?;
        let command = fs::read(format!("/proc/{process}/cmdline")).ok()?;
        let words: Vec<String> = command.split(|&byte| byte == 0).map(escape).collect();
        Some(format!("process {process}: {}", words.join(" ").trim_end()))
    }
}

/// With only one lock to be had, a reader waits until the writer has closed the image.
#[cfg(not(target_os = "linux"))]
mod content {
    use std::fs::{File, TryLockError};
    use std::io;

    use super::Lock;

    pub fn set(file: &File, lock: Option<Lock>) -> io::Result<bool> {
        match lock.filter(|&lock| lock == Lock::Reading).map(|_| file.try_lock_shared()) {
            None | Some(Ok(())) => Ok(true),
            Some(Err(TryLockError::WouldBlock)) => Ok(false),
            Some(Err(TryLockError::Error(error))) => Err(error),
        }
    }

    pub fn holder(_: &File, _: Lock) -> Option<String> {
        None
    }
}
