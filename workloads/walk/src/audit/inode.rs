//! The facts about a file that a walk counts.

use serde::{Deserialize, Serialize};

use crate::report::{EntryType, Usage};

/// What all the names of a file have in common.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Inode {
    pub kind: EntryType,
    pub bytes: u64,
    pub disk_bytes: u64,
    pub uid: u32,
    pub gid: u32,
    /// Modified, accessed and changed, in seconds since 1970.
    pub times: [i64; 3],
}

impl Inode {
    /// The space that it takes. `files` is 0, because files are counted by name.
    pub fn usage(&self) -> Usage {
        let bytes = if self.kind == EntryType::File {
            self.bytes
        } else {
            0
        };
        Usage {
            files: 0,
            bytes,
            disk_bytes: self.disk_bytes,
        }
    }
}
