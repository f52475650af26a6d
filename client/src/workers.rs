//! The routes for workers.

use paceline_protocol::{
    Chunk, DeregisterWorker, Heartbeat, HeartbeatReply, RegisterWorker, SubmitChunk, Submitted,
    SyncWorker, WorkerId, WorkerRegistered, WorkerSynced,
};

use crate::{client::Client, error::Result};

impl Client {
    pub async fn register_worker(&self, worker: &RegisterWorker) -> Result<WorkerRegistered> {
        self.post("/api/register_worker", worker).await
    }

    pub async fn deregister_worker(&self, worker_id: WorkerId) -> Result<()> {
        self.post("/api/deregister_worker", &DeregisterWorker { worker_id })
            .await
    }

    /// A request that asks for a resend tries every URL. Any other is sent once, to the leader,
    /// since the worker must know when a reply with chunks in it may have been lost.
    pub async fn sync_worker(
        &self,
        request: &SyncWorker,
        wait_seconds: f64,
    ) -> Result<WorkerSynced> {
        let path = format!("/api/sync_worker?wait={wait_seconds}");
        if request.resend {
            self.post(&path, request).await
        } else {
            self.post_once(&path, request).await
        }
    }

    pub async fn assign_chunk(
        &self,
        worker: &WorkerId,
        wait_seconds: f64,
    ) -> Result<Option<Chunk>> {
        self.get(&format!(
            "/api/assign_chunk?worker_id={worker}&wait={wait_seconds}"
        ))
        .await
    }

    pub async fn submit_chunk(&self, submission: &SubmitChunk) -> Result<Submitted> {
        self.post("/api/submit_chunk", submission).await
    }

    /// Returns after `wait_seconds`, or as soon as there is news.
    pub async fn heartbeat(
        &self,
        heartbeat: &Heartbeat,
        wait_seconds: f64,
    ) -> Result<HeartbeatReply> {
        self.post(&format!("/api/heartbeat?wait={wait_seconds}"), heartbeat)
            .await
    }
}
