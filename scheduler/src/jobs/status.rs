//! A job as its user sees it: what is on disk, and what the engine knows of its present.

use paceline_engine::{JobKey, Lack, Micros, Why};
use paceline_protocol::{JobStatus, JobSummary, Status, Time, WaitingFor};
use paceline_workload::{Error, Kind};
use serde_json::Value;

use crate::{
    refusal::{Refusal, Result},
    store::jobs::JobRow,
    term::{Core, JobHost, Term, open_plan},
};

const PARENTS_TO_NAME: usize = 3;
/// How many jobs are described in one hold of the lock.
const AT_A_TIME: usize = 200;

pub fn summaries(term: &Term, rows: &[JobRow]) -> Vec<JobSummary> {
    let some = |rows: &[JobRow]| {
        term.read(|core, now| Vec::from_iter(rows.iter().map(|row| summary(core, now, row))))
    };
    rows.chunks(AT_A_TIME).flat_map(some).collect()
}

pub fn status(term: &Term, job: &JobRow) -> Result<JobStatus> {
    let (row, data) = term
        .store
        .whole_job(job.key)?
        .ok_or_else(|| Refusal::not_found("job", &job.job_id))?;
    let plan = open_plan(&row.task_type, &data.plan)?;
    let (mut partial_result, mut result) = (Value::Null, Value::Null);
    if let Some(stored) = &data.result {
        result = serde_json::from_str(stored).map_err(Error::from)?;
    } else if data.tally.is_some() {
        let tally = plan.tally(data.tally.as_deref()).map_err(Error::from)?;
        partial_result = plan.summary(&tally, &JobHost::unwatched(term, &row))?;
    }
    let job = term.read(|core, now| summary(core, now, &row));
    Ok(JobStatus {
        job,
        params: plan.shown(),
        partial_result,
        result,
    })
}

fn summary(core: &Core, now: Micros, row: &JobRow) -> JobSummary {
    let progress = row.progress;
    let (is_finished, has_ended) = (
        progress.status == Status::Finished,
        progress.status.has_ended(),
    );
    let view = if has_ended {
        Default::default()
    } else {
        core.engine.job_view(now, row.key)
    };
    let (waiting_for, waiting_reason) = waiting_reason(core, now, row)
        .filter(|_| !has_ended)
        .unzip();
    let until = row.finished_at.map_or(now, Time::micros);
    let elapsed_seconds = progress.started_at.map_or(0.0, |since| {
        paceline_engine::seconds(until - since).max(0.0)
    });

    // A job that discovers its work counts other things than its chunks do, and cannot know how many.
    let discovers = row.rules.shape.kind == Kind::Discovering;
    let items_done = if discovers {
        row.counted.unwrap_or(0)
    } else {
        progress.done
    };
    let share = progress
        .total
        .filter(|&total| total > 0)
        .map_or(0.0, |total| progress.done as f64 / total as f64);
    let mean_rate =
        (elapsed_seconds > 0.0 && items_done > 0).then(|| items_done as f64 / elapsed_seconds);
    let error = row
        .error
        .as_ref()
        .filter(|_| has_ended)
        .map(|error| match progress.failed {
            0 | 1 => error.clone(),
            failed => format!("{failed} items failed. The first: {error}"),
        });
    JobSummary {
        job_id: row.job_id.clone(),
        name: row.name.clone(),
        user: row.owner.clone(),
        task_type: row.task_type.clone(),
        status: progress.status,
        priority: row.rules.priority,
        percent_complete: if is_finished {
            100.0
        } else {
            (100.0 * share).min(99.999)
        },
        items_done,
        items_failed: progress.failed,
        items_total: if discovers {
            is_finished.then_some(items_done)
        } else {
            progress.total
        },
        items_per_second: if discovers || has_ended {
            mean_rate
        } else {
            view.items_per_second
        },
        running_chunks: view.running_chunks as u64,
        error,
        waiting_reason,
        waiting_for,
        eta_seconds: if is_finished {
            Some(0.0)
        } else {
            view.eta_seconds.filter(|_| !discovers)
        },
        elapsed_seconds,
        created_at: row.created_at,
        started_at: progress.started_at.map(Time::from_micros),
        finished_at: row.finished_at,
        depends_on: row
            .parents
            .iter()
            .map(|parent| parent.job_id.clone())
            .collect(),
        pipeline_id: row.pipeline_id.clone(),
        schedule_id: row.schedule_id.clone(),
    }
}

