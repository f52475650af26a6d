//! Jobs, and the edges between them.

use paceline_engine::{Ending, JobKey, Micros, Progress};
use paceline_protocol::{
    JobId, PipelineId, Priority, Resources, ScheduleId, Status, Time, UserName,
};
use paceline_workload::{Kind, Shape};
use serde::{Deserialize, Serialize};

use super::{
    change::{Change, change, row_change},
    error::Result,
    handle::Store,
    row::Row,
    row_statement::Table,
    select::Select,
    trash,
    value::{Json, Sql, args},
};

/// The columns of a [`JobRow`].
pub(super) const COLUMNS: &str = "serial, job_id, owner, name, task_type, pipeline_id, schedule_id, created_at, status, \
    total, frontier, done, failed, chunks, started_at, counted, finished_at, body_sha256, rules, parents, error, \
    ended_by, stopped_for, is_open";

/// `job_id` is unique too. A request finds an id free only after the commit that deleted its job.
const JOBS: Table = Table {
    name: "jobs",
    key: &["serial"],
};
const EDGES: Table = Table {
    name: "edges",
    key: &["parent", "child"],
};

/// A job without its plan, tally and result.
#[derive(Clone, Debug)]
pub struct JobRow {
    pub key: JobKey,
    pub job_id: JobId,
    pub owner: UserName,
    pub name: Option<String>,
    pub task_type: String,
    pub pipeline_id: Option<PipelineId>,
    pub schedule_id: Option<ScheduleId>,
    pub created_at: Time,
    pub progress: Progress,
    /// The job's `items_done`, if its users count something other than the items of its chunks.
    pub counted: Option<u64>,
    pub finished_at: Option<Time>,
    /// The time between each of its ends and the retry that followed.
    pub stopped_for: Micros,
    /// The hash of the request that created the job, by which a repeat of that request is known.
    pub body_sha256: String,
    pub rules: StoredRules,
    pub parents: Vec<Parent>,
    pub error: Option<String>,
}

impl JobRow {
    /// The job's name, or its id if it has none.
    pub fn label(&self) -> &str {
        self.name.as_deref().unwrap_or(self.job_id.as_str())
    }

    /// How many items are done, of those that its user counts.
    pub fn items_done(&self) -> u64 {
        if self.rules.shape.kind == Kind::Discovering {
            return self.counted.unwrap_or(0);
        }
        self.progress.done
    }
}

/// How a job is to be scheduled.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct StoredRules {
    pub shape: Shape,
    pub priority: Priority,
    pub target_seconds: f32,
    pub max_retries: u16,
    pub min_workers: u32,
    pub timeout_seconds: Option<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub stall_timeout_seconds: Option<f32>,
    pub execute_after: Micros,
    pub labels: Vec<String>,
    pub paths: Vec<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub capabilities: Vec<String>,
    /// The alternatives of the job's `resources`; empty if it has none.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub resources: Vec<Resources>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub max_running: Option<u32>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub max_starts_per_second: Option<f64>,
}

/// A job that another job depends on.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Parent {
    pub serial: u64,
    pub job_id: JobId,
    pub name: Option<String>,
}

/// The parts of a job that only its task type can read, as JSON.
pub struct JobData {
    pub plan: String,
    pub tally: Option<String>,
    pub result: Option<String>,
}

/// Which jobs to list. A field that is `None` lets every job through.
#[derive(Default)]
pub struct JobFilter {
    pub owner: Option<UserName>,
    pub status: Option<Status>,
    pub task_type: Option<String>,
    pub pipeline_id: Option<PipelineId>,
    pub schedule_id: Option<ScheduleId>,
    /// The start or the end of the job's id.
    pub id_part: Option<String>,
    /// Only jobs with a lower serial than this are listed.
    pub before: Option<u64>,
}

