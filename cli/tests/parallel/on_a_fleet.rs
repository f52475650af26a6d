//! The same comparisons, with our tasks on the workers of a real scheduler.

use std::path::Path;

use paceline_harness::{Fleet, Process, Programs};

use crate::{
    comparison::assert_same_as_gnu,
    fixed::{self, compare},
    random,
    shell::Target,
};

/// Starts a scheduler and two workers, and runs `test` against them.
async fn on_a_fleet(test: impl FnOnce(&Target) + Send + 'static) {
    let folder = Path::new(env!("CARGO_BIN_EXE_paceline")).parent().unwrap();
    let fleet = Fleet::start(Programs(folder.into()), &[]).await;
    let mut workers = Vec::new();
    for name in ["first", "second"] {
        let mut command = fleet.worker_command(name);
        command.args(["--allow-commands", "--slots", "2"]);
        // GNU parallel's tasks have this language, which shows in the messages of programs.
        command.env("LANG", "C.UTF-8").env_remove("LC_ALL");
        let mut worker = Process::spawn(&mut command);
        worker.until_logged("has joined").await;
        workers.push(worker);
    }
    let token = fleet.scheduler.token("admin");
    let target = Target {
        variables: vec![
            ("PACELINE_URL".into(), fleet.urls.clone().into()),
            ("PACELINE_TOKEN".into(), token.expose().into()),
        ],
    };
    let tested = tokio::task::spawn_blocking(move || test(&target));
    tested.await.unwrap();
}

#[tokio::test]
async fn input_and_placeholders_match() {
    on_a_fleet(|fleet| {
        compare(fixed::INPUT, fleet);
        compare(fixed::PLACEHOLDERS, fleet);
    })
    .await;
}

#[tokio::test]
async fn batches_and_blocks_match() {
    on_a_fleet(|fleet| compare(fixed::BATCHES_AND_PIPES, fleet)).await;
}

#[tokio::test]
async fn output_and_exit_codes_match() {
    on_a_fleet(|fleet| compare(fixed::RUNNING, fleet)).await;
}

#[tokio::test]
async fn job_logs_and_results_match() {
    on_a_fleet(|fleet| compare(fixed::RECORDS, fleet)).await;
}

#[tokio::test]
async fn lines_like_gnu_parallels_examples_match() {
    on_a_fleet(|fleet| compare(fixed::EXAMPLES, fleet)).await;
}

#[tokio::test]
async fn random_lines_match() {
    on_a_fleet(|fleet| assert_same_as_gnu(random::lines(), fleet)).await;
}
