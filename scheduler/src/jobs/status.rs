//! A job as its user sees it: what is on disk, and what the engine knows of its present.

use paceline_engine::{JobView, Micros};
use paceline_protocol::{JobStatus, JobSummary, Status, StuckItem, Time, WaitingFor};
use paceline_workload::{Error, Kind};
use serde_json::Value;

use super::{idle::idle_reason, waiting::waiting_reason};
use crate::{
    items::item_text,
    refusal::{Refusal, Result},
    state::{JobHost, State, Term, open_plan},
    store::jobs::{JobData, JobRow},
};

/// How many jobs are described in one hold of the state lock.
const JOBS_PER_READ: usize = 200;

pub fn summaries(term: &Term, rows: &[JobRow]) -> Vec<JobSummary> {
    let mut summaries = Vec::with_capacity(rows.len());
    for some_rows in rows.chunks(JOBS_PER_READ) {
        term.read(|state, now| {
            summaries.extend(some_rows.iter().map(|row| summary(state, now, row)));
        });
    }
    summaries
}

/// Reads the job afresh, with its parameters and as much of its result as there is.
pub fn status(term: &Term, job: &JobRow) -> Result<JobStatus> {
    let Some((row, data)) = term.store.whole_job(job.key)? else {
        return Err(Refusal::not_found("job", &job.job_id));
    };
    status_of_stored(term, &row, &data)
}

/// As [`status`], for a job that has just been read.
pub(super) fn status_of_stored(term: &Term, row: &JobRow, data: &JobData) -> Result<JobStatus> {
    let plan = open_plan(&row.task_type, &data.plan)?;
    let mut partial_result = Value::Null;
    let mut result = Value::Null;
    if let Some(stored) = &data.result {
        result = serde_json::from_str(stored).map_err(Error::from)?;
    } else if let Some(stored) = &data.tally {
        let tally = plan.tally(Some(stored)).map_err(Error::from)?;
        partial_result = plan.summary(&tally, &JobHost::unwatched(term, row))?;
    }
    let mut job = term.read(|state, now| summary(state, now, row));
    for stuck in &mut job.stuck_items {
        stuck.item = item_text(&*plan, stuck.index, &JobHost::unwatched(term, row))?;
    }
    if job.running_chunks > 0
        && matches!(job.waiting_for, None | Some(WaitingFor::Progress))
        && let Some(reason) = plan.waiting_reason(&JobHost::unwatched(term, row))?
    {
        job.waiting_for = Some(WaitingFor::Progress);
        job.waiting_reason = Some(reason);
    }
    Ok(JobStatus {
        job,
        params: plan.shown(),
        partial_result,
        result,
    })
}

fn summary(state: &State, now: Micros, row: &JobRow) -> JobSummary {
    let progress = row.progress;
    let mut view = JobView::default();
    let mut waiting = None;
    if !progress.status.has_ended() {
        view = state.engine.job_view(now, row.key);
        waiting = waiting_reason(state, now, row);
    }
    let (waiting_for, waiting_reason) = waiting.unzip();
    let elapsed_seconds = elapsed_seconds(state, now, row);
    let items = ItemFigures::of(row, &view, elapsed_seconds);
    let parent_ids = row.parents.iter().map(|parent| parent.job_id.clone());
    JobSummary {
        job_id: row.job_id.clone(),
        name: row.name.clone(),
        user: row.owner.clone(),
        task_type: row.task_type.clone(),
        status: progress.status,
        priority: row.rules.priority,
        percent_complete: percent_complete(row),
        items_done: items.done,
        items_failed: progress.failed,
        items_total: items.total,
        items_per_second: items.per_second,
        running_chunks: view.running_chunks as u64,
        error: error(row),
        waiting_reason,
        waiting_for,
        idle_reason: idle_reason(state, now, row),
        stuck_items: stuck_items(state, &view),
        resources: row.rules.resources.clone(),
        learnt_memory_bytes: view.learnt_memory_bytes,
        max_running: row.rules.max_running,
        max_starts_per_second: row.rules.max_starts_per_second,
        eta_seconds: items.eta_seconds,
        elapsed_seconds,
        created_at: row.created_at,
        started_at: progress.started_at.map(Time::from_micros),
        finished_at: row.finished_at,
        depends_on: parent_ids.collect(),
        pipeline_id: row.pipeline_id.clone(),
        schedule_id: row.schedule_id.clone(),
    }
}

fn stuck_items(state: &State, view: &JobView) -> Vec<StuckItem> {
    let items = view.stuck_items.iter().map(|stuck| StuckItem {
        index: stuck.item,
        item: None,
        worker_name: state.workers.name(stuck.worker).into(),
        seconds: stuck.seconds,
    });
    items.collect()
}

/// A job's progress, in the items that its user counts.
struct ItemFigures {
    done: u64,
    total: Option<u64>,
    per_second: Option<f64>,
    eta_seconds: Option<f64>,
}

impl ItemFigures {
    fn of(row: &JobRow, view: &JobView, elapsed_seconds: f64) -> Self {
        let status = row.progress.status;
        // A job that discovers its work counts other things than its chunks do, and cannot know how many.
        let discovers = row.rules.shape.kind == Kind::Discovering;
        let mut figures = if discovers {
            Self {
                done: row.items_done(),
                total: None,
                per_second: None,
                eta_seconds: None,
            }
        } else {
            Self {
                done: row.items_done(),
                total: row.progress.total,
                per_second: view.items_per_second,
                eta_seconds: view.eta_seconds,
            }
        };
        if row.progress.is_open {
            figures.total = None;
            figures.eta_seconds = None;
        }
        let shows_mean_rate = discovers || status.has_ended();
        if shows_mean_rate && elapsed_seconds > 0.0 && figures.done > 0 {
            figures.per_second = Some(figures.done as f64 / elapsed_seconds);
        }
        if status == Status::Finished {
            figures.eta_seconds = Some(0.0);
            if discovers {
                figures.total = Some(figures.done);
            }
        }
        figures
    }
}

/// The time from the job's first chunk to its end, or to the present, without the waits for a retry.
fn elapsed_seconds(state: &State, now: Micros, row: &JobRow) -> f64 {
    let Some(started_at) = row.progress.started_at else {
        return 0.0;
    };
    let live = state.engine.progress(row.key);
    let elapsed = match (row.finished_at, live.and_then(|it| it.started_at)) {
        (Some(finished_at), _) => finished_at.micros() - started_at,
        // The engine's time is right even if the wall clock has stepped since the row was written.
        (None, Some(started_in_engine)) => now - started_in_engine,
        (None, None) => state.clock.to_wall(now).micros() - started_at,
    };
    paceline_engine::seconds(elapsed - row.stopped_for).max(0.0)
}

/// Only a job that has finished reaches 100.
fn percent_complete(row: &JobRow) -> f64 {
    let progress = row.progress;
    if progress.status == Status::Finished {
        return 100.0;
    }
    match progress.total.filter(|_| !progress.is_open) {
        None | Some(0) => 0.0,
        Some(total) => {
            let share = progress.done as f64 / total as f64;
            (100.0 * share).min(99.999)
        }
    }
}

/// The row holds the first item's error from the moment it fails, but users see it when the job has ended.
fn error(row: &JobRow) -> Option<String> {
    let error = row.error.as_ref()?;
    if !row.progress.status.has_ended() {
        return None;
    }
    Some(match row.progress.failed {
        0 | 1 => error.clone(),
        failed => format!("{failed} items failed. The first: {error}"),
    })
}
