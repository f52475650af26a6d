//! What the tests share.

use std::{
    io::Write,
    path::Path,
    process::{Command, Stdio},
};

pub use paceline_client::{Client, Method};
pub use paceline_harness::{Fleet, Process, Programs, Signal, until};
pub use paceline_protocol::{Code, JobId, Outcome, Problem, Status};
pub use serde_json::{Value, json};

/// A lease that is short enough to wait out, and long enough for a busy test machine.
pub const SHORT_LEASE: &[&str] = &["--lease-seconds", "4"];
pub const COMMANDS: &[&str] = &["--allow-commands"];

pub fn programs() -> Programs {
    Programs(
        Path::new(env!("CARGO_BIN_EXE_paceline"))
            .parent()
            .unwrap()
            .into(),
    )
}

pub async fn fleet(flags: &[&str]) -> Fleet {
    Fleet::start(programs(), flags).await
}

pub fn local(arguments: &[&str]) -> Command {
    let mut command = programs().command("paceline");
    command.args(["run", "--local"]).args(arguments);
    command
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

pub fn open(gate: &Path) {
    std::fs::write(gate, "").unwrap();
}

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

pub struct Ran {
    pub code: i32,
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
    let [stdout, stderr] =
        [&output.stdout, &output.stderr].map(|bytes| String::from_utf8_lossy(bytes).into());
    Ran {
        code: output.status.code().unwrap_or(-1),
        bytes: output.stdout,
        stdout,
        stderr,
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

/// Waits until one of the job's chunks runs on this worker. False if the job ends first.
pub async fn until_running_on(fleet: &Fleet, job: &JobId, worker: &str) -> bool {
    until(&format!("{worker} holds a chunk"), async || {
        let chunks = fleet.chunks(job).await;
        if chunks
            .iter()
            .any(|chunk| chunk.outcome == Outcome::Running && chunk.worker_name == worker)
        {
            return Some(true);
        }
        fleet
            .status(job)
            .await
            .job
            .status
            .has_ended()
            .then_some(false)
    })
    .await
}

pub async fn waiting_reason(fleet: &Fleet, job: &JobId, part: &str) {
    let says = |status: &paceline_protocol::JobStatus| {
        status
            .job
            .waiting_reason
            .as_ref()
            .is_some_and(|it| it.contains(part))
    };
    fleet
        .until_job(job, &format!("the job says {part:?}"), says)
        .await;
}
