//! Finds out how long a worker's Slurm allocation still lasts.

use std::{
    env,
    process::{Command, Stdio},
    time::{Duration, SystemTime},
};

use anyhow::{Context, bail};

/// `squeue` tries for a long time if the controller is down.
const SQUEUE_TIMEOUT: Duration = Duration::from_secs(15);
/// Slurm gives a job without a limit an end that is a year away.
const NO_REAL_LIMIT: Duration = Duration::from_secs(300 * 86_400);

/// The shorter of the given limit and what is left of the allocation, of those that exist.
pub async fn time_left(given: Option<Duration>) -> Option<Duration> {
    let Ok(job_id) = env::var("SLURM_JOB_ID") else {
        return given;
    };
    let found = match time_left_by_variable() {
        Some(time) => Ok(Some(time)),
        None => ask_squeue(job_id).await,
    };
    if let (Err(error), None) = (&found, given) {
        tracing::warn!(
            "cannot tell when this Slurm allocation ends, so give --leave-after: {error:#}"
        );
    }
    let of_slurm = found.ok().flatten().filter(|&time| time < NO_REAL_LIMIT);
    of_slurm.into_iter().chain(given).min()
}

/// Slurm sets this variable since its version 23.02.
fn time_left_by_variable() -> Option<Duration> {
    let end = Duration::from_secs(env::var("SLURM_JOB_END_TIME").ok()?.parse().ok()?);
    // An end that has passed has been moved since the variable was set.
    end.checked_sub(SystemTime::UNIX_EPOCH.elapsed().ok()?)
}

async fn ask_squeue(job_id: String) -> anyhow::Result<Option<Duration>> {
    let mut squeue = Command::new("squeue");
    // The id of an array's last task also names the whole array, so the answer may have several lines.
    squeue.args(["--noheader", "--format=%A %L", "--jobs", &job_id]);
    squeue.stdin(Stdio::null());
    // These variables hold a user's favourite filters, which could hide the job.
    for (name, _) in env::vars_os() {
        if name.to_string_lossy().starts_with("SQUEUE_") {
            squeue.env_remove(name);
        }
    }
    let running = tokio::task::spawn_blocking(move || squeue.output());
    let ended = tokio::time::timeout(SQUEUE_TIMEOUT, running).await;
    let output = ended
        .context("squeue does not answer")??
        .context("squeue")?;
    let printed = String::from_utf8_lossy(&output.stdout);
    let prefix = format!("{job_id} ");
    match printed.lines().find_map(|line| line.strip_prefix(&prefix)) {
        Some("UNLIMITED") => Ok(None),
        Some(time) => Ok(Some(
            parse_slurm_time(time).with_context(|| format!("squeue says {time:?}"))?,
        )),
        None => bail!(
            "squeue does not list job {job_id}: {}",
            String::from_utf8_lossy(&output.stderr).trim()
        ),
    }
}

/// Reads `[[DAYS-]HOURS:]MINUTES:SECONDS`, as `squeue` prints a time.
fn parse_slurm_time(text: &str) -> Option<Duration> {
    let (days, clock) = text.split_once('-').unwrap_or(("0", text));
    let (hours, minutes, seconds) = match clock.split(':').collect::<Vec<_>>()[..] {
        [minutes, seconds] => ("0", minutes, seconds),
        [hours, minutes, seconds] => (hours, minutes, seconds),
        _ => return None,
    };
    let mut total = 0;
    for (number, unit) in [(days, 86_400), (hours, 3600), (minutes, 60), (seconds, 1)] {
        total += u64::from(number.parse::<u32>().ok()?) * unit;
    }
    Some(Duration::from_secs(total))
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;

    #[test]
    fn words_are_not_taken_for_a_time() {
        for text in ["", "INVALID", "NOT_SET", "5", "1:2:3:4", "-1:00"] {
            assert_eq!(parse_slurm_time(text), None, "{text}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: RngSeed::Fixed(1),
            ..ProptestConfig::default()
        })]

        #[test]
        fn each_form_of_a_time_is_read(total in prop_oneof![0..4000_u64, 0..1_000_000_u64]) {
            let minutes = total / 60 % 60;
            let seconds = total % 60;
            let text = match (total / 86_400, total / 3600 % 24) {
                (0, 0) => format!("{minutes}:{seconds:02}"),
                (0, hours) => format!("{hours}:{minutes:02}:{seconds:02}"),
                (days, hours) => format!("{days}-{hours:02}:{minutes:02}:{seconds:02}"),
            };
            prop_assert_eq!(parse_slurm_time(&text), Some(Duration::from_secs(total)));
        }
    }
}
