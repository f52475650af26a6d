//! Clocks, medians, and running jobs to their end.

use std::{
    process::{Command, Stdio},
    time::{Duration, Instant},
};

use paceline_client::Client;
use paceline_harness::{Fleet, Process};
use paceline_protocol::{JobId, JobStatus, PipelineCreated, Status};
use serde_json::{Value, json};

/// The most jobs that one pipeline may have.
const PIPELINE_JOBS: usize = 10_000;

/// A job that has finished.
pub struct TimedJob {
    /// From submitting it to holding its result.
    pub seconds: f64,
    pub status: JobStatus,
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
    time_command(Command::new("sh").args(["-ec", script]))
}

/// The time from a program's start to its exit. What it prints is thrown away.
pub fn time_command(command: &mut Command) -> f64 {
    command.stdout(Stdio::null());
    time(|| {
        let status = command.status();
        assert!(
            status.as_ref().is_ok_and(|it| it.success()),
            "{command:?}: {status:?}"
        );
    })
}

/// Starts a worker, and returns once it has joined.
pub async fn start_worker(command: &mut Command) -> Process {
    let mut worker = Process::spawn(command);
    worker.until_logged("has joined").await;
    worker
}

/// Waits for a job to finish, however long that takes.
pub async fn finish(fleet: &Fleet, job: &JobId) -> JobStatus {
    loop {
        let status = fleet.admin.job_status(job, 30.0).await.expect("a status");
        let job = &status.job;
        if job.status.has_ended() {
            assert_eq!(job.status, Status::Finished, "{:?}", job.error);
            return status;
        }
    }
}

pub async fn time_job(fleet: &Fleet, job: Value) -> TimedJob {
    let began = Instant::now();
    let status = finish(fleet, &fleet.submit(job).await).await;
    TimedJob {
        seconds: began.elapsed().as_secs_f64(),
        status,
    }
}

/// As [`time_job`], for a task type and its own fields.
pub async fn time_task(fleet: &Fleet, task_type: &str, fields: &Value) -> TimedJob {
    let mut job = fields.clone();
    job["task_type"] = task_type.into();
    time_job(fleet, job).await
}

/// Creates this many copies of a job, in as few pipelines as can hold them.
pub async fn create_many(client: &Client, job: &Value, count: usize) -> Vec<PipelineCreated> {
    let mut created = Vec::new();
    for start in (0..count).step_by(PIPELINE_JOBS) {
        let body = json!({"jobs": vec![job; (count - start).min(PIPELINE_JOBS)]});
        let pipeline = client.post("/api/pipelines", &body).await;
        created.push(pipeline.expect("a pipeline"));
    }
    created
}

pub fn quantile(values: impl IntoIterator<Item = f64>, share: f64) -> f64 {
    let mut values = Vec::from_iter(values);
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
    std::array::from_fn(|contestant| quantile(times.iter().map(|round| round[contestant]), 0.5))
}
