//! Blobs in backups, in the move to PostgreSQL, and in a folder that `--blob-store` names.

use std::fs;

use paceline_harness::{Postgres, Scheduler};

use crate::{file_support::*, support::*};

/// Runs the job `done`, and leaves the job `waiting` with its inputs stored and no worker.
async fn store_two_jobs(fleet: &Fleet, laptop: &Laptop) {
    laptop.write_inputs(&[100, 3 * MIB]);
    let mut worker = fleet.worker("first", COMMANDS).await;
    succeed(&mut laptop.transfer(fleet, "submit", "done", APPEND)).await;
    fleet.finished(&job_id("done")).await;
    worker.signal(Signal::TERM);
    worker.wait().await;
    succeed(&mut laptop.transfer(fleet, "submit", "waiting", APPEND)).await;
}

async fn check_two_jobs(fleet: &Fleet, laptop: &Laptop) {
    let collect = async |job| {
        succeed(&mut laptop.paceline(fleet, &["output", job, "-f", "--output-dir", "."])).await;
        laptop.check_outputs();
        fs::remove_file(laptop.path("in/1.out")).unwrap();
    };
    collect("done").await;
    let _worker = fleet.worker("second", COMMANDS).await;
    collect("waiting").await;
}

#[tokio::test]
async fn a_backup_carries_the_blobs_of_a_chosen_folder_which_later_starts_remember() {
    let elsewhere = tempfile::tempdir().unwrap();
    let mut fleet = fleet(&["--blob-store", elsewhere.path().to_str().unwrap()]).await;
    let laptop = Laptop::new(&fleet);
    store_two_jobs(&fleet, &laptop).await;
    assert!(bytes_in(elsewhere.path()) > 6 * MIB && bytes_in(&blob_folder(&fleet)) == 0);
    let backup = fleet.scheduler.back_up();

    fleet.scheduler.process.kill();
    let mut empty_store = programs().command("scheduler");
    empty_store.args(words(
        "--listen 127.0.0.1:0 --data-dir data --blob-store empty",
    ));
    assert_has(
        run(empty_store.current_dir(fleet.path(""))).stderr,
        "copy them there first",
    );
    let Fleet { folder, .. } = fleet;
    let without_flag = Fleet::start_in(programs(), folder, &[]).await;
    check_two_jobs(&without_flag, &laptop).await;

    drop(elsewhere);
    check_two_jobs(&Fleet::start_in(programs(), backup, &[]).await, &laptop).await;
}

#[tokio::test]
async fn the_move_to_postgres_carries_the_blobs_and_a_standby_then_has_every_file() {
    let postgres = Postgres::start().await;
    let mut on_sqlite = fleet(&[]).await;
    let laptop = Laptop::new(&on_sqlite);
    store_two_jobs(&on_sqlite, &laptop).await;
    on_sqlite.scheduler.process.kill();
    let url = postgres.url();
    printed(&mut on_sqlite.paceline(&["migrate", "--data-dir", "data", "--to", &url]));
    fs::remove_dir_all(blob_folder(&on_sqlite)).unwrap();

    let flags = ["--database", &url];
    let mut fleet = fleet(&flags).await;
    let _standby: Scheduler = fleet.add_scheduler(&flags).await;
    laptop.write("new", noise(5, 3 * MIB));
    succeed(&mut laptop.paceline(
        &fleet,
        &words("submit command --job-id new --transfer --item new -- wc -c {}"),
    ))
    .await;
    let in_one_request = json!(fleet.upload(noise(6, 3 * MIB)).await);
    fleet.scheduler.process.kill();
    assert_eq!(bytes_in(&blob_folder(&fleet)), 0);

    fleet.status(&job_id("done")).await;
    check_two_jobs(&fleet, &laptop).await;
    let _worker = fleet.worker("third", COMMANDS).await;
    assert_eq!(
        fleet.finished(&job_id("new")).await.result["output"],
        "3145728 new\n"
    );
    assert_eq!(
        fleet
            .run(with_file("wc -c < f", &in_one_request))
            .await
            .result["output"],
        "3145728\n"
    );
}

/// What a scheduler that refuses to start on the fleet's data folder says.
fn refused_start(fleet: &Fleet) -> String {
    let mut scheduler = programs().command("scheduler");
    scheduler.args(words("--listen 127.0.0.1:0 --data-dir data"));
    let ran = run(scheduler.current_dir(fleet.path("")));
    assert_ne!(ran.code, 0);
    ran.stderr
}

#[tokio::test]
async fn a_restored_backup_leaves_the_blobs_of_its_source_alone() {
    let elsewhere = tempfile::tempdir().unwrap();
    let flags = ["--blob-store", elsewhere.path().to_str().unwrap()];
    let source = fleet(&flags).await;
    let laptop = Laptop::new(&source);
    store_two_jobs(&source, &laptop).await;

    let copy = Fleet::start_in(programs(), source.scheduler.back_up(), &flags).await;
    post(&copy.admin, "/api/jobs/waiting/cancel", &json!({})).await;
    for job in ["done", "waiting"] {
        delete(&copy, job).await;
    }
    until_true("the copy has removed its blobs", async || {
        bytes_in(&blob_folder(&copy)) == 0
    })
    .await;
    check_two_jobs(&source, &laptop).await;
}

#[tokio::test]
async fn a_scheduler_does_not_start_without_its_folder_or_on_a_database_that_was_left_behind() {
    let postgres = Postgres::start().await;
    let elsewhere = tempfile::tempdir().unwrap();
    let store = elsewhere.path().join("store");
    let mut fleet = fleet(&["--blob-store", store.to_str().unwrap()]).await;
    fleet.upload(noise(0, 50_000)).await;
    fleet.scheduler.process.kill();

    let unmounted = elsewhere.path().join("unmounted");
    fs::rename(&store, &unmounted).unwrap();
    assert_has(refused_start(&fleet), "this machine does not find");
    fs::rename(&unmounted, &store).unwrap();

    printed(&mut fleet.paceline(&["migrate", "--data-dir", "data", "--to", &postgres.url()]));
    assert_has(refused_start(&fleet), "That removes the newer blobs");
}

/// A folder that a backup made as root would be closed to the scheduler's own account.
#[tokio::test]
async fn a_backup_makes_no_blob_folder_in_its_source() {
    let fleet = fleet(&[]).await;
    fleet.scheduler.back_up();
    assert!(!blob_folder(&fleet).exists());
}
