//! Says in words why a job is waiting.

use paceline_engine::{JobKey, Micros, Missing, WaitReason};
use paceline_protocol::{Gpus, PYTHON_VERSION_PREFIX, Resources, Size, Time, WaitingFor};

use crate::{refusal::DISK_IS_FULL, state::State, store::jobs::JobRow};

const PARENTS_TO_NAME: usize = 3;

/// Gives what the job waits for, and a sentence about it. Gives `None` for a job that makes progress.
pub fn waiting_reason(state: &State, now: Micros, row: &JobRow) -> Option<(WaitingFor, String)> {
    let owner = &row.owner;
    let reason = state.engine.wait_reason(now, row.key)?;
    Some(match reason {
        WaitReason::Paused => (WaitingFor::Resume, "it is paused".into()),
        WaitReason::ScheduledFor(_) => (
            WaitingFor::Time,
            format!(
                "it is scheduled for {}",
                Time::from_micros(row.rules.execute_after)
            ),
        ),
        WaitReason::Parents(count) => (
            WaitingFor::Parent,
            describe_parents(state, row, count as usize),
        ),
        WaitReason::Preparing => (
            WaitingFor::Preparation,
            "the scheduler is fetching and counting its items".into(),
        ),
        WaitReason::MoreItems => (
            WaitingFor::Preparation,
            "it is open, and waits for its submitter to send more items or to close it".into(),
        ),
        WaitReason::StoreFull => (WaitingFor::Progress, DISK_IS_FULL.into()),
        WaitReason::NoAbleWorker(missing) => (WaitingFor::Worker, describe_missing(row, missing)),
        WaitReason::TooFewWorkers { present, wanted } => (
            WaitingFor::Worker,
            format!("min_workers is {wanted}, and only {present} of them can run it now"),
        ),
        WaitReason::Quarantined(worker, reason) => (
            WaitingFor::Worker,
            format!(
                "every able worker is passed over; {}: {reason}",
                state.workers.name(worker)
            ),
        ),
        WaitReason::Undecided {
            last_failed_on,
            waits_for,
        } => (
            WaitingFor::Retry,
            format!(
                "an item has failed, last on {}, which may be that worker's fault; it waits for {} to try it",
                state.workers.name(last_failed_on),
                state.workers.name(waits_for)
            ),
        ),
        WaitReason::ReliableWorker(worker) => (
            WaitingFor::Retry,
            format!(
                "workers have died on its next items, so those wait for a reliable worker such as {}",
                state.workers.name(worker)
            ),
        ),
        WaitReason::SlotCap(cap) => (
            WaitingFor::SlotCap,
            format!("{owner} is at their cap of slots: max_slots is {cap}"),
        ),
        WaitReason::CapTooSmall(cap) => (
            WaitingFor::SlotCap,
            format!("an item needs more cpus than {owner} may hold: max_slots is {cap}"),
        ),
        WaitReason::StartLimit(most) => (
            WaitingFor::SlotCap,
            format!("its next item waits, since max_starts_per_second is {most}"),
        ),
        WaitReason::RetryAt(time) => {
            let seconds = paceline_engine::seconds(time - now).max(0.0);
            (
                WaitingFor::Retry,
                format!("a failed item runs again in {seconds:.1} s"),
            )
        }
        WaitReason::NoFreeSlot if state.engine.idle_slots(now, row.key).is_some() => (
            WaitingFor::Slot,
            "no slot that is free can take its next item yet".into(),
        ),
        WaitReason::NoFreeSlot => (
            WaitingFor::Slot,
            "every worker that can run it is busy; it waits for its turn".into(),
        ),
        WaitReason::Stalled(seconds) => {
            let mut text = format!("it is running, but has finished no item for {seconds:.0} s");
            if let Some(stuck) = state.engine.job_view(now, row.key).stuck_items.first() {
                let worker = state.workers.name(stuck.worker);
                text += &format!("; item {} is on {worker}", stuck.item);
            }
            (WaitingFor::Progress, text)
        }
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
fn describe_missing(row: &JobRow, missing: Missing) -> String {
    let task_type = &row.task_type;
    let flag = paceline_workloads::find(task_type).and_then(|task_type| task_type.worker_flag);
    let start_one = flag.map_or_else(
        || "start one".into(),
        |flag| format!("start one with {flag}"),
    );
    match missing {
        Missing::AnyWorker => format!("no worker is connected; {start_one}"),
        Missing::TaskType => format!("no worker runs {task_type} jobs; {start_one}"),
        Missing::Capability(capability) => match capability.strip_prefix(PYTHON_VERSION_PREFIX) {
            Some(version) => format!(
                "no able worker has Python {version}, which pickled the function; start one with --python python{version}"
            ),
            None => format!("no able worker has the capability {capability}; upgrade one"),
        },
        Missing::Label(label) => {
            format!("no able worker has the label {label}; start one with --label {label}")
        }
        Missing::Path(path) => {
            format!("no worker may read {path}; start one with --allow-path {path}")
        }
        Missing::Resources(most) => describe_too_large(&row.rules.resources, most),
        Missing::User => {
            format!(
                "no able worker serves {}; see --assigned-users, --steal-targets and the users of their tokens",
                row.owner
            )
        }
    }
}

fn describe_too_large(alternatives: &[Resources], most: Resources) -> String {
    let asked: Vec<_> = alternatives.iter().map(Resources::to_string).collect();
    let mut text = format!(
        "no worker is large enough: an item needs {}; the most on offer is {most}",
        asked.join(", or ")
    );
    let needs_gpus = alternatives.iter().any(|it| it.gpus > Gpus::NONE);
    if needs_gpus && most.gpus == Gpus::NONE {
        text += ", and no GPU";
    }
    if alternatives.iter().any(|it| it.fits_in(most)) {
        text += ", but not on one worker";
    }
    // The sizes above are rounded, so they can read the same although one is smaller.
    let least_memory = alternatives.iter().map(|it| it.memory).min().unwrap_or(0);
    if least_memory > most.memory {
        let missing = Size(least_memory - most.memory);
        text += &format!("; that is {missing} too little memory");
    }
    text
}
