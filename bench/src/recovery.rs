//! How long a standby takes to lead.

use std::time::Instant;

use paceline_harness::{Postgres, Signal, until};
use serde_json::{Value, json};

use crate::{bench::Bench, measure::finish, report::Figure};

pub async fn run(bench: &Bench) {
    let killed = failover(bench, "failover after `kill -9`", Signal::KILL).await;
    bench.record(killed.at_most(5.0));
    let frozen = failover(bench, "failover after SIGSTOP", Signal::STOP).await;
    bench.record(frozen.at_most(15.0));
}

async fn failover(bench: &Bench, name: &str, signal: Signal) -> Figure {
    let postgres = Postgres::start().await;
    let flags = ["--database", &postgres.url()];
    let mut fleet = bench.fleet(&flags).await;
    let _standby = fleet.add_scheduler(&flags).await;
    let worker_flags = ["--allow-commands", "--slots", "2"];
    let _worker = fleet.worker("w", &worker_flags).await;
    // The command adds one byte to this file each time that it starts.
    let starts = fleet.path("starts");
    let command = format!("echo >> {}; sleep 20", starts.display());
    let job = json!({"task_type": "command", "command": command});
    let job = fleet.submit(job).await;
    until("the command runs", async || starts.metadata().ok()).await;

    let began = Instant::now();
    fleet.scheduler.process.signal(signal);
    fleet.admin.get::<Value>("/readyz").await.expect("a leader");
    finish(&fleet, &fleet.submit(json!({"points": 1})).await).await;
    let seconds = began.elapsed().as_secs_f64();
    finish(&fleet, &job).await;
    let count = starts.metadata().expect("the file").len();
    let basis =
        format!("until a new job has finished; the running command started {count} time(s)");
    Figure::new(name, seconds, " s").from(basis)
}
