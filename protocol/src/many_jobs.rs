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
    /// With `?wait=`, the reply comes as soon as one of these has ended, and has only those that have.
    #[schema(max_items = 256)]
    pub job_ids: Vec<JobId>,
    /// More jobs, which are given only if they have finished and are small. Nothing waits for them.
    #[serde(default)]
    #[schema(max_items = 256)]
    pub if_finished: Vec<JobId>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct JobsRead {
    /// One for each of `job_ids`, in their order. Ask again for those that are null.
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
