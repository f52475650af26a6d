//! What `paceline parallel` does only on a fleet. Its likeness to GNU parallel has a test target of its own.

use std::fs;

use crate::{
    file_support::{Laptop, noise},
    support::*,
};

const TWO_SLOTS: &[&str] = &["--allow-commands", "--slots", "2"];

fn parallel(fleet: &Fleet, laptop: &Laptop, arguments: &[&str]) -> std::process::Command {
    let mut command = laptop.paceline(fleet, &["parallel"]);
    command
        .args(arguments)
        .env("PARALLEL_SHELL", "/bin/bash")
        .env("HOME", &laptop.0);
    command
}

async fn last_job(fleet: &Fleet) -> JobId {
    job_id(
        get(&fleet.admin, "/api/jobs").await["items"][0]["job_id"]
            .as_str()
            .unwrap(),
    )
}

#[tokio::test]
async fn a_line_that_fails_runs_once_though_other_workers_could_try_it_and_is_a_failed_item() {
    let fleet = fleet(&[]).await;
    let _workers = (
        fleet.worker("w1", TWO_SLOTS).await,
        fleet.worker("w2", TWO_SLOTS).await,
    );
    let laptop = Laptop::new(&fleet);
    let line = "echo {} >> runs; echo out {}; echo err {} >&2; exit {}";
    let ran = run(&mut parallel(
        &fleet,
        &laptop,
        &["-k", "--joblog", "log", line, ":::", "1", "127", "0", "2"],
    ));
    assert_eq!(
        (ran.code, &*ran.stdout),
        (3, "out 1\nout 127\nout 0\nout 2\n")
    );
    assert_eq!(ran.stderr, "err 1\nerr 127\nerr 0\nerr 2\n");
    assert_eq!(laptop.read("runs").lines().count(), 4);
    assert!(
        laptop.read("log").lines().skip(1).all(|row| row
            .split('\t')
            .nth(1)
            .unwrap()
            .starts_with('w'))
    );
    let failed = printed(&mut fleet.paceline(&words("items last --failed")));
    assert_eq!(failed.lines().count(), 4, "{failed}");
    assert_has(failed, "exit 127");

    fs::remove_file(laptop.path("runs")).unwrap();
    let retried = run(&mut parallel(
        &fleet,
        &laptop,
        &["--retries", "3", line, ":::", "5"],
    ));
    assert_eq!(
        (retried.code, &*retried.stdout, &*laptop.read("runs")),
        (1, "out 5\n", "5\n5\n5\n")
    );
}

#[tokio::test]
async fn large_binary_output_and_input_arrive_whole_even_from_a_line_that_fails() {
    let fleet = fleet(&[]).await;
    let _worker = fleet.worker("w", TWO_SLOTS).await;
    let laptop = Laptop::new(&fleet);
    let data = noise(1, 3_000_000);
    let input = || fs::File::open(laptop.write("data", &data)).unwrap();
    let flags = [
        "-k",
        "--pipe",
        "--recend",
        "",
        "--block",
        "1200000",
        "tee /dev/stderr; exit $(({#} % 2))",
    ];
    let output = parallel(&fleet, &laptop, &flags)
        .stdin(input())
        .output()
        .unwrap();
    assert_eq!(output.status.code(), Some(2));
    assert!(output.stdout == data && output.stderr == data);
}

#[tokio::test]
async fn files_go_to_the_worker_and_only_those_that_are_named_come_back() {
    let fleet = fleet(&[]).await;
    let _worker = fleet.worker("w", TWO_SLOTS).await;
    let laptop = Laptop::new(&fleet);
    laptop.write(
        "step.sh",
        "cat \"$1\" \"$1\" > \"$2\"; touch scratch; ls in",
    );
    let large = "x".repeat(200_000);
    laptop.write("in/a b.txt", "small");
    laptop.write("in/c.txt", &large);
    laptop.write("in/c.out", "stale");
    let flags = [
        "-k",
        "--basefile",
        "step.sh",
        "--trc",
        "{.}.out",
        "sh step.sh {} {.}.out",
        ":::",
        "in/a b.txt",
        "in/c.txt",
    ];
    let ran = run(&mut parallel(&fleet, &laptop, &flags));
    assert_eq!(
        (ran.code, &*ran.stdout, &*ran.stderr),
        (0, "a b.out\na b.txt\nc.out\nc.txt\n", "")
    );
    assert!(
        laptop.read("in/a b.out") == "smallsmall" && laptop.read("in/c.out") == large.repeat(2)
    );
    assert!(!laptop.path("scratch").exists());

    let unmade = run(&mut parallel(
        &fleet,
        &laptop,
        &words("--return {}.log --return {}.txt echo>{}.log;false ::: x"),
    ));
    assert_eq!((unmade.code, &*laptop.read("x.log")), (1, "\n"));
    assert_has(unmade.stderr, "made no x.txt to return");
}

