//! Names of things. Each is safe as one segment of a URL or of a file's path.

use std::{fmt, str::FromStr};

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

const MAX_LENGTH: usize = 128;

/// Text that cannot be an id.
#[derive(Debug, thiserror::Error)]
#[error(
    "{text:?} is not a valid {kind}: use 1 to {MAX_LENGTH} letters, digits, '.', '_', ':', '@' and '-', \
     starting with a letter, a digit or '_'"
)]
pub struct InvalidId {
    kind: &'static str,
    text: String,
}

fn check(kind: &'static str, text: String) -> Result<String, InvalidId> {
    let has_valid_start = text.starts_with(|c: char| c.is_ascii_alphanumeric() || c == '_');
    let has_valid_characters = text
        .chars()
        .all(|c| c.is_ascii_alphanumeric() || "._:@-".contains(c));
    if has_valid_start && has_valid_characters && text.len() <= MAX_LENGTH {
        Ok(text)
    } else {
        Err(InvalidId {
            kind,
            text: text.chars().take(MAX_LENGTH).collect(),
        })
    }
}

macro_rules! ids {
    ($($(#[$doc:meta])* $name:ident = $kind:literal;)*) => {$(
        $(#[$doc])*
        #[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, ToSchema)]
        #[serde(try_from = "String")]
        #[schema(pattern = "^[A-Za-z0-9_][A-Za-z0-9._:@-]{0,127}$")]
        pub struct $name(String);

        impl $name {
            /// A new UUID. Later ones sort later, which keeps an index of them compact.
            pub fn random() -> Self {
                Self(uuid::Uuid::now_v7().to_string())
            }

            pub fn as_str(&self) -> &str {
                &self.0
            }
        }

        impl TryFrom<String> for $name {
            type Error = InvalidId;
            fn try_from(text: String) -> Result<Self, InvalidId> {
                check($kind, text).map(Self)
            }
        }

        impl FromStr for $name {
            type Err = InvalidId;
            fn from_str(text: &str) -> Result<Self, InvalidId> {
                text.to_owned().try_into()
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(&self.0)
            }
        }
    )*};
}

ids! {
    /// Names a job: a UUID, unless its user chose another.
    JobId = "job id";
    /// Names one registration of a worker.
    WorkerId = "worker id";
    /// Names one lease of some items. Items that are leased again get a new one.
    ChunkId = "chunk id";
    /// Names a file that was sent to the scheduler.
    UploadId = "upload id";
    /// Names one run of a graph of jobs.
    PipelineId = "pipeline id";
    /// Names a cron schedule.
    ScheduleId = "schedule id";
    /// Names a token without giving it away.
    TokenId = "token id";
    /// Names a user.
    UserName = "user name";
}

/// A chunk's number is below this, so that its id has room for its term.
const CHUNK_NUMBERS: u64 = 100_000_000_000;

/// What a [`ChunkId`] is made of.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ChunkIdParts {
    /// The job's serial number.
    pub job: u64,
    /// Counts from 0 within the job. A restore sets this count back.
    pub number: u64,
    /// The random number of the term that made the lease, up to [`ChunkId::MAX_TERM`]. It tells apart chunks
    /// that a restore has given the same number.
    pub term: u32,
}

impl ChunkId {
    pub const MAX_TERM: u32 = (u64::MAX / CHUNK_NUMBERS) as u32 - 1;

    /// Released workers read an id as two 64-bit numbers, and tell jobs apart by the first. So the term and the
    /// chunk's number share the second.
    pub fn new(parts: ChunkIdParts) -> Self {
        let term_and_number = u64::from(parts.term) * CHUNK_NUMBERS + parts.number;
        Self(format!("{}-{term_and_number}", parts.job))
    }

    /// The argument of [`ChunkId::new`], if it made this id.
    pub fn parts(&self) -> Option<ChunkIdParts> {
        let (job, term_and_number) = self.0.split_once('-')?;
        let term_and_number: u64 = term_and_number.parse().ok()?;
        Some(ChunkIdParts {
            job: job.parse().ok()?,
            number: term_and_number % CHUNK_NUMBERS,
            term: (term_and_number / CHUNK_NUMBERS) as u32,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_chunk_id_gives_its_parts_back_and_a_released_one_has_term_zero() {
        let largest = ChunkIdParts {
            job: u64::MAX,
            number: CHUNK_NUMBERS - 1,
            term: ChunkId::MAX_TERM,
        };
        assert_eq!(ChunkId::new(largest).parts(), Some(largest));

        let released = ChunkIdParts {
            job: 7,
            number: 41,
            term: 0,
        };
        assert_eq!(ChunkId::new(released).as_str(), "7-41");
    }

    #[test]
    fn an_id_cannot_leave_its_path_segment_or_become_a_flag() {
        for text in [
            "",
            ".",
            "..",
            "a/b",
            "a b",
            "-rf",
            "a?b",
            "é",
            &"x".repeat(129),
        ] {
            assert!(text.parse::<JobId>().is_err(), "{text:?}");
        }
        assert!("nightly_2027-01-01T09:00".parse::<JobId>().is_ok());
    }
}
