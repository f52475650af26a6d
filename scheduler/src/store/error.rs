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
    /// What is read is not what was written.
    #[error("{0}")]
    Damaged(String),
}

impl From<Error> for std::io::Error {
    fn from(error: Error) -> Self {
        match error {
            Error::Damaged(_) => Self::new(std::io::ErrorKind::InvalidData, error),
            _ => Self::other(error),
        }
    }
}
