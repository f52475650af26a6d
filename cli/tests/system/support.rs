//! Helpers that the system tests share: job bodies, requests, processes and waits.

use std::{
    io::Write,
    path::Path,
    process::{Command, Stdio},
};

pub use paceline_client::{Client, Method};
pub use paceline_harness::{Fleet, Process, Programs, Signal, until};
use paceline_protocol::{Chunk, JobStatus, Time, WorkerId};
pub use paceline_protocol::{Code, JobId, Outcome, Problem, Status};
pub use serde_json::{Value, json};

/// A lease that is short enough to wait out, and long enough for a busy test machine.
pub const SHORT_LEASE: &[&str] = &["--lease-seconds", "4"];
pub const COMMANDS: &[&str] = &["--allow-commands"];

pub fn programs() -> Programs {
    let paceline = Path::new(env!("CARGO_BIN_EXE_paceline"));
    Programs(paceline.parent().unwrap().into())
}

pub async fn fleet(flags: &[&str]) -> Fleet {
    Fleet::start(programs(), flags).await
}

/// `paceline run --local` with these arguments.
pub fn local(arguments: &[&str]) -> Command {
    let mut command = programs().command("paceline");
    command.args(["run", "--local"]).args(arguments);
    command
}

/// Splits a command line at its spaces.
pub fn words(line: &str) -> Vec<&str> {
    line.split(' ').collect()
}

pub fn job_id(text: &str) -> JobId {
    text.parse().unwrap()
}

pub fn pi(points: f64) -> Value {
    json!({"task_type": "pi", "points": points, "seed": 1})
}

pub fn script(text: &str) -> Value {
    json!({"task_type": "command", "command": text})
}

/// A job with more fields.
pub fn with(mut job: Value, fields: Value) -> Value {
    job.as_object_mut()
        .unwrap()
        .extend(fields.as_object().unwrap().clone());
    job
}

/// Shell code that waits until the test creates this file.
pub fn gate(path: &Path) -> String {
    format!("until [ -e {} ]; do sleep 0.02; done", path.display())
}

/// Lets the shell code of [`gate`] go on.
pub fn open(gate: &Path) {
    std::fs::write(gate, "").unwrap();
}

/// The reply to a GET that must succeed.
pub async fn get(client: &Client, path: &str) -> Value {
    client.get(path).await.unwrap()
}

/// The reply to a POST that must succeed.
pub async fn post(client: &Client, path: &str, body: &impl serde::Serialize) -> Value {
    client.post(path, body).await.unwrap()
}

/// Cancels, pauses, resumes or retries a job as the admin, which must succeed.
pub async fn act(fleet: &Fleet, job: &JobId, action: &str) -> JobStatus {
    fleet.admin.act_on_job(job, action).await.unwrap()
}

/// The chunk that must be ready for a worker that the test plays.
pub async fn next_chunk(client: &Client, worker: &WorkerId) -> Chunk {
    let assigned = client.assign_chunk(worker, 0.0).await.unwrap();
    assigned.expect("a chunk")
}

/// The problem that a request must have been refused with.
#[track_caller]
pub fn refusal<T>(answer: paceline_client::Result<T>) -> Problem {
    match answer {
        Err(paceline_client::Error::Refused(problem)) => problem,
        Err(other) => panic!("expected a refusal, not: {other}"),
        Ok(_) => panic!("expected a refusal"),
    }
}

#[track_caller]
pub fn assert_has(text: impl AsRef<str>, part: &str) {
    assert!(
        text.as_ref().contains(part),
        "{part:?} is not in: {}",
        text.as_ref()
    );
}

/// How a command ended, and what it printed.
pub struct Ran {
    /// The exit code, or -1 after a signal.
    pub code: i32,
    /// Standard output, not decoded.
    pub bytes: Vec<u8>,
    pub stdout: String,
    pub stderr: String,
}

