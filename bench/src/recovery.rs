//! How long a standby takes to lead.

use std::time::Instant;

use paceline_harness::{Postgres, Signal, until};
use serde_json::{Value, json};

use crate::{
    measure::{finish, fleet},
    report::{Target, figure},
};

pub async fn run() {
    for (name, signal, most) in [
        ("`kill -9`", Signal::KILL, 5.0),
        ("SIGSTOP", Signal::STOP, 15.0),
    ] {
        let postgres = Postgres::start().await;
        let flags = ["--database", &postgres.url()];
        let mut fleet = fleet(&flags).await;
        let _standby = fleet.add_scheduler(&flags).await;
        let _worker = fleet
            .worker("w", &["--allow-commands", "--slots", "2"])
            .await;
        let starts = fleet.path("starts");
        let job = fleet
            .submit(
                json!({"task_type": "command", "command": format!("echo >> {}; sleep 20", starts.display())}),
            )
            .await;
        until("the command runs", async || starts.metadata().ok()).await;

        let began = Instant::now();
        fleet.scheduler.process.signal(signal);
        fleet.admin.get::<Value>("/readyz").await.expect("a leader");
        finish(&fleet, &fleet.submit(json!({"points": 1})).await).await;
        let seconds = began.elapsed().as_secs_f64();
        finish(&fleet, &job).await;
        let from = format!(
            "until a new job has finished; the running command started {} time(s)",
            starts.metadata().expect("its mark").len()
        );
        figure(
            format_args!("failover after {name}"),
            seconds,
            " s",
            Target::AtMost(most),
            from,
        );
    }
}
