//! Why a file cannot be read as a list of items.

use std::io;

#[derive(Debug, thiserror::Error)]
pub enum ListError {
    /// The file is not a list in this format. The text says where, and what to do.
    #[error("{0}")]
    Malformed(String),
    #[error(transparent)]
    Io(io::Error),
}

/// A reader can fail only with an [`io::Error`], so one that finds malformed text wraps a
/// [`ListError`] in that. This unwraps it.
impl From<io::Error> for ListError {
    fn from(error: io::Error) -> Self {
        error.downcast().unwrap_or_else(Self::Io)
    }
}
