//! Workers: what they tell the scheduler of themselves, and what it reports of them.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{ChunkId, JobId, Time, UserName, WorkerId};

/// The most slots that one worker may have.
pub const MAX_SLOTS: u32 = 4096;

/// The capability of a worker that uses `sync_worker`, and of a scheduler that has that route.
pub const SYNC_CAPABILITY: &str = "sync";

/// The capability of a worker that keeps to a job's `resources`, and of a scheduler that counts them.
pub const RESOURCES_CAPABILITY: &str = "resources";

/// A scheduler with this capability takes offers of uploads. A worker with it runs `transfer` jobs, and
/// knows every form of a job's `files`.
pub const TRANSFER_CAPABILITY: &str = "transfer";

/// A worker with this capability knows a command job's `product`, `columns`, `ok_exit_codes` and `parallel`, and
/// sends what its items print while they run.
pub const SWEEP_CAPABILITY: &str = "sweep";

/// A worker with this capability brings the Python package itself, and knows a python job's `runtime`,
/// `requirements`, `values`, `item_blocks` and `batches`.
pub const PYTHON_RUNTIME_CAPABILITY: &str = "python_runtime";

/// A worker has one capability that begins with this for each of its Pythons, such as `python_version=3.12`.
pub const PYTHON_VERSION_PREFIX: &str = "python_version=";

pub fn python_version_capability(version: &str) -> String {
    format!("{PYTHON_VERSION_PREFIX}{version}")
}

/// The body of `register_worker`.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
pub struct RegisterWorker {
    pub name: String,
    pub slots: u32,
    /// What its items may hold between them. Without it, their memory is not counted.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub memory_bytes: Option<u64>,
    /// Its devices, as `CUDA_VISIBLE_DEVICES` names them.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub gpus: Vec<String>,
    pub task_types: Vec<String>,
    #[serde(default)]
    pub labels: Vec<String>,
    /// Users whom the worker serves in turn. With these and `steal_targets` empty, it serves everyone.
    #[serde(default)]
    pub assigned_users: Vec<UserName>,
    /// Users whom it serves when the assigned ones have nothing.
    #[serde(default)]
    pub steal_targets: Vec<UserName>,
    /// Folders that it may read, by the names that jobs use for them.
    #[serde(default)]
    pub paths: Vec<String>,
    /// The features that it has beyond the plain routes. It gets only jobs that need no others. One such as
    /// `python_version=3.12` is a choice: a worker that lists no `python_version` is taken to have any.
    #[serde(default)]
    pub capabilities: Vec<String>,
    #[serde(default)]
    pub protocol_version: Option<u32>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct WorkerRegistered {
    pub worker_id: WorkerId,
    pub lease_seconds: f64,
    /// The features that the scheduler has beyond the plain routes.
    #[serde(default)]
    pub capabilities: Vec<String>,
}

/// The body of `deregister_worker`, which a worker may send as it leaves.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct DeregisterWorker {
    pub worker_id: WorkerId,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct WorkerInfo {
    pub worker_id: WorkerId,
    pub name: String,
    pub slots: u32,
    pub state: WorkerState,
    pub task_types: Vec<String>,
    pub labels: Vec<String>,
    /// The features that it has beyond the plain routes.
    #[serde(default)]
    pub capabilities: Vec<String>,
    pub assigned_users: Vec<UserName>,
    pub steal_targets: Vec<UserName>,
    /// Items a second in one slot, as last measured, by task type.
    pub rates: BTreeMap<String, f64>,
    pub busy_slots: u32,
    /// Null for a worker that does not say.
    #[serde(default)]
    pub memory_bytes: Option<u64>,
    /// What its running chunks are counted as holding.
    #[serde(default)]
    pub busy_memory_bytes: u64,
    /// Its devices, as `CUDA_VISIBLE_DEVICES` names them.
    #[serde(default)]
    pub gpus: Vec<String>,
    #[serde(default)]
    pub busy_gpus: f64,
    /// What it runs now, of the jobs that the caller may see.
    pub chunks: Vec<RunningChunk>,
    /// The jobs that it is kept from, of those that the caller may see.
    #[serde(default)]
    pub set_aside: Vec<SetAside>,
    pub registered_at: Time,
    pub last_seen_at: Time,
}

/// The workers that take python jobs now. Those that are lost or draining are left out.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
pub struct PythonWorkers {
    pub workers: u64,
    /// Those of them that lack the capability `python_runtime`.
    pub older_workers: u64,
}

/// A job that a worker has been unable to run. It tries again now and then, until it finishes an item.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct SetAside {
    pub job_id: JobId,
    pub reason: String,
    /// From when it may try again.
    pub until: Time,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct RunningChunk {
    pub chunk_id: ChunkId,
    pub job_id: JobId,
    pub slot: u32,
    pub start: u64,
    pub end: u64,
    pub started_at: Time,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum WorkerState {
    Idle,
    Busy,
    /// Finishing what it holds, and taking nothing new.
    Draining,
    /// Not heard from for a whole lease.
    Lost,
}
