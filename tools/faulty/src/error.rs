//! The two ways in which anything here goes wrong.

use std::fmt;

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Debug)]
pub enum Error {
    /// The request cannot be met, for a reason that the adapter protocol has a name for.
    Refused(&'static str),
    /// The volume is damaged, or the host failed.
    Failed(String),
}

pub const NO_SPACE: &str = "no-space";

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Error::Refused(reason) => write!(f, "refused: {reason}"),
            Error::Failed(what) => f.write_str(what),
        }
    }
}

impl From<std::io::Error> for Error {
    fn from(error: std::io::Error) -> Error {
        Error::Failed(error.to_string())
    }
}

pub fn failed(what: &str) -> Error {
    Error::Failed(what.to_owned())
}

/// Fails with `otherwise` unless the condition holds.
pub fn ensure(condition: bool, otherwise: &str) -> Result<()> {
    if condition { Ok(()) } else { Err(failed(otherwise)) }
}

pub fn refuse_if(condition: bool, reason: &'static str) -> Result<()> {
    if condition { Err(Error::Refused(reason)) } else { Ok(()) }
}
