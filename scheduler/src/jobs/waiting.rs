//! Says in words why a job is waiting.

use paceline_engine::{JobKey, Lack, Micros, Why};
use paceline_protocol::{Time, WaitingFor};

use crate::{state::State, store::jobs::JobRow};

const PARENTS_TO_NAME: usize = 3;

/// Gives what the job waits for, and a sentence about it. Gives `None` for a job that makes progress.
pub fn waiting_reason(state: &State, now: Micros, row: &JobRow) -> Option<(WaitingFor, String)> {
    let owner = &row.owner;
    let why = state.engine.why(now, row.key)?;
    Some(match why {
        Why::Paused => (WaitingFor::Resume, "it is paused".into()),
        Why::ScheduledFor(time) => (
            WaitingFor::Time,
            format!("it is scheduled for {}", Time::from_micros(time)),
        ),
        Why::Parents(count) => (
            WaitingFor::Parent,
            describe_parents(state, row, count as usize),
        ),
        Why::Preparing => (
            WaitingFor::Preparation,
            "the scheduler is fetching and counting its items".into(),
        ),
        Why::NoAbleWorker(lack) => (WaitingFor::Worker, describe_lack(row, lack)),
        Why::TooFewWorkers { present, wanted } => (
            WaitingFor::Worker,
            format!("min_workers is {wanted}, and only {present} of them can run it now"),
        ),
        Why::Benched(worker, reason) => (
            WaitingFor::Worker,
            format!(
                "every able worker is passed over; {}: {reason}",
                state.workers.name(worker)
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

/// Names a few of the `count` parents that have not ended.
fn describe_parents(state: &State, row: &JobRow, count: usize) -> String {
    let live = row
        .parents
        .iter()
        .filter(|parent| state.is_live(JobKey(parent.serial)));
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

/// Says what no worker has, and how to start one that has it.
fn describe_lack(row: &JobRow, lack: Lack) -> String {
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
