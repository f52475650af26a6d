//! On whose behalf files are transferred, and by which routes.

use paceline_protocol::{ChunkId, JobId, WorkerId};

use super::{bucket::BucketAccess, limits::TransferLimits, meter::Meter};
use crate::client::Client;

/// Sends and reads files. It goes on after a break for as long as its client repeats requests.
#[derive(Clone)]
pub struct Transfers {
    pub(super) client: Client,
    pub(super) scope: Scope,
    pub(super) bucket: BucketAccess,
    pub(super) limits: TransferLimits,
    pub meter: Meter,
}

#[derive(Clone)]
pub(super) enum Scope {
    /// With no job, files can only be sent.
    User(Option<JobId>),
    Chunk(ChunkId, WorkerId),
}

impl Transfers {
    /// For a user's files. `job` is the one that they belong to, if it exists yet.
    pub fn of_user(client: &Client, job: Option<JobId>, bucket: BucketAccess) -> Self {
        Self {
            client: client.clone(),
            scope: Scope::User(job),
            bucket,
            limits: TransferLimits::default(),
            meter: Meter::default(),
        }
    }

    /// For the files of a chunk that this worker holds.
    pub fn of_chunk(
        client: &Client,
        chunk: ChunkId,
        worker: WorkerId,
        bucket: BucketAccess,
        limits: TransferLimits,
    ) -> Self {
        Self {
            scope: Scope::Chunk(chunk, worker),
            limits,
            ..Self::of_user(client, None, bucket)
        }
    }
}

impl Scope {
    pub fn job(&self) -> Option<&JobId> {
        match self {
            Self::User(job) => job.as_ref(),
            Self::Chunk(..) => None,
        }
    }

    /// The path of a route that takes uploads. It ends so that a parameter can follow.
    pub fn upload_path(&self, route: &str) -> String {
        match self {
            Self::User(_) => format!("/api/{route}?"),
            Self::Chunk(chunk, worker) => {
                format!("/api/chunks/{chunk}/{route}?worker_id={worker}&")
            }
        }
    }

    /// As [`Scope::upload_path`], for a route that reads what a job has.
    pub fn download_path(&self, route: &str) -> String {
        match self.job() {
            Some(job) => format!("/api/jobs/{job}/{route}?"),
            None => self.upload_path(route),
        }
    }
}
