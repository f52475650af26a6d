//! The streams of records that a walk keeps, and how their records are written and read.

use std::{io, ops::Range};

use paceline_workload::{Host, WHOLE_STREAM, records};
use serde::{Serialize, de::DeserializeOwned};

use crate::packed::{pack, unpack};

/// A unit that is not done, at its number.
pub const UNITS: &str = "units";
/// A directory that has unfinished units under it.
pub const OPEN_DIRECTORIES: &str = "open_directories";
/// An owner's largest files, at the owner's id.
pub const LARGEST_FILES: &str = "largest_files";
/// One record, if a file system is mounted twice: which volumes are the same.
pub const SAME_VOLUMES: &str = "same_volumes";
/// A worker's wait for a mount, at a hash of the two.
pub const NOTICES: &str = "notices";
/// Each piece's [rows](crate::path_rows) of what its directories hold directly.
pub const DIRECTORIES: &str = "directories";
/// One record, once the walk has ended with rows from every piece. A later walk that is compared
/// with this one can read its records, but not its tally.
pub const HAS_ALL_DIRECTORIES: &str = "has_all_directories";

// These hold packed lists, in the order in which they were merged.
pub const LISTING: &str = "listing";
pub const ERRORS: &str = "errors";
pub const LINKS: &str = "links";
pub const LINKED_DIRECTORIES: &str = "linked_directories";
pub const RARE_EXTENSIONS: &str = "rare_extensions";

/// Every item of a stream of packed lists, with only a few lists in memory at a time.
pub fn stored<'a, T: DeserializeOwned + 'a>(
    host: &'a dyn Host,
    stream: &'a str,
) -> impl Iterator<Item = io::Result<T>> + 'a {
    records(host, stream, WHOLE_STREAM).flat_map(|record| {
        match record.and_then(|record| unpack(&record.data)) {
            Ok(items) => items.into_iter().map(Ok).chain(None),
            Err(fault) => Vec::new().into_iter().map(Ok).chain(Some(Err(fault))),
        }
    })
}

/// The range of a record that has one position.
pub fn at(position: u64) -> Range<u64> {
    position..position + 1
}

pub fn json(value: &impl Serialize) -> Vec<u8> {
    serde_json::to_vec(value).expect("plain data")
}

/// A packed list to store, unless it is empty.
pub fn record_of<T: Serialize>(items: &[T]) -> Option<Vec<u8>> {
    if items.is_empty() {
        return None;
    }
    Some(pack(items).expect("plain data"))
}
