//! How soon a machine works after the join line has been pasted on it.

use std::{process::Command, time::Instant};

use paceline_harness::Process;
use serde_json::json;

use crate::{bench::Bench, report::Figure};

/// The machine's home folder is empty, so it fetches the program first.
pub async fn time_to_first_result(bench: &Bench) {
    let fleet = bench.fleet(&[]).await;
    let printed = fleet.paceline(&["join-line"]).output().expect("paceline");
    assert!(printed.status.success(), "{printed:?}");
    let job = fleet.submit(json!({"points": 1000})).await;
    let mut shell = Command::new("/bin/sh");
    shell.env_clear().env("PATH", "/usr/bin:/bin");
    shell.env("HOME", fleet.path("home"));
    shell.args(["-c", &String::from_utf8_lossy(&printed.stdout)]);

    let began = Instant::now();
    let _worker = Process::spawn(&mut shell);
    fleet.finished(&job).await;
    let name = "from a pasted join line to the first result, on loopback";
    bench.record(Figure::new(name, began.elapsed().as_secs_f64(), " s").at_most(5.0));
}
