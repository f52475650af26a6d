//! Leases that have run out, kept in case their workers come back still holding them.

use std::collections::BTreeMap;

use crate::{
    keys::{ChunkKey, JobKey, WorkerKey},
    lease::Lease,
    time::Micros,
};

#[derive(Default)]
pub(crate) struct LapsedLeases(BTreeMap<ChunkKey, Lapsed>);

pub(crate) struct Lapsed {
    /// As it was before it ran out.
    pub lease: Lease,
    /// When its worker was last heard from before that.
    pub silent_since: Micros,
}

impl LapsedLeases {
    /// The lapsed lease, if it was this worker's.
    pub fn get(&self, worker: WorkerKey, chunk: ChunkKey) -> Option<&Lapsed> {
        self.0.get(&chunk).filter(|it| it.lease.worker == worker)
    }

    pub fn insert(&mut self, lapsed: Lapsed) {
        self.0.insert(lapsed.lease.chunk, lapsed);
    }

    pub fn remove(&mut self, chunk: ChunkKey) {
        self.0.remove(&chunk);
    }

    pub fn remove_job(&mut self, job: JobKey) {
        let range = ChunkKey::first_of(job)..ChunkKey::first_of(JobKey(job.0 + 1));
        self.0.extract_if(range, |_, _| true).for_each(drop);
    }

    pub fn jobs(&self) -> impl Iterator<Item = JobKey> {
        self.0.keys().map(|chunk| chunk.job)
    }
}