pub fn waiting_reason(core: &Core, now: Micros, row: &JobRow) -> Option<(WaitingFor, String)> {
    let owner = &row.owner;
    Some(match core.engine.why(now, row.key)? {
        Why::Paused => (WaitingFor::Resume, "it is paused".into()),
        Why::ScheduledFor(time) => (
            WaitingFor::Time,
            format!("it is scheduled for {}", Time::from_micros(time)),
        ),
        Why::Parents(count) => (WaitingFor::Parent, parents(core, row, count as usize)),
        Why::Preparing => (
            WaitingFor::Preparation,
            "the scheduler is fetching and counting its items".into(),
        ),
        Why::NoAbleWorker(lack) => (WaitingFor::Worker, no_able_worker(row, lack)),
        Why::TooFewWorkers { present, wanted } => (
            WaitingFor::Worker,
            format!("min_workers is {wanted}, and only {present} of them can run it now"),
        ),
        Why::Benched(worker, reason) => (
            WaitingFor::Worker,
            format!(
                "every able worker is passed over; {}: {reason}",
                core.fleet.name(worker)
            ),
        ),
        Why::SlotCap(cap) => (
            WaitingFor::SlotCap,
            format!("{owner} is at their cap of slots: max_slots is {cap}"),
        ),
        Why::RetryAt(time) => {
            let seconds = paceline_engine::seconds(time - now).max(0.0);
            (
                WaitingFor::Retry,
                format!("a failed item runs again in {seconds:.1} s"),
            )
        }
        Why::NoFreeSlot => (
            WaitingFor::Slot,
            "every worker that can run it is busy; it waits for its turn".into(),
        ),
        Why::Stalled(seconds) => (
            WaitingFor::Progress,
            format!("it is running, but has finished no item for {seconds:.0} s"),
        ),
    })
}

fn parents(core: &Core, row: &JobRow, count: usize) -> String {
    let live = row
        .parents
        .iter()
        .filter(|parent| core.engine.progress(JobKey(parent.serial)).is_some());
    let names = live.take(PARENTS_TO_NAME).map(|parent| match &parent.name {
        Some(name) => format!("{name} ({})", parent.job_id),
        None => parent.job_id.to_string(),
    });
    let names = names.collect::<Vec<_>>().join(", ");
    match count {
        1 => format!("it waits for its parent {names} to finish"),
        0..=PARENTS_TO_NAME => format!("it waits for its parents {names} to finish"),
        _ => format!(
            "it waits for its parents {names} and {} more to finish",
            count - PARENTS_TO_NAME
        ),
    }
}

fn no_able_worker(row: &JobRow, lack: Lack) -> String {
    let task_type = &row.task_type;
    let flag = paceline_workloads::find(task_type).and_then(|task_type| task_type.worker_flag);
    let start_one = flag.map_or_else(
        || "start one".into(),
        |flag| format!("start one with {flag}"),
    );
    match lack {
        Lack::AnyWorker => format!("no worker is connected; {start_one}"),
        Lack::TaskType => format!("no worker runs {task_type} jobs; {start_one}"),
        Lack::Label(label) => {
            format!("no able worker has the label {label}; start one with --label {label}")
        }
        Lack::Path(path) => {
            format!("no worker may read {path}; start one with --allow-path {path}")
        }
        Lack::User => {
            format!(
                "no able worker serves {}; see --assigned-users and --steal-targets",
                row.owner
            )
        }
    }
}
