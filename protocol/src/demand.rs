//! How many more slots would shorten the work that is left.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::resources::Resources;

/// The reply to `GET /api/demand`.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
pub struct Demand {
    /// How many more slots would shorten the work. It is the sum over `groups`.
    pub slots_wanted: u64,
    /// Those and the present slots that this work can use: the size that the fleet should have.
    pub slots_needed: u64,
    pub groups: Vec<DemandGroup>,
}

/// The jobs that ask the same of a worker.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
pub struct DemandGroup {
    pub task_type: String,
    pub labels: Vec<String>,
    /// What one running chunk holds. Any one of these will do.
    pub resources: Vec<Resources>,
    /// The most memory that one of these jobs has learnt to need for a chunk; 0 if none has.
    pub learnt_memory_bytes: u64,
    /// How many more chunks should run at once.
    pub chunks_wanted: u64,
    /// The slots of those chunks, with the first of `resources`.
    pub slots_wanted: u64,
    /// The slots that run these jobs now.
    pub slots_busy: u64,
    /// The wanted slots, the busy ones, and the free ones that these jobs are about to use.
    pub slots_needed: u64,
    /// How many more workers a job needs to reach its `min_workers`, however large they are.
    pub workers_missing: u64,
    /// How long one slot would need for the items that wait. Null until each job has finished an item.
    pub work_seconds: Option<f64>,
}
