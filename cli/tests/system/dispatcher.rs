//! What a real worker gains from its dispatcher.

use std::time::Duration;

use paceline_harness::{Link, Proxy};
use paceline_protocol::JobStatus;

use crate::support::*;

fn commands(text: &str, items: u64) -> Value {
    with(script(text), json!({"range": {"end": items}}))
}

#[tokio::test]
async fn slots_cost_no_threads_while_they_are_idle_or_wait_for_commands() {
    let fleet = fleet(&[]).await;
    let mut command = fleet.worker_command("w");
    // The runtime has a thread for each core, and the test's machine may have many.
    command.env("TOKIO_WORKER_THREADS", "2");
    let mut worker = Process::spawn(command.args(["--allow-commands", "--slots", "512"]));
    worker.until_logged("has joined").await;
    assert!(worker.threads() <= 32, "{}", worker.threads());

    let starts = fleet.path("starts");
    let text = format!("echo >> {}; exec sleep 600; : {{}}", starts.display());
    fleet.submit(commands(&text, 64)).await;
    until_true("64 commands run on at most 32 threads", async || {
        starts.metadata().is_ok_and(|file| file.len() == 64) && worker.threads() <= 32
    })
    .await;
    worker.signal(Signal::TERM);
    assert!(worker.wait().await.success());
}

/// A slot has a runtime of its own only while its commands are quick.
#[tokio::test]
async fn a_slot_keeps_its_guardian_as_its_commands_turn_from_quick_to_slow_and_back() {
    let fleet = fleet(&[]).await;
    let _worker = fleet
        .worker("w", &["--allow-commands", "--slots", "1"])
        .await;
    let text = "case {} in 2?) sleep 0.05;; esac; echo $PPID";
    let job = with(commands(text, 60), json!({"max_chunk_items": 5}));
    let job = fleet.submit(job).await;
    fleet.finished(&job).await;

    let output = String::from_utf8(fleet.output(&job, &[]).await.to_vec()).unwrap();
    let parents = Vec::from_iter(output.lines());
    assert_eq!(parents, [parents[0]; 60]);
}

#[tokio::test]
async fn a_slow_item_holds_up_neither_the_items_before_it_nor_those_after() {
    let fleet = fleet(&[]).await;
    let _worker = fleet
        .worker("w", &["--allow-commands", "--slots", "2"])
        .await;
    let wait = gate(&fleet.path("go"));
    let text = format!("if [ {{}} = 100 ]; then {wait}; fi; echo {{}}");
    let job = fleet.submit(commands(&text, 200)).await;
    let lacks_one = |status: &JobStatus| status.job.items_done == 199;
    fleet
        .until_job(&job, "all others are done", lacks_one)
        .await;

    open(&fleet.path("go"));
    fleet.finished(&job).await;
    let expected: String = (0..200).map(|item| format!("{item}\n")).collect();
    assert_eq!(fleet.output(&job, &[]).await, expected.as_bytes());
}

#[tokio::test]
async fn a_distant_worker_fetches_ahead_and_gives_that_chunk_to_a_slot_that_would_idle() {
    let fleet = fleet(&[]).await;
    let delay = Link::Delayed(Duration::from_millis(25));
    let proxy = Proxy::start(fleet.scheduler.port, delay).await;
    let flags = ["--allow-commands", "--scheduler", &proxy.url()];
    let _distant = fleet.worker("distant", &flags).await;
    let wait = gate(&fleet.path("go"));
    let text = format!("if [ {{}} = 1 ]; then {wait}; else sleep 0.5; fi");
    let job = with(commands(&text, 3), json!({"max_chunk_items": 1}));
    let job = fleet.submit(job).await;
    until_true("the last item is reserved", async || {
        let chunks = fleet.chunks(&job).await;
        chunks.iter().any(|it| it.reserved && it.start == 2)
    })
    .await;

    let _idle = fleet.worker("idle", COMMANDS).await;
    until_more_done(&fleet, &job, 1).await;
    let last = fleet.chunks(&job).await.pop().unwrap();
    assert_eq!(last.worker_name, "idle");
    assert_eq!(last.start, 2);
    assert_eq!(last.attempt, 1);
    open(&fleet.path("go"));
    fleet.finished(&job).await;
}