pub(super) fn read(row: &Row) -> Result<JobRow> {
    let mut job = JobRow {
        key: row.get("serial")?,
        job_id: row.get("job_id")?,
        owner: row.get("owner")?,
        name: row.get("name")?,
        task_type: row.get("task_type")?,
        pipeline_id: row.get("pipeline_id")?,
        schedule_id: row.get("schedule_id")?,
        created_at: row.get("created_at")?,
        progress: Progress {
            status: row.get("status")?,
            total: row.get("total")?,
            is_open: row.get("is_open")?,
            frontier: row.get("frontier")?,
            done: row.get("done")?,
            failed: row.get("failed")?,
            chunks: row.get("chunks")?,
            started_at: row.get("started_at")?,
        },
        counted: row.get("counted")?,
        finished_at: row.get("finished_at")?,
        stopped_for: row.get("stopped_for")?,
        body_sha256: row.get("body_sha256")?,
        rules: row.get_json("rules")?,
        parents: row.get_json("parents")?,
        error: row.get("error")?,
    };
    let ended_by: Option<u64> = row.get("ended_by")?;
    if let Some(parent) = job.parents.iter().find(|it| Some(it.serial) == ended_by) {
        job.error = Some(parent_error(parent, job.progress.status));
    }
    Ok(job)
}

/// The error of a job that has ended with `status` because this parent did.
fn parent_error(parent: &Parent, status: Status) -> String {
    let what_happened = match status {
        Status::Canceled => "was canceled",
        _ => "failed",
    };
    let id = &parent.job_id;
    match &parent.name {
        Some(name) => format!("its parent {name} ({id}) {what_happened}"),
        None => format!("its parent {id} {what_happened}"),
    }
}

pub(super) fn read_whole(row: &Row) -> Result<(JobRow, JobData)> {
    let job = read(row)?;
    let data = JobData {
        plan: row.get("plan")?,
        tally: row.get("tally")?,
        result: row.get("result")?,
    };
    Ok((job, data))
}

impl Store {
    pub fn job(&self, id: &JobId) -> Result<Option<JobRow>> {
        let sql = format!("SELECT {COLUMNS} FROM jobs WHERE job_id = ?1");
        self.one(&sql, &args![id], read)
    }

    pub fn job_by_key(&self, key: JobKey) -> Result<Option<JobRow>> {
        let sql = format!("SELECT {COLUMNS} FROM jobs WHERE serial = ?1");
        self.one(&sql, &args![key], read)
    }

    pub fn whole_job(&self, key: JobKey) -> Result<Option<(JobRow, JobData)>> {
        let sql = format!("SELECT {COLUMNS}, plan, tally, result FROM jobs WHERE serial = ?1");
        self.one(&sql, &args![key], read_whole)
    }

    /// A page of jobs, newest first.
    pub fn jobs(&self, filter: JobFilter, limit: usize) -> Result<Vec<JobRow>> {
        Select::new(COLUMNS, "jobs")
            .filter("owner =", filter.owner)
            .filter("status =", filter.status)
            .filter("task_type =", filter.task_type)
            .filter("pipeline_id =", filter.pipeline_id)
            .filter("schedule_id =", filter.schedule_id)
            .filter_ends("job_id", filter.id_part.as_deref())
            .filter("serial <", filter.before)
            .page(self, "serial DESC", limit, read)
    }

    /// Gives the jobs that have not ended, parents before their dependants.
    pub fn each_live_job(&self, mut each: impl FnMut(JobRow)) -> Result<()> {
        let sql = format!("SELECT {COLUMNS} FROM jobs WHERE finished_at IS NULL ORDER BY serial");
        self.each(&sql, &[], |row| {
            each(read(row)?);
            Ok(())
        })
    }

    /// Jobs that ended before this time, and that no job or schedule still needs.
    pub fn expired_jobs(&self, before: Time, limit: u64) -> Result<Vec<JobRow>> {
        let sql = format!(
            "SELECT {COLUMNS} FROM jobs AS old WHERE finished_at < ?1 AND NOT EXISTS (
                 SELECT 1 FROM edges CROSS JOIN jobs
                 WHERE parent = old.serial AND jobs.serial = child AND jobs.finished_at IS NULL)
             AND NOT EXISTS (SELECT 1 FROM schedule_parents WHERE schedule_parents.job_id = old.job_id)
             ORDER BY finished_at LIMIT ?2"
        );
        self.all(&sql, &args![before, limit], read)
    }
}

