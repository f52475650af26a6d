//! What can go wrong in the store.

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// Trying again may help: the server is away, or the disk is full.
    #[error("{0}")]
    Failed(String),
    /// Trying again will not help.
    #[error("{0}")]
    Unusable(String),
}

impl From<Error> for std::io::Error {
    fn from(error: Error) -> Self {
        Self::other(error)
    }
}
