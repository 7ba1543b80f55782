//! Exit codes, and errors that carry one.

use std::fmt::Display;

use regrow::ErrorKind;

/// The end of `--help`.
pub const HELP: &str = "\
Exit codes:
  0  success
  1  a file could not be read or written, or is in the way
  2  the arguments or the profile are wrong
  3  damage was found, and is left, that a repair can mend
  4  too much is lost to recover the data
  5  the manifest is missing, damaged or of a later version
  6  nothing vouches for the files, so they may be wrong";

#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Status {
    Ok = 0,
    Failed = 1,
    Usage = 2,
    Damaged = 3,
    Unrecoverable = 4,
    BadManifest = 5,
    Unchecked = 6,
}

#[derive(Debug, thiserror::Error)]
#[error("{1}")]
struct Failure(Status, String);

impl Status {
    pub fn error(self, message: impl Display) -> anyhow::Error {
        Failure(self, message.to_string()).into()
    }

    pub fn of(error: &anyhow::Error) -> Self {
        if let Some(Failure(status, _)) = error.downcast_ref() {
            return *status;
        }
        match error.downcast_ref().map(regrow::Error::kind) {
            None | Some(ErrorKind::NoMemory | ErrorKind::Internal) => Self::Failed,
            Some(ErrorKind::Unrecoverable) => Self::Unrecoverable,
            Some(_) => Self::Usage,
        }
    }
}
