//! The errno for each of our errors.

use fsref_impl::Error;
use fsref_spec::Refusal;
use fuser::Errno;

use crate::failure::warn;

/// Where the errno does not tell the cause, the error goes to standard error too.
pub fn errno(error: Error) -> Errno {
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
        Some(Refusal::WrongKey) => return Errno::from_i32(rustix::io::Errno::NOKEY.raw_os_error()),
        Some(Refusal::IntoItself | Refusal::InvalidName | Refusal::InvalidValue) => Errno::EINVAL,
        Some(_) => Errno::EPERM,
        None if matches!(error, Error::Invalid(_)) => Errno::EINVAL,
        None if matches!(error, Error::Busy(_)) => Errno::EBUSY,
        None => Errno::EIO,
    };
    warn(error);
    unclear
}
