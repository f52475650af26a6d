//! Creating and reading many jobs in one request. Each entry has an outcome of its own.

use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use crate::{
    ids::JobId,
    job::{JobCreated, JobStatus},
    problem::Problem,
};

/// The most entries in each list of these requests.
pub const MAX_JOBS_PER_REQUEST: usize = 256;

/// The body of `create_jobs`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct CreateJobs {
    /// Bodies as for `create_job`. They cannot name each other; a pipeline is for that.
    #[schema(value_type = Vec<Object>, max_items = 256)]
    pub jobs: Vec<Value>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct JobsCreated {
    /// One for each body, in their order.
    pub jobs: Vec<CreateOutcome>,
}

/// What `create_job` would have answered.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum CreateOutcome {
    Job(JobCreated),
    Problem(Problem),
}

/// The body of `job_statuses`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct ReadJobs {
    /// The reply comes as soon as one of these has ended, or its `wait` is over.
    #[schema(max_items = 256)]
    pub jobs: Vec<JobWait>,
    /// More jobs, which are given only if they have finished and are small. Nothing waits for them.
    #[serde(default)]
    #[schema(max_items = 256)]
    pub if_finished: Vec<JobId>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct JobWait {
    pub job_id: JobId,
    /// How many seconds to wait for its end, and at most 60.
    #[schema(minimum = 0)]
    pub wait: Option<f64>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct JobsRead {
    /// One for each of `jobs`, in their order. Ask again for those that are null.
    pub jobs: Vec<Option<ReadOutcome>>,
    /// Those of `if_finished` that are given, in any order.
    pub finished: Vec<JobStatus>,
}

/// What `job_status` would have answered.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum ReadOutcome {
    Job(Box<JobStatus>),
    Problem(Problem),
}