pub fn run_with_input(command: &mut Command, input: &[u8]) -> Ran {
    let mut child = command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    child.stdin.take().unwrap().write_all(input).unwrap();
    let output = child.wait_with_output().unwrap();
    Ran {
        code: output.status.code().unwrap_or(-1),
        stdout: String::from_utf8_lossy(&output.stdout).into(),
        stderr: String::from_utf8_lossy(&output.stderr).into(),
        bytes: output.stdout,
    }
}

pub fn run(command: &mut Command) -> Ran {
    run_with_input(command, b"")
}

/// What a command that must succeed printed.
#[track_caller]
pub fn printed(command: &mut Command) -> String {
    let ran = run(command);
    assert_eq!(ran.code, 0, "{command:?}\n{}{}", ran.stdout, ran.stderr);
    ran.stdout.trim_end().into()
}

/// A plain HTTPS client that trusts the fleet's `ca.pem`, as curl would.
pub fn https(fleet: &Fleet) -> reqwest::Client {
    let ca_cert = fleet.scheduler.data_dir.join("certs/ca.pem");
    let tls = paceline_certs::client_config(paceline_certs::Trust::File(&ca_cert)).unwrap();
    reqwest::Client::builder()
        .tls_backend_preconfigured(tls)
        .no_proxy()
        .build()
        .unwrap()
}

pub fn pixels(png: &[u8]) -> Vec<u8> {
    let mut decoder = png::Decoder::new(std::io::Cursor::new(png));
    decoder.set_transformations(png::Transformations::EXPAND);
    let mut reader = decoder.read_info().unwrap();
    let mut pixels = vec![0; reader.output_buffer_size().unwrap()];
    reader.next_frame(&mut pixels).unwrap();
    pixels
}

pub async fn until_true(what: &str, mut holds: impl AsyncFnMut() -> bool) {
    until(what, async || holds().await.then_some(())).await;
}

pub async fn before_deadline<T>(future: impl Future<Output = T>) -> T {
    let timed = tokio::time::timeout(paceline_harness::DEADLINE, future);
    timed.await.expect("an end before the deadline")
}

/// Waits until one of the job's chunks runs on this worker. Gives false if the job ends first.
pub async fn until_running_on(fleet: &Fleet, job: &JobId, worker: &str) -> bool {
    until(&format!("{worker} holds a chunk"), async || {
        for chunk in fleet.chunks(job).await {
            let is_running = chunk.outcome == Outcome::Running && !chunk.reserved;
            if is_running && chunk.worker_name == worker {
                return Some(true);
            }
        }
        let status = fleet.status(job).await.job.status;
        if status.has_ended() {
            Some(false)
        } else {
            None
        }
    })
    .await
}

pub async fn until_last_lease_is_lost(fleet: &Fleet, job: &JobId) {
    until_true("the lease is lost", async || {
        let last = fleet.chunks(job).await.pop();
        last.is_some_and(|chunk| chunk.outcome == Outcome::Lost)
    })
    .await;
}

/// Waits until the job has done more than this many items.
pub async fn until_more_done(fleet: &Fleet, job: &JobId, items: u64) {
    let has_more = |status: &JobStatus| status.job.items_done > items;
    fleet.until_job(job, "more items are done", has_more).await;
}

/// Waits until the job's `waiting_reason` contains `part`.
pub async fn until_waiting_for(fleet: &Fleet, job: &JobId, part: &str) {
    let says = |status: &JobStatus| {
        let reason = status.job.waiting_reason.as_ref();
        reason.is_some_and(|reason| reason.contains(part))
    };
    fleet
        .until_job(job, &format!("the job says {part:?}"), says)
        .await;
}

/// Waits until the admin sees an alert with this cause, and gives it.
pub async fn until_alert(fleet: &Fleet, cause: &str) -> Value {
    until(&format!("an alert has the cause {cause}"), async || {
        let stats = get(&fleet.admin, "/api/stats").await;
        let mut alerts = stats["alerts"].as_array().unwrap().iter();
        alerts.find(|alert| alert["cause"] == cause).cloned()
    })
    .await
}

/// The time that is this far from now.
pub fn in_seconds(seconds: i64) -> Time {
    Time::from_micros(Time::now().micros() + seconds * 1_000_000)
}