pub fn insert(job: &JobRow, plan: String) -> impl Iterator<Item = Change> {
    let row = row_change!(Insert, JOBS, {
        serial: job.key,
        job_id: &job.job_id,
        owner: &job.owner,
        name: job.name.as_deref(),
        task_type: job.task_type.as_str(),
        pipeline_id: job.pipeline_id.as_ref(),
        schedule_id: job.schedule_id.as_ref(),
        created_at: job.created_at,
        status: job.progress.status,
        total: job.progress.total,
        is_open: job.progress.is_open,
        body_sha256: job.body_sha256.as_str(),
        rules: Json(&job.rules),
        parents: Json(&job.parents),
        plan: plan,
    });
    let edges = job
        .parents
        .iter()
        .map(|parent| insert_edge(parent, job.key));
    std::iter::once(row).chain(edges)
}

fn insert_edge(parent: &Parent, child: JobKey) -> Change {
    row_change!(Insert, EDGES, { parent: parent.serial, child: child })
}

/// The status has a statement of its own, so that its index is left alone while it stays the same.
pub fn set_progress(job: JobKey, progress: Progress) -> [Change; 2] {
    let set_counts = row_change!(Update, JOBS, {
        serial: job,
        total: progress.total,
        frontier: progress.frontier,
        done: progress.done,
        failed: progress.failed,
        chunks: progress.chunks,
        started_at: progress.started_at,
    });
    let set_status = row_change!(UpdateIfDifferent, JOBS, { serial: job, status: progress.status });
    [set_counts, set_status]
}

pub fn close(job: JobKey) -> Change {
    change!("UPDATE jobs SET is_open = 0 WHERE serial = ?1", job)
}

pub fn set_plan(job: JobKey, plan: String) -> Change {
    change!("UPDATE jobs SET plan = ?2 WHERE serial = ?1", job, plan)
}

pub fn set_tally(job: JobKey, tally: String, counted: Option<u64>) -> Change {
    row_change!(Update, JOBS, { serial: job, tally: tally, counted: counted })
}

pub fn set_result(job: JobKey, result: &serde_json::Value) -> Change {
    row_change!(Update, JOBS, { serial: job, result: Json(result) })
}

/// Sets the job's error, unless it has one.
pub fn set_error(job: JobKey, error: &str) -> Change {
    change!(
        "UPDATE jobs SET error = ?2 WHERE serial = ?1 AND error IS NULL",
        job,
        error
    )
}

/// Stores a job's last progress with its end, so that its row is written once.
pub fn end(job: JobKey, progress: Progress, now: Micros, ending: Ending) -> Change {
    let ended_by = match ending {
        Ending::ParentFailed(parent) | Ending::ParentCanceled(parent) => Some(parent),
        _ => None,
    };
    row_change!(Update, JOBS, {
        serial: job,
        status: ending.status(),
        total: progress.total,
        frontier: progress.frontier,
        done: progress.done,
        failed: progress.failed,
        chunks: progress.chunks,
        started_at: progress.started_at,
        finished_at: now,
        ended_by: ended_by,
    })
}

/// Adds to a job's error that it has stalled. An item's error, which only a started job can have, stays in front.
pub fn note_stall(job: JobKey, has_started: bool, was_running: bool) -> Change {
    let error = if was_running {
        "it stalled: it was running, but finished no item within its stall_timeout_seconds"
    } else {
        "it stalled: no worker was able to finish an item within its stall_timeout_seconds"
    };
    if !has_started {
        return row_change!(Update, JOBS, { serial: job, error: error });
    }
    change!(
        "UPDATE jobs SET error = COALESCE(error || '; then ', '') || ?2 WHERE serial = ?1",
        job,
        error,
    )
}

/// Undoes the end of a job, for a retry. `progress` is what it starts again with.
pub fn revive(job: JobKey, progress: Progress, stopped_for: Micros) -> Change {
    row_change!(Update, JOBS, {
        serial: job,
        status: progress.status,
        failed: progress.failed,
        finished_at: Sql::Null,
        stopped_for: stopped_for,
        ended_by: Sql::Null,
        error: Sql::Null,
        result: Sql::Null,
    })
}

pub fn delete(job: JobKey) -> [Change; 2] {
    [
        row_change!(Delete, JOBS, { serial: job }),
        trash::add(job.0),
    ]
}