#[tokio::test]
async fn lines_come_while_a_task_runs_and_nothing_is_lost_or_repeated_by_a_restart() {
    let mut fleet = fleet(&[]).await;
    let _worker = fleet.worker("w", TWO_SLOTS).await;
    let laptop = Laptop::new(&fleet);
    let line = format!("echo begun {{}}; {}; seq 300000", gate(&laptop.path("go")));
    let mut running = Process::spawn(&mut parallel(
        &fleet,
        &laptop,
        &["-k", "--line-buffer", &line, ":::", "a", "b"],
    ));
    running.until_logged("begun a\n").await;
    fleet.scheduler.restart().await;
    open(&laptop.path("go"));
    assert!(running.wait().await.success());
    let numbers: String = (1..=300_000).map(|number| format!("{number}\n")).collect();
    assert!(running.log() == format!("begun a\n{numbers}begun b\n{numbers}"));
}

#[tokio::test]
async fn a_workers_death_loses_no_task_and_the_job_outlives_a_submitter_that_is_killed() {
    let fleet = fleet(SHORT_LEASE).await;
    let mut doomed = fleet.worker("doomed", COMMANDS).await;
    let laptop = Laptop::new(&fleet);
    let line = format!("touch begun; {}; echo {{}}", gate(&laptop.path("go")));
    let mut submitter = Process::spawn(&mut parallel(
        &fleet,
        &laptop,
        &[&line, ":::", "a", "b", "c"],
    ));
    until_true("a task runs", async || laptop.path("begun").exists()).await;
    let job = last_job(&fleet).await;
    fleet
        .until_job(&job, "it is closed", |status| {
            status.job.items_total.is_some()
        })
        .await;
    submitter.kill();
    doomed.kill();
    let _worker = fleet.worker("w", COMMANDS).await;
    open(&laptop.path("go"));
    assert_eq!(fleet.finished(&job).await.result["output"], "a\nb\nc\n");
}

#[tokio::test]
async fn a_signal_cancels_the_job_and_a_job_that_is_canceled_fails_the_run() {
    let fleet = fleet(&[]).await;
    let laptop = Laptop::new(&fleet);
    let start = async || {
        let mut waiting = Process::spawn(&mut parallel(&fleet, &laptop, &words("echo ::: a")));
        waiting.until_logged("--allow-commands").await;
        waiting
    };
    let mut interrupted = start().await;
    interrupted.signal(Signal::INT);
    assert!(!interrupted.wait().await.success());
    assert_eq!(
        fleet.status(&last_job(&fleet).await).await.job.status,
        Status::Canceled
    );

    let mut abandoned = start().await;
    act(&fleet, &last_job(&fleet).await, "cancel").await;
    assert_eq!(abandoned.wait().await.code(), Some(255));
    assert_has(abandoned.log(), "ended early, as canceled");
}

#[tokio::test]
async fn a_scheduler_that_cannot_be_reached_is_an_error_and_a_run_inside_a_job_stays_on_its_worker()
{
    let mut fleet = fleet(&[]).await;
    let _worker = fleet.worker("w", COMMANDS).await;
    let laptop = Laptop::new(&fleet);
    let inner = format!(
        "{} parallel -k echo ::: a b",
        programs().0.join("paceline").display()
    );
    assert_eq!(fleet.run(script(&inner)).await.result["output"], "a\nb\n");

    fleet.scheduler.process.kill();
    let ran = run(&mut parallel(&fleet, &laptop, &words("touch ::: ran")));
    assert_eq!((ran.code, laptop.path("ran").exists()), (255, false));
    assert_has(ran.stderr, "--local runs on this machine");
    assert_eq!(
        printed(&mut parallel(
            &fleet,
            &laptop,
            &words("--local echo ::: here")
        )),
        "here"
    );
}
