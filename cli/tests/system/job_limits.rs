//! `max_running` and `max_starts_per_second`, with real workers.

use std::{fs, time::Instant};

use paceline_protocol::WaitingFor;

use crate::support::*;

const FOUR_SLOTS: &[&str] = &["--allow-commands", "--slots", "4"];

#[tokio::test]
async fn no_more_than_max_running_items_run_at_once_over_the_whole_fleet() {
    let mut fleet = fleet(&[]).await;
    let _first = fleet.worker("first", FOUR_SLOTS).await;
    let _second = fleet.worker("second", FOUR_SLOTS).await;
    let log = fleet.path("log");
    let go = fleet.path("go");
    let text = format!(
        "echo start {{}} >> {log}; {wait}; sleep 0.05; echo end >> {log}",
        log = log.display(),
        wait = gate(&go)
    );
    let mut submit = fleet.paceline(&words("submit command -j 3 --range 24 -c"));
    let job = job_id(&printed(submit.arg(text)));
    until_true("three items run", async || {
        fs::read_to_string(&log).is_ok_and(|log| log.lines().count() >= 3)
    })
    .await;
    let status = printed(&mut fleet.paceline(&["status", job.as_str()]));
    assert_has(status, "limits    at most 3 running");

    fleet.scheduler.restart().await;
    open(&go);
    fleet.finished(&job).await;
    let mut running = 0;
    let mut most_running = 0;
    for line in fs::read_to_string(&log).unwrap().lines() {
        running += if line == "end" { -1 } else { 1 };
        most_running = most_running.max(running);
    }
    assert_eq!(most_running, 3);
}

#[tokio::test]
async fn max_running_holds_for_a_job_of_any_type() {
    let fleet = fleet(&["--lease-seconds", "600"]).await;
    let (client, first) = fleet.played_worker("first", "pi").await;
    let (_, second) = fleet.played_worker("second", "pi").await;
    let job = with(pi(1e15), json!({"max_running": 1}));
    let job = fleet.submit(job).await;
    next_chunk(&client, &first).await;
    assert!(client.assign_chunk(&second, 0.0).await.unwrap().is_none());
    assert_eq!(fleet.status(&job).await.job.max_running, Some(1));
}

#[tokio::test]
async fn items_start_no_faster_than_max_starts_per_second_over_the_whole_fleet() {
    let fleet = fleet(&[]).await;
    let _first = fleet.worker("first", FOUR_SLOTS).await;
    let _second = fleet.worker("second", FOUR_SLOTS).await;
    let began = Instant::now();
    let line = "submit command --max-starts-per-second 5 --range 11 -- true {}";
    let job = job_id(&printed(&mut fleet.paceline(&words(line))));

    // A busy machine can only delay starts, so this bound holds at any load.
    until_true("the job ends", async || {
        let status = fleet.status(&job).await.job;
        let most_starts = 1.0 + 5.0 * began.elapsed().as_secs_f64();
        assert!(status.items_done as f64 <= most_starts, "{status:?}");
        status.status.has_ended()
    })
    .await;
    fleet.finished(&job).await;
    let chunks = fleet.chunks(&job).await;
    assert!(chunks.iter().all(|chunk| chunk.end - chunk.start == 1));
}

#[tokio::test]
async fn a_job_that_waits_for_its_next_start_says_so() {
    let fleet = fleet(&[]).await;
    let _worker = fleet.worker("w", FOUR_SLOTS).await;
    let line = "submit command --max-starts-per-second 0.001 --range 2 -- true {}";
    let job = job_id(&printed(&mut fleet.paceline(&words(line))));
    until_more_done(&fleet, &job, 0).await;
    let status = fleet.status(&job).await.job;
    assert_eq!(status.items_done, 1);
    assert_eq!(status.waiting_for, Some(WaitingFor::SlotCap));
    let shown = printed(&mut fleet.paceline(&["status", job.as_str()]));
    assert_has(shown, "at most 0.001 starts/s");
}

#[tokio::test]
async fn a_bad_limit_or_need_is_refused_with_its_field() {
    let fleet = fleet(&[]).await;
    for (job, field, value) in [
        (script("true"), "max_running", json!(0)),
        (script("true"), "max_running", json!(1.5)),
        (script("true"), "max_running", json!(1e12)),
        (script("true"), "max_starts_per_second", json!(0)),
        (script("true"), "max_starts_per_second", json!(-1)),
        (script("true"), "max_starts_per_second", json!("fast")),
        (script("true"), "resources", json!({"gpus": 1.5})),
        (pi(10.0), "max_starts_per_second", json!(1)),
        (pi(10.0), "resources", json!({"cpus": 2})),
    ] {
        let body = with(job, json!({field: value}));
        let problem = refusal(fleet.admin.create_job(&body).await);
        assert_eq!(problem.code, Code::InvalidInput, "{body}");
        assert_has(problem.detail, field);
    }
}
