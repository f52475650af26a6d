//! Gives an inode one id, though its file system is mounted in several places.

use std::collections::BTreeMap;

use paceline_workload::{Edits, Error, Host};

use super::streams::{self, at, json};
use crate::piece::InodeId;

/// For each volume that is another's second mount, that other volume.
///
/// They come with a job's first piece, and so are known before any hard link is counted.
#[derive(Default)]
pub struct SameVolumes(BTreeMap<u64, u64>);

impl SameVolumes {
    /// Takes what a job's first piece says, and stores it.
    pub fn store(volumes: BTreeMap<u64, u64>, edits: &mut Edits) -> Self {
        if !volumes.is_empty() {
            edits.put(streams::SAME_VOLUMES, at(0), json(&volumes));
        }
        Self(volumes)
    }

    pub fn read(host: &dyn Host) -> Result<Self, Error> {
        match host.read(streams::SAME_VOLUMES, at(0))?.first() {
            Some(record) => Ok(Self(serde_json::from_slice(&record.data)?)),
            None => Ok(Self::default()),
        }
    }

    /// The id that an inode has by way of any of its mounts.
    pub fn unify(&self, id: InodeId) -> InodeId {
        let volume = self.0.get(&id.volume).copied().unwrap_or(id.volume);
        InodeId { volume, ..id }
    }
}
