//! How a worker with no `--scheduler` finds the scheduler on its own machine.

use std::{io::ErrorKind, net::TcpListener, path::Path, process::Command};

use paceline_harness::Scheduler;

use crate::support::*;

/// A worker with no flags, whose user's data and cache folders are in `home`.
fn plain_worker(home: &Path) -> Command {
    let mut command = programs().command("worker");
    command.env("XDG_DATA_HOME", home);
    command.env("XDG_CACHE_HOME", home.join("cache"));
    command
}

#[tokio::test]
async fn a_worker_with_no_flags_waits_for_the_scheduler_of_the_default_data_folder() {
    let home = tempfile::tempdir().unwrap();
    let mut worker = Process::spawn(&mut plain_worker(home.path()));
    worker.until_logged("waiting for a scheduler").await;

    let _scheduler = Scheduler::start(&programs(), &home.path().join("paceline"), &[]).await;
    worker.until_logged("has joined").await;
}

#[tokio::test]
async fn a_worker_is_not_misled_by_the_url_of_a_scheduler_that_has_stopped() {
    let mut fleet = fleet(&[]).await;
    fleet.scheduler.process.kill();
    let data_dir = &fleet.scheduler.data_dir;
    let mut command = plain_worker(fleet.folder.path());
    let mut worker = Process::spawn(command.env("PACELINE_DATA_DIR", data_dir));
    worker.until_logged("waiting for a scheduler").await;

    let on_another_port = Scheduler::start(&programs(), data_dir, &[]).await;
    assert_ne!(on_another_port.port, fleet.scheduler.port);
    worker.until_logged("has joined").await;
}

#[tokio::test]
async fn a_worker_that_is_still_waiting_leaves_on_sigterm() {
    let home = tempfile::tempdir().unwrap();
    let mut worker = Process::spawn(&mut plain_worker(home.path()));
    worker.until_logged("waiting for a scheduler").await;
    worker.signal(Signal::TERM);
    assert!(worker.wait().await.success());
}

#[tokio::test]
async fn the_local_token_is_not_sent_to_a_scheduler_that_a_flag_names() {
    let fleet = fleet(&[]).await;
    let elsewhere = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("https://{}", elsewhere.local_addr().unwrap());
    let mut command = plain_worker(fleet.folder.path());
    command.args(["--scheduler", &url, "--data-dir"]);
    let ran = run(command.arg(&fleet.scheduler.data_dir));

    assert_eq!(ran.code, 2);
    assert_has(ran.stderr, "--token-file");
    elsewhere.set_nonblocking(true).unwrap();
    assert_eq!(
        elsewhere.accept().unwrap_err().kind(),
        ErrorKind::WouldBlock
    );
}

#[tokio::test]
async fn a_worker_refuses_another_scheduler_at_the_data_folders_url() {
    let own = fleet(&[]).await;
    let other = fleet(&[]).await;
    std::fs::write(own.scheduler.data_dir.join("url"), &other.urls).unwrap();
    let mut command = plain_worker(own.folder.path());
    let ran = run(command.arg("--data-dir").arg(&own.scheduler.data_dir));

    assert_eq!(ran.code, 1);
    assert_has(ran.stderr, "is not the scheduler that this token");
}
