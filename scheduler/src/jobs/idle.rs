//! Says in words why slots are left idle although a job has items for them.

use paceline_engine::{IdleReason, Micros, Refusal};

use crate::{state::State, store::jobs::JobRow};

pub fn idle_reason(state: &State, now: Micros, row: &JobRow) -> Option<String> {
    let idle = state.engine.idle_slots(now, row.key)?;
    let worker = state.workers.name(idle.worker);
    let why = match idle.reason {
        IdleReason::RunningLimit(most) => format!("max_running is {most}"),
        IdleReason::StartLimit(most) => format!("max_starts_per_second is {most}"),
        IdleReason::SlotCap(cap) => format!("{}'s max_slots is {cap}", row.owner),
        IdleReason::Refused(refusal) => describe(refusal, row, worker),
    };
    Some(match idle.slots {
        1 => format!("1 slot is left idle: {why}"),
        slots => format!("{slots} slots are left idle: {why}"),
    })
}

fn describe(refusal: Refusal, row: &JobRow, worker: &str) -> String {
    match refusal {
        Refusal::Slow {
            item_seconds: Some(item),
            others_seconds: Some(others),
        } => format!(
            "an item would take about {} on {worker}, and faster slots should finish all that are left in {}",
            rough_time(item),
            rough_time(others)
        ),
        Refusal::Slow { .. } => format!(
            "{worker} was slow in earlier jobs, and faster slots should finish all items before it finished one"
        ),
        Refusal::NoRoom(weight) => {
            format!("an item needs {weight}, and {worker} does not have that much free")
        }
        Refusal::TooLittleMemory => format!("items have needed more memory than {worker} has"),
        Refusal::OutOfTime(lack) => format!(
            "an item needs about {} or more, and {worker} leaves in {}",
            rough_time(lack.item_seconds),
            rough_time(lack.seconds_left)
        ),
        Refusal::Earmarked(job) if job == row.key => {
            format!("{worker} is making room for this job's next item")
        }
        Refusal::CapKeptFor(_) => {
            let owner = &row.owner;
            format!("{owner}'s max_slots are kept for a wide item of another of their jobs")
        }
        // The other job may be another user's, so it is not named.
        Refusal::Earmarked(_) => format!("{worker} is making room for a wide item of another job"),
    }
}

fn rough_time(seconds: f64) -> String {
    match seconds {
        ..10.0 => format!("{seconds:.1} s"),
        ..300.0 => format!("{seconds:.0} s"),
        ..10_800.0 => format!("{:.0} min", seconds / 60.0),
        _ => format!("{:.1} h", seconds / 3600.0),
    }
}
