//! The store goes back in time, while workers and tokens from what it has forgotten live on.

use paceline_harness::Postgres;
use paceline_protocol::{Chunk, WorkerId};

use crate::support::*;

fn echo(items: u64) -> Value {
    with(script("echo {}"), json!({"range": {"end": items}}))
}

/// Submits this output for the chunk's first item, and gives the reply's status.
async fn submit(client: &Client, worker: &WorkerId, chunk: &Chunk, stdout: Value) -> Value {
    let body = json!({
        "worker_id": worker,
        "chunk_id": chunk.chunk_id,
        "done": 1,
        "result": {"stdout": stdout},
    });
    post(client, "/api/submit_chunk", &body).await["status"].clone()
}

fn inline(text: &str) -> Value {
    json!({"base64": paceline_protocol::Base64(text.into())})
}

#[tokio::test]
async fn a_chunk_that_a_restore_has_forgotten_is_not_taken_for_the_one_that_gets_its_number() {
    let mut fleet = fleet(&[]).await;
    let (client, worker) = fleet.played_worker("w", "command").await;
    let job = fleet.submit(echo(10)).await;
    let kept = next_chunk(&client, &worker).await;
    let backup = fleet.scheduler.back_up();
    let forgotten = next_chunk(&client, &worker).await;

    let mut ids = vec![forgotten.chunk_id.clone()];
    for _ in 0..2 {
        fleet.scheduler.restore(&backup).await;
        let client = fleet.client(fleet.scheduler.token("worker"));
        let successor = next_chunk(&client, &worker).await;
        assert!(!ids.contains(&successor.chunk_id));
        ids.push(successor.chunk_id);
        assert_eq!(
            submit(&client, &worker, &forgotten, inline("1")).await,
            "stale"
        );
        assert_eq!(
            submit(&client, &worker, &kept, inline("0")).await,
            "accepted"
        );
        assert_eq!(fleet.status(&job).await.job.items_done, 1);
    }
}

#[tokio::test]
async fn a_forgotten_jobs_token_reaches_no_later_job() {
    let mut fleet = fleet(&[]).await;
    let (client, worker) = fleet.played_worker("w", "command").await;
    let backup = fleet.scheduler.back_up();
    fleet.submit(echo(1)).await;
    let context = next_chunk(&client, &worker).await.context.unwrap();

    fleet.scheduler.restore(&backup).await;
    let client = fleet.client(fleet.scheduler.token("worker"));
    fleet.submit(echo(1)).await;
    next_chunk(&client, &worker).await;
    let forgotten = fleet.client(context.xcom_token.parse().unwrap());
    let problem = refusal(forgotten.get::<Value>("/api/xcom").await);
    assert_eq!(problem.code, Code::Unauthorized);
}

#[tokio::test]
async fn a_result_whose_upload_a_restore_has_lost_does_not_count() {
    let mut fleet = fleet(&[]).await;
    let (client, worker) = fleet.played_worker("w", "command").await;
    let job = fleet.submit(with(echo(1), json!({"max_retries": 0}))).await;
    let chunk = next_chunk(&client, &worker).await;
    let backup = fleet.scheduler.back_up();
    let path = format!("/api/chunks/{}/uploads?worker_id={worker}", chunk.chunk_id);
    let reply = client.send(Method::POST, &path, |request| request.body("0\n"));
    let uploaded: paceline_protocol::Uploaded = reply.await.unwrap().json().await.unwrap();

    fleet.scheduler.restore(&backup).await;
    let client = fleet.client(fleet.scheduler.token("worker"));
    let stdout = json!({"upload": {"upload_id": uploaded.upload_id, "bytes": 2}});
    submit(&client, &worker, &chunk, stdout).await;
    assert_eq!(fleet.status(&job).await.job.items_done, 0);
    assert_eq!(fleet.chunks(&job).await[0].outcome, Outcome::Declined);
    let _worker = fleet.worker("real", COMMANDS).await;
    fleet.finished(&job).await;
    assert_eq!(fleet.output(&job, &[]).await, b"0\n");
}

#[tokio::test]
async fn a_job_that_is_sent_again_after_a_failover_does_not_run_in_the_lost_jobs_folder() {
    let mut postgres = Postgres::start().await;
    let fleet = fleet(&["--database", &postgres.url()]).await;
    let _worker = fleet.worker("w", COMMANDS).await;
    let replica = postgres.lagging_replica();
    let arguments = words("run -q command --job-id nightly --file input -- cat input");
    std::fs::write(fleet.path("input"), "old").unwrap();
    assert_eq!(printed(&mut fleet.paceline(&arguments)), "old");

    postgres.fail_over_to(replica).await;
    until_true("the job is forgotten", async || {
        let answer = fleet.admin.job_status(&job_id("nightly"), 0.0).await;
        answer.is_err_and(|error| error.code() == Some(Code::NotFound))
    })
    .await;
    std::fs::write(fleet.path("input"), "new").unwrap();
    assert_eq!(printed(&mut fleet.paceline(&arguments)), "new");
}

#[tokio::test]
async fn a_client_that_waits_does_not_take_a_later_job_of_the_same_id_for_its_own() {
    let mut fleet = fleet(&[]).await;
    let backup = fleet.scheduler.back_up();
    let arguments = words("run command --job-id nightly -- echo mine");
    let mut client = Process::spawn(&mut fleet.paceline(&arguments));
    client.until_logged("job nightly").await;
    client.signal(Signal::STOP);

    fleet.scheduler.restore(&backup).await;
    let _worker = fleet.worker("w", COMMANDS).await;
    fleet
        .run(with(script("echo other"), json!({"job_id": "nightly"})))
        .await;
    client.signal(Signal::CONT);
    assert_eq!(client.wait().await.code(), Some(1));
    assert_has(client.log(), "its id now names a later one");
}
