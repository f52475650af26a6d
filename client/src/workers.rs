//! The routes for workers.

use paceline_protocol::{
    Chunk, DeregisterWorker, Heartbeat, HeartbeatReply, RegisterWorker, SubmitChunk, Submitted,
    WorkerId, WorkerRegistered,
};

use crate::{Client, Result};

impl Client {
    pub async fn register_worker(&self, worker: &RegisterWorker) -> Result<WorkerRegistered> {
        self.post("/api/register_worker", worker).await
    }

    pub async fn deregister_worker(&self, worker_id: WorkerId) -> Result<()> {
        self.post("/api/deregister_worker", &DeregisterWorker { worker_id })
            .await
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
