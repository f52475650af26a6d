//! What becomes of a command's processes when its job, its lease or its worker ends.

use std::path::Path;

use crate::support::*;

/// A script that starts a grandchild in a session of its own, writes its id to `noted`, and waits.
fn with_grandchild(noted: &Path) -> Value {
    script(&format!(
        "(setsid sleep 600 & echo $! > {0}.new; mv {0}.new {0}; wait) & sleep 600",
        noted.display()
    ))
}

async fn noted_pid(noted: &Path) -> rustix::process::Pid {
    let text = until("the grandchild runs", async || {
        std::fs::read_to_string(noted).ok()
    })
    .await;
    std::fs::remove_file(noted).unwrap();
    rustix::process::Pid::from_raw(text.trim().parse().unwrap()).unwrap()
}

async fn until_gone(pid: rustix::process::Pid) {
    until("the grandchild is gone", async || {
        rustix::process::test_kill_process(pid).err()
    })
    .await;
}

#[tokio::test]
async fn no_grandchild_outlives_a_cancel_a_timeout_a_lost_lease_or_its_worker() {
    let fleet = fleet(SHORT_LEASE).await;
    let mut worker = fleet.worker("w", COMMANDS).await;
    let noted = fleet.path("pid");
    let job = fleet.submit(with_grandchild(&noted)).await;
    let pid = noted_pid(&noted).await;
    act(&fleet, &job, "cancel").await;
    until_gone(pid).await;

    let job = fleet
        .submit(with(
            with_grandchild(&noted),
            json!({"timeout_seconds": 5, "max_retries": 0}),
        ))
        .await;
    until_gone(noted_pid(&noted).await).await;
    assert_has(fleet.ended(&job).await.job.error.unwrap(), "timeout");

    let job = fleet.submit(with_grandchild(&noted)).await;
    let pid = noted_pid(&noted).await;
    worker.signal(Signal::STOP);
    until_last_lease_is_lost(&fleet, &job).await;
    act(&fleet, &job, "cancel").await;
    worker.signal(Signal::CONT);
    until_gone(pid).await;

    fleet.submit(with_grandchild(&noted)).await;
    let pid = noted_pid(&noted).await;
    worker.kill();
    until_gone(pid).await;
}

#[tokio::test]
async fn a_clean_shutdown_costs_no_attempt_and_the_workers_token_is_not_inherited() {
    let fleet = fleet(&[]).await;
    let mut first = fleet.worker("a", COMMANDS).await;
    let go = fleet.path("go");
    let job = fleet
        .submit(with(
            script(&format!("{}; env", gate(&go))),
            json!({"max_retries": 0, "env": {"MINE": "1"}}),
        ))
        .await;
    assert!(until_running_on(&fleet, &job, "a").await);
    first.signal(Signal::TERM);
    first.wait().await;
    open(&go);
    let _second = fleet.worker("b", COMMANDS).await;
    let environment = fleet.finished(&job).await.result["output"].to_string();
    assert_has(&environment, "MINE=1");
    assert!(!environment.contains(fleet.scheduler.token("worker").secret()));
}

#[tokio::test]
async fn an_item_that_keeps_killing_its_worker_fails_and_the_rest_finish() {
    let fleet = fleet(&["--lease-seconds", "1"]).await;
    let fields = json!({"range": {"end": 8}, "keep_going": true, "max_retries": 1});
    // Item 5 creates this file and hangs. The test then kills the worker, as the item might have.
    let reached = fleet.path("reached");
    let text = format!(
        "[ {{}} != 5 ] || {{ touch {}; sleep 600; }}",
        reached.display()
    );
    let job = fleet.submit(with(script(&text), fields)).await;
    let has_ended = async || fleet.status(&job).await.job.status.has_ended();
    let mut deaths = 0;
    while !has_ended().await {
        let mut worker = fleet.worker(&format!("w{deaths}"), COMMANDS).await;
        until_true("item 5 runs or the job ends", async || {
            reached.exists() || has_ended().await
        })
        .await;
        if std::fs::remove_file(&reached).is_ok() {
            deaths += 1;
        }
        worker.kill();
    }
    let result = fleet.status(&job).await.result;
    assert_eq!(result["succeeded"], 7);
    assert_eq!(result["failures"][0]["item"], "5");
    // Three deaths decide, and those of two workers that had finished nothing may be excused.
    assert!(deaths <= 5, "{deaths}");
}
