//! Jobs, and the edges between them.

use paceline_engine::{Ending, JobKey, Micros, Progress};
use paceline_protocol::{JobId, PipelineId, Priority, ScheduleId, Status, Time, UserName};
use paceline_workload::Shape;
use serde::{Deserialize, Serialize};

use super::{
    change::{Change, change},
    error::Result,
    handle::Store,
    row::Row,
    select::Select,
    trash,
    value::{Json, args},
};

/// The columns of a [`JobRow`].
const COLUMNS: &str = "serial, job_id, owner, name, task_type, pipeline_id, schedule_id, created_at, status, \
    total, frontier, done, failed, chunks, started_at, counted, finished_at, body_sha256, rules, parents, error";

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
    /// Only jobs with a lower serial than this are listed.
    pub before: Option<u64>,
}

fn read(row: &Row) -> Result<JobRow> {
    Ok(JobRow {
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
            frontier: row.get("frontier")?,
            done: row.get("done")?,
            failed: row.get("failed")?,
            chunks: row.get("chunks")?,
            started_at: row.get("started_at")?,
        },
        counted: row.get("counted")?,
        finished_at: row.get("finished_at")?,
        body_sha256: row.get("body_sha256")?,
        rules: row.get_json("rules")?,
        parents: row.get_json("parents")?,
        error: row.get("error")?,
    })
}

fn read_whole(row: &Row) -> Result<(JobRow, JobData)> {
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

    /// The jobs that ended because this one did.
    pub fn jobs_ended_by(&self, parent: JobKey) -> Result<Vec<JobKey>> {
        let sql = "SELECT child FROM edges JOIN jobs ON serial = child WHERE parent = ?1 AND ended_by = ?1";
        self.all(sql, &args![parent], |row| row.get("child"))
    }

    /// The jobs that depend on this one and have not ended.
    pub fn live_dependants(&self, parent: JobKey) -> Result<Vec<(JobKey, JobId)>> {
        let sql = "SELECT child, job_id FROM edges CROSS JOIN jobs \
                   WHERE parent = ?1 AND serial = child AND finished_at IS NULL";
        self.all(sql, &args![parent], |row| {
            Ok((row.get("child")?, row.get("job_id")?))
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
    let row = change!(
        "INSERT INTO jobs (serial, job_id, owner, name, task_type, pipeline_id, schedule_id, created_at, status,
                           total, body_sha256, rules, parents, plan)
         VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10, ?11, ?12, ?13, ?14)",
        job.key,
        &job.job_id,
        &job.owner,
        job.name.as_deref(),
        job.task_type.as_str(),
        job.pipeline_id.as_ref(),
        job.schedule_id.as_ref(),
        job.created_at,
        job.progress.status,
        job.progress.total,
        job.body_sha256.as_str(),
        Json(&job.rules),
        Json(&job.parents),
        plan,
    );
    let edges = job
        .parents
        .iter()
        .map(|parent| insert_edge(parent, job.key));
    std::iter::once(row).chain(edges)
}

fn insert_edge(parent: &Parent, child: JobKey) -> Change {
    change!(
        "INSERT INTO edges (parent, child) VALUES (?1, ?2)",
        parent.serial,
        child
    )
}

/// The status has a statement of its own, so that its index is left alone while it stays the same.
pub fn set_progress(job: JobKey, progress: Progress) -> [Change; 2] {
    let set_counts = change!(
        "UPDATE jobs SET total = ?2, frontier = ?3, done = ?4, failed = ?5, chunks = ?6, started_at = ?7
         WHERE serial = ?1",
        job,
        progress.total,
        progress.frontier,
        progress.done,
        progress.failed,
        progress.chunks,
        progress.started_at,
    );
    let set_status = change!(
        "UPDATE jobs SET status = ?2 WHERE serial = ?1 AND status <> ?2",
        job,
        progress.status
    );
    [set_counts, set_status]
}

pub fn set_plan(job: JobKey, plan: String) -> Change {
    change!("UPDATE jobs SET plan = ?2 WHERE serial = ?1", job, plan)
}

pub fn set_tally(job: JobKey, tally: String, counted: Option<u64>) -> Change {
    change!(
        "UPDATE jobs SET tally = ?2, counted = ?3 WHERE serial = ?1",
        job,
        tally,
        counted
    )
}

pub fn set_result(job: JobKey, result: &serde_json::Value) -> Change {
    change!(
        "UPDATE jobs SET result = ?2 WHERE serial = ?1",
        job,
        Json(result)
    )
}

/// Sets the job's error, unless it has one.
pub fn set_error(job: JobKey, error: &str) -> Change {
    change!(
        "UPDATE jobs SET error = ?2 WHERE serial = ?1 AND error IS NULL",
        job,
        error
    )
}

pub fn end(job: JobKey, now: Micros, ending: Ending) -> Change {
    match ending {
        Ending::ParentFailed(parent) => end_by_parent(job, now, parent, "failed"),
        Ending::ParentCanceled(parent) => end_by_parent(job, now, parent, "was canceled"),
        Ending::Stalled { was_running } => end_by_stall(job, now, was_running),
        _ => change!(
            "UPDATE jobs SET finished_at = ?2 WHERE serial = ?1",
            job,
            now
        ),
    }
}

/// Ends a job with an error that says so. An item's error that the job has already stays in front.
fn end_by_stall(job: JobKey, now: Micros, was_running: bool) -> Change {
    let error = if was_running {
        "it stalled: it was running, but finished no item within its stall_timeout_seconds"
    } else {
        "it stalled: no worker was able to finish an item within its stall_timeout_seconds"
    };
    change!(
        "UPDATE jobs SET finished_at = ?2, error = COALESCE(error || '; then ', '') || ?3 WHERE serial = ?1",
        job,
        now,
        error,
    )
}

/// Ends a job with an error that names its parent and says what happened to it.
fn end_by_parent(job: JobKey, now: Micros, parent: JobKey, what_happened: &str) -> Change {
    change!(
        "UPDATE jobs SET finished_at = ?2, ended_by = ?3, error = (
             SELECT 'its parent ' || COALESCE(name || ' (' || job_id || ')', job_id) || ' ' || ?4
             FROM jobs WHERE serial = ?3)
         WHERE serial = ?1",
        job,
        now,
        parent,
        what_happened,
    )
}

/// Undoes the end of a job, for a retry.
pub fn revive(job: JobKey) -> Change {
    change!(
        "UPDATE jobs SET finished_at = NULL, ended_by = NULL, error = NULL, result = NULL WHERE serial = ?1",
        job
    )
}

pub fn delete(job: JobKey) -> [Change; 2] {
    [
        change!("DELETE FROM jobs WHERE serial = ?1", job),
        trash::add(job.0),
    ]
}
