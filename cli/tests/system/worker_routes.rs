//! The four routes, as a worker in any language would call them.

use paceline_protocol::{Chunk, WorkerId};

use crate::support::*;

async fn submit(
    client: &Client,
    worker: &WorkerId,
    chunk: &Chunk,
    fields: Value,
) -> paceline_client::Result<Value> {
    let whole = json!({"worker_id": worker, "chunk_id": chunk.chunk_id, "done": chunk.end - chunk.start, "seconds": 0.5});
    client.post("/api/submit_chunk", &with(whole, fields)).await
}

#[tokio::test]
async fn a_submit_that_is_foreign_impossible_repeated_or_late_changes_nothing() {
    let fleet = fleet(SHORT_LEASE).await;
    let (client, own) = fleet.played_worker("a", "pi").await;
    let (_, other) = fleet.played_worker("b", "pi").await;
    let job = fleet.submit(pi(1e12)).await;
    let chunk = next_chunk(&client, &own).await;
    let size = chunk.end - chunk.start;
    let good = || json!({"result": {"inside": 1}});
    let counted = async || fleet.status(&job).await.job.items_done;

    assert_eq!(
        submit(&client, &other, &chunk, good()).await.unwrap()["status"],
        "stale"
    );
    let impossible = [
        (json!({"result": {"inside": size + 1}}), "inside"),
        (json!({"result": {"inside": -1}}), "negative"),
        (json!({"result": {"inside": 1}, "done": size + 1}), "done"),
        (json!({"result": {"inside": 1}, "seconds": -1}), "seconds"),
        (json!({}), "result"),
    ];
    for (fields, cause) in impossible {
        let problem = refusal(submit(&client, &own, &chunk, fields).await);
        assert_eq!(problem.status, 422);
        assert_has(problem.detail, cause);
    }
    assert_eq!(counted().await, 0);

    let accepted = submit(&client, &own, &chunk, with(good(), json!({"next": true})))
        .await
        .unwrap();
    assert_eq!(accepted["status"], "accepted");
    assert_eq!(
        submit(&client, &own, &chunk, good()).await.unwrap()["status"],
        "duplicate"
    );

    let late: Chunk = serde_json::from_str(&accepted["next"].to_string()).unwrap();
    until_last_lease_is_lost(&fleet, &job).await;
    let successor = next_chunk(&client, &other).await;
    assert_eq!(successor.start, late.start);
    submit(&client, &other, &successor, good()).await.unwrap();
    let beat = json!({"worker_id": own, "chunk_ids": [late.chunk_id]});
    assert_eq!(
        post(&client, "/api/heartbeat", &beat).await["cancel"],
        json!([late.chunk_id])
    );
    assert_eq!(
        submit(&client, &own, &late, good()).await.unwrap()["status"],
        "stale"
    );
    assert_eq!(counted().await, successor.end);
    assert_eq!(fleet.status(&job).await.partial_result["inside"], 2);
}

#[tokio::test]
async fn a_late_submit_counts_if_it_is_the_first() {
    let fleet = fleet(SHORT_LEASE).await;
    let (client, own) = fleet.played_worker("a", "pi").await;
    let (_, other) = fleet.played_worker("b", "pi").await;
    let job = fleet.submit(pi(1e12)).await;
    let late = next_chunk(&client, &own).await;
    until_last_lease_is_lost(&fleet, &job).await;
    let successor = next_chunk(&client, &other).await;
    for (worker, chunk, status) in [(&own, &late, "accepted"), (&other, &successor, "stale")] {
        let submitted = submit(&client, worker, chunk, json!({"result": {"inside": 1}}));
        assert_eq!(submitted.await.unwrap()["status"], status);
    }
    assert_eq!(fleet.status(&job).await.job.items_done, late.end);
}

