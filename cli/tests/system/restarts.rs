//! What a scheduler makes of its store when it starts again.

use std::{fs, path::Path};

use paceline_harness::Postgres;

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

/// The names of the database's files in a data folder.
fn database_files(folder: &Path) -> Vec<String> {
    let entries = fs::read_dir(folder).unwrap();
    let names = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap());
    names
        .filter(|name| name.starts_with("paceline.db"))
        .collect()
}

/// What a scheduler on the fleet's folder says as it refuses to start.
fn refused_start(fleet: &Fleet, flags: &[&str]) -> String {
    let mut scheduler = fleet.paceline(&words("scheduler --listen 127.0.0.1:0 --data-dir data"));
    let ran = run(scheduler.args(flags));
    assert_eq!(ran.code, 1, "{}", ran.stderr);
    assert_has(&ran.stderr, "delete admin.token and worker.token");
    ran.stderr
}

#[tokio::test]
async fn after_a_clean_stop_the_database_file_alone_holds_everything() {
    let mut fleet = fleet(&[]).await;
    let _worker = fleet.worker("w", &[]).await;
    let finished = fleet.run(pi(1e6)).await;
    fleet.submit(pi(1e15)).await;
    printed(&mut fleet.paceline(&words("backup copy --data-dir data")));
    assert_eq!(database_files(&fleet.path("copy")), ["paceline.db"]);

    fleet.scheduler.process.signal(Signal::TERM);
    assert!(fleet.scheduler.process.wait().await.success());
    assert_eq!(database_files(&fleet.path("data")), ["paceline.db"]);
    printed(&mut fleet.paceline(&words("backup later --data-dir data")));
    assert_eq!(database_files(&fleet.path("data")), ["paceline.db"]);

    let line = "up --listen 127.0.0.1:0 --data-dir data --cache-dir cache";
    let mut up = Process::spawn(fleet.paceline(&words(line)).env_remove("PACELINE_TOKEN"));
    up.until_logged("has joined").await;
    up.signal(Signal::INT);
    up.wait().await;
    assert_eq!(database_files(&fleet.path("data")), ["paceline.db"]);

    let folder = tempfile::tempdir().unwrap();
    fs::create_dir(folder.path().join("data")).unwrap();
    fs::copy(
        fleet.path("data/paceline.db"),
        folder.path().join("data/paceline.db"),
    )
    .unwrap();
    let moved = Fleet::start_in(programs(), folder, &[]).await;
    assert_eq!(
        moved.status(&finished.job.job_id).await.result,
        finished.result
    );
}

#[tokio::test]
async fn tokens_beside_a_lost_database_file_start_no_new_installation() {
    let mut fleet = fleet(&[]).await;
    let token = fleet.scheduler.token("admin");
    fleet.scheduler.process.kill();
    let database = fleet.path("data/paceline.db");
    let log = database.with_extension("db-wal");
    fs::write(&database, "").unwrap();
    assert_has(refused_start(&fleet, &[]), "missing or empty");
    fs::remove_file(&log).expect("the log is left for whoever recovers the data");
    fs::remove_file(&database).unwrap();
    assert_has(refused_start(&fleet, &[]), "missing or empty");
    assert!(!database.exists());
    let without_tables = rusqlite::Connection::open(&database).unwrap();
    without_tables
        .execute_batch("PRAGMA user_version = 1")
        .unwrap();
    drop(without_tables);
    refused_start(&fleet, &[]);
    assert_eq!(fleet.scheduler.token("admin"), token);

    // This is also how a first start that crashed leaves the folder.
    fs::remove_file(fleet.path("data/admin.token")).unwrap();
    fs::remove_file(fleet.path("data/worker.token")).unwrap();
    fleet.scheduler.restart().await;
    assert_ne!(fleet.scheduler.token("admin"), token);
}

#[tokio::test]
async fn an_emptied_postgres_database_is_refused_until_it_is_restored() {
    let postgres = Postgres::start().await;
    let url = postgres.url();
    let mut fleet = fleet(&["--database", &url]).await;
    let job = fleet.submit(pi(1.0)).await;
    printed(&mut fleet.paceline(&["backup", "copy", "--database", &url]));

    postgres.sql("DROP SCHEMA public CASCADE; CREATE SCHEMA public");
    fleet
        .scheduler
        .process
        .until_logged("has been emptied")
        .await;
    fleet.scheduler.process.kill();
    assert_has(
        refused_start(&fleet, &["--database", &url]),
        "database is empty",
    );
    assert_has(refused_start(&fleet, &[]), "give --database");

    printed(&mut fleet.paceline(&["migrate", "--data-dir", "copy", "--to", &url]));
    assert_eq!(database_files(&fleet.path("copy")), ["paceline.db"]);
    fleet.scheduler.restart().await;
    assert_eq!(fleet.status(&job).await.job.status, Status::Queued);
}
