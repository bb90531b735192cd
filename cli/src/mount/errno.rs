//! Why a request fails, and the errno for each cause.

use std::io::{self, ErrorKind};

use fsref_impl::Error;
use fsref_spec::{Invalid, Refusal};
use fuser::Errno;

use crate::failure::warn;

pub type Result<T> = std::result::Result<T, Fault>;

#[derive(Debug)]
pub enum Fault {
    New(Error),
    /// An error whose cause has been reported, or needs no words.
    Known(Errno),
}

impl Fault {
    /// Returns the errno. If the errno does not explain the cause, also prints the error to
    /// standard error.
    pub fn report(self) -> Errno {
        let error = match self {
            Self::New(error) => error,
            Self::Known(errno) => return errno,
        };
        let unclear = match error.refusal() {
            Some(Refusal::NotFound) => return Errno::ENOENT,
            Some(Refusal::NotADirectory) => return Errno::ENOTDIR,
            Some(Refusal::IsADirectory) => return Errno::EISDIR,
            Some(Refusal::AlreadyExists) => return Errno::EEXIST,
            Some(Refusal::NotEmpty) => return Errno::ENOTEMPTY,
            Some(Refusal::IsRoot) => return Errno::EBUSY,
            Some(Refusal::NameTooLong) => return Errno::ENAMETOOLONG,
            Some(Refusal::TooLarge) => return Errno::EFBIG,
            Some(Refusal::NoSpace) => return Errno::ENOSPC,
            Some(Refusal::QuotaExceeded) => return Errno::EDQUOT,
            Some(Refusal::ReadOnly | Refusal::AccessDenied) => return Errno::EACCES,
            Some(Refusal::WrongKey) => {
                return Errno::from_i32(rustix::io::Errno::NOKEY.raw_os_error());
            }
            Some(Refusal::IntoItself | Refusal::InvalidName | Refusal::InvalidValue) => {
                Errno::EINVAL
            }
            Some(_) => Errno::EPERM,
            None => match &error {
                Error::Invalid(_) => Errno::EINVAL,
                Error::Busy(_) => Errno::EBUSY,
                Error::Io(why) | Error::Stream(why) if is_host_full(why) => Errno::ENOSPC,
                _ => Errno::EIO,
            },
        };
        warn(error);
        unclear
    }
}

fn is_host_full(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::StorageFull | ErrorKind::QuotaExceeded)
}

impl From<Error> for Fault {
    fn from(error: Error) -> Self {
        Self::New(error)
    }
}

impl From<Refusal> for Fault {
    fn from(refusal: Refusal) -> Self {
        Self::New(refusal.into())
    }
}

impl From<Invalid> for Fault {
    fn from(why: Invalid) -> Self {
        Self::New(why.into())
    }
}