#[tokio::test]
async fn what_is_not_done_goes_back_to_the_job() {
    let fleet = fleet(&[]).await;
    let (client, worker) = fleet.played_worker("a", "pi").await;
    let _earlier = fleet.submit(pi(1e9)).await;
    let job = fleet.submit(pi(3.0)).await;
    let path = format!("/api/assign_chunk/{job}?worker_id={worker}&wait=30");
    for start in 0..3 {
        let chunk: Chunk = client.post(&path, &()).await.unwrap();
        assert_eq!(&chunk.job_id, &job);
        assert_eq!(chunk.start, start);
        let one_item = json!({"done": 1, "result": {"inside": 1}});
        submit(&client, &worker, &chunk, one_item).await.unwrap();
    }
    assert_eq!(fleet.finished(&job).await.result["estimate"], 4.0);
    assert!(client.get::<Option<Chunk>>(&path).await.unwrap().is_none());
}

#[tokio::test]
async fn a_waiting_poll_gets_new_work_and_a_waiting_heartbeat_hears_of_a_cancel() {
    let fleet = fleet(&["--lease-seconds", "600"]).await;
    let (client, worker) = fleet.played_worker("a", "pi").await;
    assert!(client.assign_chunk(&worker, 0.01).await.unwrap().is_none());
    let (chunk, job) = tokio::join!(client.assign_chunk(&worker, 60.0), fleet.submit(pi(10.0)));
    let chunk_id = chunk.unwrap().unwrap().chunk_id;
    let beat = paceline_protocol::Heartbeat {
        worker_id: worker,
        chunk_ids: vec![chunk_id.clone()],
    };
    let (reply, _) = tokio::join!(
        client.heartbeat(&beat, 60.0),
        fleet.admin.act_on_job(&job, "cancel")
    );
    assert_eq!(reply.unwrap().cancel, [chunk_id]);
}

#[tokio::test]
async fn an_unknown_worker_and_another_protocol_version_are_told_what_to_do() {
    let fleet = fleet(&[]).await;
    assert_eq!(
        refusal(fleet.admin.assign_chunk(&WorkerId::random(), 0.0).await).code,
        Code::UnknownWorker
    );
    let newer = json!({"name": "w", "slots": 1, "task_types": ["pi"], "protocol_version": 2});
    let reply = fleet.admin.post::<Value>("/api/register_worker", &newer);
    assert_has(refusal(reply.await).detail, "upgrade the scheduler");
}

#[tokio::test]
async fn a_worker_reaches_a_jobs_files_only_while_it_holds_a_chunk() {
    let fleet = fleet(&[]).await;
    let (client, own) = fleet.played_worker("a", "command").await;
    let (_, other) = fleet.played_worker("b", "command").await;
    let job = with(script("cat secret"), json!({"files": {"secret": "x"}}));
    fleet.submit(job).await;
    let chunk_id = next_chunk(&client, &own).await.chunk_id;
    let files = async |worker| {
        let path = format!("/api/chunks/{chunk_id}/assets/files?worker_id={worker}");
        client.post::<Value>(&path, &()).await
    };
    assert_eq!(files(&own).await.unwrap(), json!({"secret": "x"}));
    assert_eq!(refusal(files(&other).await).code, Code::Conflict);
}

#[tokio::test]
async fn a_poll_that_began_during_a_drain_gets_work_when_the_worker_resumes() {
    let fleet = fleet(&[]).await;
    let (client, worker) = fleet.played_worker("w", "pi").await;
    let act_on_worker = async |action| {
        let path = format!("/api/workers/{worker}/{action}");
        post(&fleet.admin, &path, &()).await
    };
    act_on_worker("drain").await;
    fleet.submit(pi(1e9)).await;
    let resume = async {
        tokio::time::sleep(std::time::Duration::from_millis(200)).await;
        act_on_worker("resume").await
    };
    let (assigned, _) = tokio::join!(client.assign_chunk(&worker, 20.0), resume);
    assert!(assigned.unwrap().is_some());
}
