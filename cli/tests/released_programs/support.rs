//! Starts the released programs, and the released Python package.

use std::{
    path::{Path, PathBuf},
    process::Command,
};

use paceline_harness::{Fleet, Process, Programs};
use paceline_protocol::{JobId, Outcome};

/// Lets a worker run commands and Python.
const USERS_CODE: &[&str] = &["--allow-commands", "--python=python"];

pub fn today() -> Programs {
    Programs::beside(env!("CARGO_BIN_EXE_paceline"))
}

pub fn released() -> Programs {
    Programs(folder_from("PACELINE_RELEASE"))
}

fn released_package() -> PathBuf {
    folder_from("PACELINE_RELEASE_SOURCE").join("python/src")
}

fn folder_from(variable: &str) -> PathBuf {
    match std::env::var_os(variable) {
        Some(folder) => folder.into(),
        None => panic!("{variable} is not set; run these tests with `scripts/test release`"),
    }
}

/// Starts a scheduler from these programs. The fleet's workers and `paceline` are the released ones.
pub async fn start_fleet(scheduler: Programs, flags: &[&str]) -> Fleet {
    // No lease runs out on a busy machine, so a chunk that runs twice is a fault.
    let flags = [&["--lease-seconds=100"], flags].concat();
    let mut fleet = Fleet::start(scheduler, &flags).await;
    fleet.programs = released();
    fleet
}

/// A released worker, whose Python has the released package.
pub async fn released_worker(fleet: &Fleet, name: &str, flags: &[&str]) -> Process {
    let mut command = fleet.worker_command(name);
    command.args(USERS_CODE).args(flags);
    joined(command.env("PYTHONPATH", released_package())).await
}

/// One of today's workers, whose Python has today's package.
pub async fn todays_worker(fleet: &mut Fleet, name: &str, flags: &[&str]) -> Process {
    fleet.programs = today();
    let mut command = fleet.worker_command(name);
    fleet.programs = released();
    command.args(USERS_CODE).args(flags);
    let package = Path::new(env!("CARGO_MANIFEST_DIR")).join("../python/src");
    joined(command.env("PYTHONPATH", package)).await
}

async fn joined(command: &mut Command) -> Process {
    let mut worker = Process::spawn(command);
    worker.until_logged("has joined").await;
    worker
}

/// Runs this code in the fleet's folder, with `paceline` and `client` from the released package.
pub fn released_python(fleet: &Fleet, code: &str) -> Process {
    let mut command = Command::new("python");
    command
        .current_dir(fleet.folder.path())
        .env("PYTHONPATH", released_package())
        .arg("-c")
        .arg(format!(
            "import paceline\nclient = paceline.Client(data_dir='data')\n{code}"
        ));
    Process::spawn(&mut command)
}

/// Waits for the process to succeed, and gives what it printed.
pub async fn printed(mut process: Process) -> String {
    let status = process.wait().await;
    assert!(status.success(), "{status}: {}", process.log());
    process.log()
}

/// The workers that have a chunk of this job with this outcome, sorted, with one entry for each chunk.
pub async fn workers_with(fleet: &Fleet, job: &JobId, outcome: Outcome) -> Vec<String> {
    let mut names = Vec::new();
    for chunk in fleet.chunks(job).await {
        if chunk.outcome == outcome {
            names.push(chunk.worker_name);
        }
    }
    names.sort();
    names
}
