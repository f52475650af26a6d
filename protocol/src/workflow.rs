//! Pipelines, schedules and XCom values.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use crate::{
    ids::{JobId, PipelineId, ScheduleId, UserName},
    job::{JobSummary, Status},
    values::Time,
};

/// A graph of jobs, created whole or not at all.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct CreatePipeline {
    /// The same id and body again give the same pipeline.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pipeline_id: Option<PipelineId>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
    /// The user whose pipeline it is to be. Only the admin may give it, here or in each of the jobs.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub user: Option<UserName>,
    /// Bodies as for `create_job`, whose `depends_on` may use each other's `name`s.
    #[schema(value_type = Vec<Object>)]
    pub jobs: Vec<Value>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct PipelineCreated {
    pub pipeline_id: PipelineId,
    /// Job ids by name. A job without a name is listed under its id.
    pub jobs: BTreeMap<String, JobId>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct PipelineSummary {
    pub pipeline_id: PipelineId,
    pub name: Option<String>,
    pub user: UserName,
    /// `queued` or `started` until every job has ended; then `failed`, `canceled` or `finished`.
    pub status: Status,
    /// How many of its jobs have each status.
    pub counts: BTreeMap<Status, u64>,
    pub schedule_id: Option<ScheduleId>,
    pub created_at: Time,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct PipelineStatus {
    #[serde(flatten)]
    pub pipeline: PipelineSummary,
    /// Parents come before their dependants.
    pub jobs: Vec<JobSummary>,
}

/// Makes a schedule, which needs `cron` and one of `job` and `pipeline`; or changes the fields that are given.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct ScheduleFields {
    /// The same id and fields again give the same schedule.
    pub schedule_id: Option<ScheduleId>,
    pub name: Option<String>,
    /// The user whose schedule it is to be. Only the admin may give it, here or in the job or the pipeline.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub user: Option<UserName>,
    /// Five fields, or six with seconds first, or a word such as `@daily`.
    pub cron: Option<String>,
    /// An IANA zone; `UTC` by default.
    pub timezone: Option<String>,
    #[schema(value_type = Option<Object>)]
    pub job: Option<Value>,
    pub pipeline: Option<CreatePipeline>,
    pub missed_runs: Option<MissedRuns>,
    pub overlap: Option<Overlap>,
    pub paused: Option<bool>,
}

/// What happens to the runs that fell due while no scheduler ran.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum MissedRuns {
    #[default]
    Once,
    Skip,
    All,
}

/// What happens when a run falls due before the last one has ended.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Overlap {
    #[default]
    Skip,
    Allow,
    Queue,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct ScheduleInfo {
    pub schedule_id: ScheduleId,
    pub name: Option<String>,
    pub user: UserName,
    pub cron: String,
    pub timezone: String,
    #[schema(value_type = Option<Object>)]
    pub job: Option<Value>,
    pub pipeline: Option<CreatePipeline>,
    pub missed_runs: MissedRuns,
    pub overlap: Overlap,
    pub paused: bool,
    /// Null while paused.
    pub next_run_at: Option<Time>,
    pub last_run_at: Option<Time>,
    /// Why the last run could not be created.
    pub last_error: Option<String>,
    pub created_at: Time,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct SchedulePreview {
    pub times: Vec<Time>,
}

/// An XCom value, as lists give it.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct XcomInfo {
    pub namespace: String,
    pub key: String,
    pub bytes: u64,
    pub expires_at: Option<Time>,
}
