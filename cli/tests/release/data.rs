//! Today's scheduler opens the databases that the release wrote, and finishes their jobs.
//!
//! Each database has ended jobs of every type, and one of every type with a running lease.

use std::fs;

use paceline_harness::{Fleet, Postgres};
use serde_json::{Value, json};

use crate::{
    recording::{Body, Exchange, exchanges},
    replay::Replay,
    replies::Times,
    support::{recorded, start_fleet},
};

#[tokio::test]
async fn the_released_sqlite_file_opens_whole_and_its_jobs_finish() {
    let folder = tempfile::tempdir().unwrap();
    let data_dir = folder.path().join("data");
    fs::create_dir(&data_dir).unwrap();
    for file in fs::read_dir(recorded("sqlite")).unwrap() {
        let file = file.unwrap();
        if file
            .file_name()
            .to_string_lossy()
            .starts_with("paceline.db")
        {
            fs::copy(file.path(), data_dir.join(file.file_name())).unwrap();
        }
    }
    check_upgrade(start_fleet(folder, None).await, "sqlite").await;
}

#[tokio::test]
async fn the_released_postgres_database_opens_whole_and_its_jobs_finish() {
    let postgres = Postgres::start().await;
    postgres.load(&recorded("postgres/dump.sql"));
    let fleet = start_fleet(tempfile::tempdir().unwrap(), Some(&postgres)).await;
    check_upgrade(fleet, "postgres").await;
}

/// `database` names the recording's folder for the data that this fleet has just opened.
async fn check_upgrade(mut fleet: Fleet, database: &str) {
    let read = |name| exchanges(&format!("{database}/{name}.jsonl"));
    let stored = read("stored");
    Replay::new(&fleet).check_all(&stored, Times::Stored).await;

    // What the migrations wrote must open as well.
    fleet.scheduler.restart().await;
    let mut replay = Replay::new(&fleet);
    replay.check_all(&stored, Times::Stored).await;

    deliver(&fleet, &mut replay, &read("deliveries")).await;
    finish_jobs(&fleet).await;
    replay.check_all(&read("finished"), Times::New).await;
}

/// Plays the released workers, which renew their leases, deliver their chunks and leave.
async fn deliver(fleet: &Fleet, replay: &mut Replay, deliveries: &[Exchange]) {
    let (submits, heartbeats): (Vec<_>, Vec<_>) = deliveries
        .iter()
        .cloned()
        .partition(|exchange| exchange.path == "/api/submit_chunk");
    assert_eq!(submits.len(), 6, "there is one for each task type");
    replay.check_all(&heartbeats, Times::Stored).await;

    let worker = fleet.client(fleet.scheduler.token("worker"));
    for submit in &submits {
        let (Body::Json(request), Body::Json(recorded)) = (&submit.request, &submit.reply) else {
            panic!("{}: a submit and its reply are JSON", submit.place);
        };
        let reply = replay.send(submit).await.json();
        assert_eq!(reply["status"], "accepted", "{}: {reply}", submit.place);
        // The next chunk may have another size, but the worker must still be given its job's work.
        let next_job = |reply: &Value| reply["next"]["job_id"].clone();
        assert_eq!(next_job(&reply), next_job(recorded), "{}", submit.place);

        let repeated = replay.send(submit).await.json();
        assert_eq!(repeated["status"], "duplicate", "{}", submit.place);
        let leaving = json!({"worker_id": request["worker_id"]});
        let left = worker.post::<Value>("/api/deregister_worker", &leaving);
        left.await.unwrap();
    }
}

/// Has one of today's workers run what is left.
async fn finish_jobs(fleet: &Fleet) {
    for route in ["/api/jobs/paused/resume", "/api/jobs/canceled/retry"] {
        let changed = fleet.admin.post::<Value>(route, &Value::Null);
        changed.await.unwrap();
    }
    let flags = [
        "--allow-commands",
        "--label=later",
        "--label=pi-midway",
        "--label=image-midway",
        "--label=command-midway",
    ];
    let _worker = fleet.worker("today", &flags).await;
    for job in ["paused", "canceled", "queued", "last"] {
        fleet.finished(&job.parse().unwrap()).await;
    }
}
