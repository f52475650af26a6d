//! Statistics and alerts.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{
    ids::{JobId, ScheduleId, UserName},
    job::Status,
    values::Time,
};

/// The state of the fleet. A user sees the whole fleet's size and load, and only their own jobs and alerts.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Stats {
    /// Jobs by status. Ended ones count until retention removes them.
    pub jobs: BTreeMap<Status, u64>,
    /// Jobs that have not ended, by the name of their priority.
    pub priorities: BTreeMap<String, u64>,
    pub users: Vec<UserStats>,
    pub workers: u64,
    pub slots: u64,
    pub busy_slots: u64,
    /// Over the last ten seconds.
    pub chunks_per_second: f64,
    /// One sample a second for the last five minutes, oldest first.
    pub history: Vec<Sample>,
    /// Newest first.
    pub alerts: Vec<Alert>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct UserStats {
    pub name: UserName,
    pub weight: f64,
    pub jobs: BTreeMap<Status, u64>,
    pub busy_slots: u64,
    /// Slot time since the scheduler started.
    pub slot_seconds: f64,
    /// From the moment that a job could run to its first chunk, over the user's recent jobs.
    pub mean_wait_seconds: Option<f64>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Sample {
    pub time: Time,
    pub slots: u64,
    pub busy_slots: u64,
    pub chunks_per_second: f64,
    /// By task type.
    pub items_per_second: BTreeMap<String, f64>,
}

/// Something that an operator should know. It is also the body of a webhook's call.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Alert {
    pub alert_id: u64,
    pub kind: AlertKind,
    #[serde(default)]
    pub cause: AlertCause,
    pub message: String,
    pub time: Time,
    pub user: Option<UserName>,
    pub job_id: Option<JobId>,
    /// The schedule that is failing, or that made the job.
    #[serde(default)]
    pub schedule_id: Option<ScheduleId>,
}

/// What exactly has happened. Each cause belongs to one kind, and later releases may add causes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum AlertCause {
    JobFailed,
    /// A schedule could not create its run.
    ScheduleFailing,
    /// No worker that is present may run the job.
    NoWorker,
    /// The job's `min_workers` is not met.
    TooFewWorkers,
    /// Every worker that may run the job has said that it cannot.
    Declined,
    /// Items have failed or been lost wherever they ran, and wait for a worker that is busy or silent.
    Undecided,
    WorkerLost,
    Backlog,
    /// The job runs, but finishes no item.
    Stalled,
    /// Stands for a cause that is newer than this program.
    #[default]
    #[serde(other)]
    Other,
}

impl AlertCause {
    pub fn kind(self) -> AlertKind {
        match self {
            Self::JobFailed | Self::ScheduleFailing => AlertKind::JobFailed,
            Self::NoWorker | Self::TooFewWorkers | Self::Declined | Self::Undecided => {
                AlertKind::NoAbleWorker
            }
            Self::WorkerLost => AlertKind::WorkerLost,
            Self::Backlog | Self::Stalled | Self::Other => AlertKind::Backlog,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum AlertKind {
    JobFailed,
    NoAbleWorker,
    WorkerLost,
    Backlog,
}

impl AlertKind {
    pub const ALL: [Self; 4] = [
        Self::JobFailed,
        Self::NoAbleWorker,
        Self::WorkerLost,
        Self::Backlog,
    ];
}
