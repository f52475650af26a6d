//! Clocks, and fleets of the programs that were built beside this one.

use std::{
    process::{Command, Stdio},
    time::{Duration, Instant},
};

use paceline_harness::{Fleet, Programs};
use paceline_protocol::{JobId, JobStatus, Status};
use serde_json::Value;

pub async fn fleet(flags: &[&str]) -> Fleet {
    let this = std::env::current_exe().expect("this program's path");
    Fleet::start(Programs(this.parent().expect("its folder").into()), flags).await
}

pub fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

pub async fn pause(seconds: f64) {
    tokio::time::sleep(Duration::from_secs_f64(seconds)).await;
}

pub fn time(work: impl FnOnce()) -> f64 {
    let began = Instant::now();
    work();
    began.elapsed().as_secs_f64()
}

/// The time that a script takes. What it prints is thrown away.
pub fn time_shell(script: &str) -> f64 {
    time(|| {
        let status = Command::new("sh")
            .args(["-ec", script])
            .stdout(Stdio::null())
            .status()
            .expect("sh");
        assert!(status.success(), "{script}");
    })
}

/// However long it takes.
pub async fn finish(fleet: &Fleet, job: &JobId) -> JobStatus {
    loop {
        let status = fleet
            .admin
            .job_status(job, 30.0)
            .await
            .expect("a job's status");
        if status.job.status.has_ended() {
            assert_eq!(
                status.job.status,
                Status::Finished,
                "{:?}",
                status.job.error
            );
            return status;
        }
    }
}

/// The time from submitting a job to holding its result.
pub async fn time_job(fleet: &Fleet, job: Value) -> (f64, JobStatus) {
    let began = Instant::now();
    let status = finish(fleet, &fleet.submit(job).await).await;
    (began.elapsed().as_secs_f64(), status)
}

pub fn quantile(mut values: Vec<f64>, share: f64) -> f64 {
    values.sort_by(f64::total_cmp);
    values[((values.len() - 1) as f64 * share).round() as usize]
}

/// Contestants take turns, so that a noisy spell hits them all, and each gets its median.
pub async fn in_turns<const N: usize>(
    rounds: usize,
    mut round: impl AsyncFnMut() -> [f64; N],
) -> [f64; N] {
    let mut times = Vec::new();
    for _ in 0..rounds {
        times.push(round().await);
    }
    std::array::from_fn(|contestant| {
        quantile(times.iter().map(|round| round[contestant]).collect(), 0.5)
    })
}
