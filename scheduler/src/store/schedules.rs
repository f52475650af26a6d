//! Cron schedules.

use paceline_protocol::{CreatePipeline, MissedRuns, Overlap, ScheduleId, Time, UserName};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{Change, Conditions, Json, Result, Row, Store, args, change};

pub struct ScheduleRow {
    pub serial: u64,
    pub schedule_id: ScheduleId,
    pub owner: UserName,
    pub created_at: Time,
    /// `None` while paused.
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

fn read(row: &mut Row) -> Result<ScheduleRow> {
    Ok(ScheduleRow {
        serial: row.take()?,
        schedule_id: row.take()?,
        owner: row.take()?,
        created_at: row.take()?,
        next_run_at: row.take()?,
        queued_runs: row.take()?,
        last_run_at: row.take()?,
        last_error: row.take()?,
        definition: row.take::<Json<_>>()?.0,
    })
}

impl Store {
    pub fn schedule(&self, id: &ScheduleId) -> Result<Option<ScheduleRow>> {
        self.one(
            "SELECT * FROM schedules WHERE schedule_id = ?1",
            &args![id],
            read,
        )
    }

    /// Newest first.
    pub fn schedules(
        &self,
        owner: Option<UserName>,
        before: Option<u64>,
        limit: usize,
    ) -> Result<Vec<ScheduleRow>> {
        let conditions = Conditions::default()
            .and("owner =", owner)
            .and("serial <", before);
        conditions.select(
            self,
            ("SELECT * FROM schedules", "serial DESC"),
            limit,
            read,
        )
    }

    pub fn count_schedules(&self, owner: &UserName) -> Result<u64> {
        Ok(self
            .one(
                "SELECT count(*) FROM schedules WHERE owner = ?1",
                &args![owner],
                Row::take,
            )?
            .unwrap_or(0))
    }

    /// The schedules that have fallen due, or have a run that waits its turn.
    pub fn due_schedules(&self, now: Time) -> Result<Vec<ScheduleId>> {
        let sql = "SELECT schedule_id FROM schedules WHERE next_run_at <= ?1 OR queued_runs > 0 ORDER BY next_run_at";
        self.all(sql, &args![now], Row::take)
    }

    pub fn next_schedule_time(&self) -> Result<Option<Time>> {
        Ok(self
            .one("SELECT min(next_run_at) FROM schedules", &[], Row::take)?
            .flatten())
    }

    /// The id may have been another user's before.
    pub fn schedule_is_running(&self, schedule: &ScheduleRow) -> Result<bool> {
        let sql = "SELECT 1 FROM jobs WHERE schedule_id = ?1 AND finished_at IS NULL AND owner = ?2 LIMIT 1";
        Ok(self
            .one(sql, &args![&schedule.schedule_id, &schedule.owner], |_| {
                Ok(())
            })?
            .is_some())
    }
}

pub fn put(schedule: &ScheduleRow) -> Change {
    change!(
        "INSERT INTO schedules VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9) ON CONFLICT (serial) DO UPDATE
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

pub fn delete(serial: u64) -> [Change; 2] {
    [
        change!("DELETE FROM schedules WHERE serial = ?1", serial),
        super::records::release_uploads(serial),
    ]
}
