//! What a scheduler makes of its store when it starts again.

use crate::support::*;

#[tokio::test]
async fn a_stored_worker_does_not_count_until_it_is_heard_from() {
    let mut fleet = fleet(&[]).await;
    let (client, alive) = fleet.played_worker("alive", "pi").await;
    let (_, silent) = fleet.played_worker("silent", "pi").await;
    fleet.scheduler.restart().await;
    fleet.submit(with(pi(1e9), json!({"min_workers": 2}))).await;
    assert!(client.assign_chunk(&alive, 0.0).await.unwrap().is_none());
    assert!(client.assign_chunk(&silent, 0.0).await.unwrap().is_some());
}

#[tokio::test]
async fn a_damaged_job_fails_alone() {
    let mut fleet = fleet(&[]).await;
    let (client, worker) = fleet.played_worker("played", "pi").await;
    let started = fleet.submit(pi(1e12)).await;
    next_chunk(&client, &worker).await;
    let queued = fleet.submit(pi(1e12)).await;
    fleet.scheduler.process.kill();
    let database = rusqlite::Connection::open(fleet.path("data/paceline.db")).unwrap();
    database.execute("UPDATE jobs SET plan = '[]'", []).unwrap();
    drop(database);
    fleet.scheduler.restart().await;
    let _worker = fleet.worker("w", &[]).await;
    for (job, name) in [(started, "started"), (queued, "queued")] {
        until_true(&format!("the {name} job fails"), async || {
            let failed = get(&fleet.admin, "/api/jobs?status=failed").await;
            failed.to_string().contains(job.as_str())
        })
        .await;
    }
    fleet.run(pi(1e6)).await;
}
