//! Cron schedules.

use paceline_protocol::{CreatePipeline, JobId, MissedRuns, Overlap, ScheduleId, Time, UserName};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{
    change::{Change, change},
    error::Result,
    handle::Store,
    row::Row,
    select::Select,
    uploads,
    value::{Json, args},
};

pub struct ScheduleRow {
    pub serial: u64,
    pub schedule_id: ScheduleId,
    pub owner: UserName,
    pub created_at: Time,
    /// This is `None` while the schedule is paused.
    pub next_run_at: Option<Time>,
    /// Runs that have fallen due and are yet to be created.
    pub queued_runs: u64,
    pub last_run_at: Option<Time>,
    pub last_error: Option<String>,
    pub definition: Definition,
}

/// What the schedule's user has set. It has one of `job` and `pipeline`.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Definition {
    pub name: Option<String>,
    pub cron: String,
    pub timezone: String,
    pub job: Option<Value>,
    pub pipeline: Option<CreatePipeline>,
    pub missed_runs: MissedRuns,
    pub overlap: Overlap,
    pub paused: bool,
}

fn read(row: &Row) -> Result<ScheduleRow> {
    Ok(ScheduleRow {
        serial: row.get("serial")?,
        schedule_id: row.get("schedule_id")?,
        owner: row.get("owner")?,
        created_at: row.get("created_at")?,
        next_run_at: row.get("next_run_at")?,
        queued_runs: row.get("queued_runs")?,
        last_run_at: row.get("last_run_at")?,
        last_error: row.get("last_error")?,
        definition: row.get_json("definition")?,
    })
}

impl Store {
    pub fn schedule(&self, id: &ScheduleId) -> Result<Option<ScheduleRow>> {
        let sql = "SELECT * FROM schedules WHERE schedule_id = ?1";
        self.one(sql, &args![id], read)
    }

    /// A page of schedules, newest first. `before` is a serial.
    pub fn schedules(
        &self,
        owner: Option<UserName>,
        before: Option<u64>,
        limit: usize,
    ) -> Result<Vec<ScheduleRow>> {
        Select::new("*", "schedules")
            .filter("owner =", owner)
            .filter("serial <", before)
            .page(self, "serial DESC", limit, read)
    }

    pub fn count_schedules(&self, owner: &UserName) -> Result<u64> {
        let sql = "SELECT count(*) AS schedules FROM schedules WHERE owner = ?1";
        let count = self.one(sql, &args![owner], |row| row.get("schedules"))?;
        Ok(count.unwrap_or(0))
    }

    /// The schedules that have fallen due, or have a run that waits its turn.
    pub fn due_schedules(&self, now: Time) -> Result<Vec<ScheduleId>> {
        let sql = "SELECT schedule_id FROM schedules WHERE next_run_at <= ?1 OR queued_runs > 0 ORDER BY next_run_at";
        self.all(sql, &args![now], |row| row.get("schedule_id"))
    }

    /// The schedules whose next run is after this time.
    pub fn schedules_due_after(&self, time: Time) -> Result<Vec<ScheduleId>> {
        let sql = "SELECT schedule_id FROM schedules WHERE next_run_at > ?1";
        self.all(sql, &args![time], |row| row.get("schedule_id"))
    }

    pub fn next_schedule_time(&self) -> Result<Option<Time>> {
        let sql = "SELECT min(next_run_at) AS earliest FROM schedules";
        let earliest = self.one(sql, &[], |row| row.get("earliest"))?;
        Ok(earliest.flatten())
    }

    /// Whether a job of this schedule has yet to end. The owner must match too, because the schedule's id
    /// may have been another user's before.
    pub fn schedule_is_running(&self, schedule: &ScheduleRow) -> Result<bool> {
        let sql = "SELECT 1 FROM jobs WHERE schedule_id = ?1 AND finished_at IS NULL AND owner = ?2 LIMIT 1";
        self.exists(sql, &args![&schedule.schedule_id, &schedule.owner])
    }
}

pub fn put(schedule: &ScheduleRow) -> Change {
    change!(
        "INSERT INTO schedules (serial, schedule_id, owner, created_at, next_run_at, queued_runs, last_run_at,
                                last_error, definition)
         VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9)
         ON CONFLICT (serial) DO UPDATE
         SET next_run_at = ?5, queued_runs = ?6, last_run_at = ?7, last_error = ?8, definition = ?9",
        schedule.serial,
        &schedule.schedule_id,
        &schedule.owner,
        schedule.created_at,
        schedule.next_run_at,
        schedule.queued_runs,
        schedule.last_run_at,
        schedule.last_error.as_deref(),
        Json(&schedule.definition),
    )
}

/// Keeps a job from expiring until the schedule releases it.
pub fn keep_parent(schedule: u64, job: &JobId) -> Change {
    change!(
        "INSERT INTO schedule_parents (job_id, schedule) VALUES (?1, ?2)",
        job,
        schedule
    )
}

pub fn release_parents(schedule: u64) -> Change {
    change!("DELETE FROM schedule_parents WHERE schedule = ?1", schedule)
}

pub fn delete(serial: u64) -> [Change; 3] {
    [
        release_parents(serial),
        change!("DELETE FROM schedules WHERE serial = ?1", serial),
        uploads::release_all(serial),
    ]
}
