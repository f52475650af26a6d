//! Why a plan could not do what the scheduler asked.

use std::io;

/// The failure of a [`Plan`](crate::Plan)'s method.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The job cannot go on, for a cause that its user should read.
    #[error("{0}")]
    Failed(String),
    /// The job has its result, but that fails a check which the job asked for. Only `conclude` gives this.
    #[error("{cause}")]
    FailedCheck {
        cause: String,
        result: Box<serde_json::Value>,
    },
    /// The store, a disk or a connection failed.
    #[error(transparent)]
    Io(#[from] io::Error),
}

impl Error {
    /// Whether stored data cannot be read, so that trying again will not help.
    pub fn is_damage(&self) -> bool {
        matches!(self, Self::Io(error) if error.kind() == io::ErrorKind::InvalidData)
    }
}

impl From<serde_json::Error> for Error {
    fn from(error: serde_json::Error) -> Self {
        Self::Io(error.into())
    }
}
