//! What a worker costs the machine that it is copied to: time to join, threads, and bytes of program.

use std::{path::Path, process::Command};

use serde_json::json;

use crate::{
    bench::Bench,
    joining,
    measure::{pause, time_job},
    report::Figure,
};

/// Parts of the names of functions that only the scheduler needs.
const SCHEDULER_SYMBOLS: [&str; 6] = [
    "paceline_scheduler",
    "paceline_engine",
    "sqlite3_",
    "tokio_postgres",
    "axum",
    "rust_xlsxwriter",
];

pub async fn run(bench: &Bench) {
    threads(bench).await;
    if !bench.is_release {
        joining::time_to_first_result(bench).await;
    }
    let program = bench.programs.0.join("worker");
    let size = Figure::new("the stripped `worker`", stripped_megabytes(&program), " MB");
    bench.record(size.at_most(20.0));
    let name = "its symbols of the scheduler, the engine, SQL, routes or workbooks";
    bench.record(Figure::new(name, scheduler_symbols(&program) as f64, "").at_most(0.0));
}

async fn threads(bench: &Bench) {
    let fleet = bench.fleet(&[]).await;
    let flags = ["--allow-commands", "--slots", "512"];
    let worker = fleet.worker("w", &flags).await;
    let count = |name| Figure::new(name, worker.threads() as f64, "").at_most(32.0);
    pause(1.0).await;
    bench.record(count("threads in an idle worker of 512 slots"));

    let sleeps = json!({"task_type": "command", "command": "sleep 2; : {}", "range": {"end": 512}});
    time_job(&fleet, sleeps).await;
    time_job(&fleet, json!({"points": 2_000_000_000})).await;
    pause(15.0).await;
    bench.record(count("the same, 15 s after jobs that used every slot"));
}

fn stripped_megabytes(program: &Path) -> f64 {
    let folder = tempfile::tempdir().expect("a folder");
    let stripped = folder.path().join("stripped");
    output_of(Command::new("strip").arg("-o").arg(&stripped).arg(program));
    stripped.metadata().expect("the stripped program").len() as f64 / 1e6
}

fn scheduler_symbols(program: &Path) -> usize {
    let symbols = output_of(Command::new("nm").arg("--defined-only").arg(program));
    assert!(symbols.contains("paceline_worker"), "it has no symbols");
    let is_schedulers = |line: &&str| SCHEDULER_SYMBOLS.iter().any(|part| line.contains(part));
    // The compiler merges identical destructors, and keeps the name of any one of them.
    let is_destructor = |line: &&str| line.contains("drop_in_place");
    let others = symbols.lines().filter(|line| !is_destructor(line));
    others.filter(is_schedulers).count()
}

fn output_of(command: &mut Command) -> String {
    let output = command.output().expect("binutils");
    assert!(output.status.success(), "{command:?} failed");
    String::from_utf8_lossy(&output.stdout).into()
}
