//! What is said of an allocation while it lives, and whether its end is a failure.

use std::time::{Duration, Instant};

use paceline_worker::Progress;

use super::{
    ledger::{Allocation, Folder},
    slurm::SlurmJob,
};

/// A trouble that lasts is logged again after this long.
pub const REMINDER_PERIOD: Duration = Duration::from_secs(600);
/// A queued job has these reasons when nothing is wrong.
const USUAL_REASONS: [&str; 3] = ["None", "Priority", "Resources"];

/// Logs that a job has started, or that it waits for an unusual reason.
pub fn report_state(allocation: &mut Allocation, job: &SlurmJob) {
    let is_news = allocation.job.as_ref() != Some(job);
    let is_reminder_due = allocation
        .reported_at
        .is_none_or(|it| it.elapsed() >= REMINDER_PERIOD);
    let is_held_up = job.is_queued() && !USUAL_REASONS.contains(&&*job.reason);
    if job.state == "RUNNING" && is_news {
        tracing::info!("job {} runs", job.id);
    } else if is_held_up && (is_news || is_reminder_due) {
        tracing::warn!(
            "job {} is queued, and Slurm's reason is {}",
            job.id,
            job.reason
        );
        allocation.reported_at = Some(Instant::now());
    }
}

/// Says how an allocation has ended. That is a failure if Slurm says so, or if it finished no item although work
/// waits for such workers.
pub fn ending(
    id: u64,
    allocation: &Allocation,
    folder: &Folder,
    is_work_waiting: bool,
) -> Result<String, String> {
    let log = || folder.end_of_log(&allocation.name);
    let ending = match &allocation.job {
        Some(job) if job.has_failed() => {
            return Err(format!(
                "job {id} ended as {} ({}); {}",
                job.state,
                job.reason,
                log()
            ));
        }
        Some(job) => format!("job {id} ended as {}", job.state),
        None => format!("job {id} has ended"),
    };
    if allocation.is_cancelled || allocation.progress == Progress::Worked || !is_work_waiting {
        return Ok(ending);
    }
    let was_cancelled = allocation
        .job
        .as_ref()
        .is_some_and(|job| job.state == "CANCELLED");
    Err(match allocation.progress {
        _ if was_cancelled => {
            format!("job {id} was cancelled by someone else, although work waits")
        }
        Progress::Joined => format!(
            "{ending}, and was given no item although work waits; while a worker runs, `paceline status JOB` says why"
        ),
        _ => format!(
            "{ending}, and finished no item although work waits; {}",
            log()
        ),
    })
}
