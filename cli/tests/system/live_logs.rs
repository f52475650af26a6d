//! What items print, while they run.

use crate::support::*;

#[tokio::test]
async fn a_running_items_lines_are_shown_once_each_through_a_schedulers_restart() {
    let mut fleet = fleet(&[]).await;
    let _worker = fleet.worker("w", COMMANDS).await;
    let go = fleet.path("go");
    let text = format!(
        "echo epoch 1; {}; echo loss is NaN >&2; exit {{}}",
        gate(&go)
    );
    let job = fleet
        .submit(with(
            script(&text),
            json!({"items": ["7"], "max_retries": 0}),
        ))
        .await;
    let mut follower = Process::spawn(&mut fleet.paceline(&words("logs -f last")));
    follower.until_logged("[0] epoch 1\n").await;
    assert_eq!(
        printed(&mut fleet.paceline(&words("logs last"))),
        "== items that are running\n[0] epoch 1"
    );

    fleet.scheduler.restart().await;
    open(&go);
    assert!(follower.wait().await.success());
    assert_eq!(
        follower.log(),
        "[0] epoch 1\n[0] loss is NaN\n[0] failed on w: sh exited with code 7\n"
    );
    let afterwards = printed(&mut fleet.paceline(&words("logs last")));
    assert_has(
        afterwards,
        "failed\nepoch 1\nloss is NaN\nsh exited with code 7",
    );
    let stranger = fleet.user(json!({"name": "stranger"})).await;
    assert_eq!(
        refusal(stranger.download_logs(&job, &[]).next().await).code,
        Code::NotFound
    );
}

#[tokio::test]
async fn a_batch_that_is_sent_twice_is_shown_once_and_an_older_workers_log_is_shown_too() {
    let fleet = fleet(&[]).await;
    let (client, worker) = fleet.played_worker("old", "command").await;
    let job = fleet.submit(script("anything")).await;
    let chunk = next_chunk(&client, &worker).await;
    let batch = json!({"printed": {"number": 0, "parts": [{"index": 0, "stream": "stdout", "text": "once\n"}]}});
    let event = json!({"chunk_id": chunk.chunk_id, "change": batch});
    let sync = json!({"worker_id": worker, "capacity": {"cpus": 1}, "held": [chunk.chunk_id], "events": [event]});
    for _ in 0..2 {
        post(&client, "/api/sync_worker", &sync).await;
    }
    let result = json!({"worker_id": worker, "chunk_id": chunk.chunk_id, "done": 1, "result": {}, "log": "at the end\n"});
    post(&client, "/api/submit_chunk", &result).await;
    fleet.finished(&job).await;
    assert_eq!(
        printed(&mut fleet.paceline(&words("logs -f last"))),
        "[0] once\n[old] at the end"
    );
}

#[tokio::test]
async fn every_items_standard_error_reaches_the_person_who_runs_the_job() {
    let ran = run(local(&words("-q command --range 400 -c")).arg("printf '%499s\\n' {} >&2"));
    let mut items: Vec<u64> = ran
        .stderr
        .lines()
        .map(|line| line.trim().parse().unwrap())
        .collect();
    items.sort();
    assert_eq!(items, Vec::from_iter(0..400));
}
