//! The scheduler is upgraded in the middle of jobs, while released workers and clients carry on.

use std::fs;

use paceline_harness::{Fleet, Postgres, Process, Signal, until};
use paceline_protocol::{JobId, Outcome};
use serde_json::json;

use crate::support::{
    printed, released, released_python, released_worker, start_fleet, today, todays_worker,
    workers_with,
};

/// Each item notes that it has started. From item 5 on, it then waits until the file `go` exists.
const GATED_SCRIPT: &str =
    "echo {} >>command-starts; until [ {} -lt 5 ] || [ -e go ]; do sleep 0.02; done; echo {}";

/// The same in Python. After the wait, an item also uses the token that came with its chunk.
const GATED_MAP: &str = r#"
import pathlib, time
folder = pathlib.Path.cwd()

def square(n):
    with open(folder / "python-starts", "a") as starts:
        print(n, file=starts)
    while n >= 5 and not (folder / "go").exists():
        time.sleep(0.02)
    paceline.xcom_push(f"seen-{n}", n)
    return n * n

assert client.map(square, range(20), job_id="python", labels=["python"]) == [n * n for n in range(20)]
"#;

const ITEMS: u32 = 20;
const FIRST_GATED_ITEM: u32 = 5;

#[tokio::test]
async fn jobs_survive_an_upgrade_on_sqlite() {
    upgrade_in_the_middle(&[]).await;
}

#[tokio::test]
async fn jobs_survive_an_upgrade_on_postgres() {
    let postgres = Postgres::start().await;
    upgrade_in_the_middle(&["--database", &postgres.url()]).await;
}

async fn upgrade_in_the_middle(flags: &[&str]) {
    let mut fleet = start_fleet(released(), flags).await;
    let _commands = released_worker(&fleet, "commands", &["--label=commands"]).await;
    let _python = released_worker(&fleet, "python", &["--label=python"]).await;
    let mut pi_worker = released_worker(&fleet, "pi", &["--label=pi"]).await;

    let mut run = fleet.paceline(&["run", "command", "--quiet", "--job-id=command"]);
    run.args(["--label=commands", "--range=0..20", "-c", GATED_SCRIPT]);
    let command_line = Process::spawn(&mut run);
    let python = released_python(&fleet, GATED_MAP);
    for job in ["command", "python"] {
        until(&format!("the {job} job waits"), async || {
            let is_waiting = started_items(&fleet, job).contains(&FIRST_GATED_ITEM);
            is_waiting.then_some(())
        })
        .await;
    }

    let pi = json!({"points": 4e9, "seed": 1, "target_chunk_seconds": 0.05, "labels": ["pi"]});
    let pi_job = fleet.submit(pi.clone()).await;
    let has_begun = |status: &paceline_protocol::JobStatus| status.job.items_done > 0;
    fleet.until_job(&pi_job, "pi has begun", has_begun).await;
    pi_worker.signal(Signal::STOP);

    fleet.scheduler.upgrade(&today()).await;
    assert!(!fleet.status(&pi_job).await.job.status.has_ended());
    pi_worker.signal(Signal::CONT);
    let labels = ["--label=commands", "--label=python", "--label=pi"];
    let _new = todays_worker(&mut fleet, "today", &labels).await;
    fs::write(fleet.path("go"), "").unwrap();

    let expected: String = (0..ITEMS).map(|item| format!("{item}\n")).collect();
    let output = printed(command_line).await;
    assert!(output.contains(&expected), "{output}");
    printed(python).await;
    for job in ["command", "python"] {
        assert_eq!(
            started_items(&fleet, job),
            Vec::from_iter(0..ITEMS),
            "{job}"
        );
        assert_no_lease_was_lost(&fleet, &job.parse().unwrap()).await;
    }
    let upgraded = fleet.finished(&pi_job).await.result;
    assert_no_lease_was_lost(&fleet, &pi_job).await;
    assert_eq!(upgraded, fleet.run(pi).await.result);
}

/// The items that this job has started, sorted, with one entry for each start.
fn started_items(fleet: &Fleet, job: &str) -> Vec<u32> {
    let starts = fs::read_to_string(fleet.path(&format!("{job}-starts"))).unwrap_or_default();
    let mut items: Vec<u32> = starts.lines().map(|line| line.parse().unwrap()).collect();
    items.sort_unstable();
    items
}

async fn assert_no_lease_was_lost(fleet: &Fleet, job: &JobId) {
    for outcome in [Outcome::Lost, Outcome::Failed, Outcome::Declined] {
        let workers = workers_with(fleet, job, outcome).await;
        assert!(workers.is_empty(), "{job}: {outcome:?} on {workers:?}");
    }
}
