//! The engine's names for things.

use std::hash::BuildHasher;

use paceline_protocol::{ChunkId, ChunkIdParts};

/// A job's serial number. Later jobs have higher ones.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct JobKey(pub u64);

/// One registration of a worker.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct WorkerKey(pub u64);

/// A worker, and the alternative of a job's needs with which it runs chunks. Each has its own speed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Place {
    pub worker: WorkerKey,
    pub alternative: u8,
}

/// What a worker that is started again has in common with the one before: a hash of its name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct MachineKey(pub u64);

impl MachineKey {
    pub fn of_name(name: &str) -> Self {
        Self(rustc_hash::FxBuildHasher.hash_one(name))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct UserKey(pub u32);

/// A worker's request that waits for chunks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct WaiterKey(pub(crate) u64);

/// The workers that have the same profile.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct GroupKey(pub u64);

/// One lease of some of a job's items.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ChunkKey {
    pub job: JobKey,
    /// Counts from 0 within the job.
    pub number: u64,
    /// The [`Settings::term`](crate::Settings::term) of the engine that made the lease.
    pub term: u32,
}

impl ChunkKey {
    /// `None` for an id that no scheduler has made.
    pub fn from_id(id: &ChunkId) -> Option<Self> {
        let parts = id.parts()?;
        Some(Self {
            job: JobKey(parts.job),
            number: parts.number,
            term: parts.term,
        })
    }

    /// What workers know the chunk by.
    pub fn id(self) -> ChunkId {
        ChunkId::new(ChunkIdParts {
            job: self.job.0,
            number: self.number,
            term: self.term,
        })
    }

    /// A key that is not above any of the job's chunks, and is above those of every earlier job.
    pub(crate) fn first_of(job: JobKey) -> Self {
        Self {
            job,
            number: 0,
            term: 0,
        }
    }
}
