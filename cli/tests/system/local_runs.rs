//! `paceline run` loses nothing that its job gave, and touches no job but its own.

use std::process::Command;

use crate::support::*;

fn run_in(folder: &tempfile::TempDir, arguments: &[&str]) -> Ran {
    run(local(arguments).current_dir(folder))
}

fn read(folder: &tempfile::TempDir, name: &str) -> String {
    std::fs::read_to_string(folder.path().join(name)).unwrap()
}

#[test]
fn a_product_that_the_job_lacks_is_refused_before_the_work() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("file"), "").unwrap();
    let endless = [
        "pi --points 1e15 -o p.csv",
        "command --format png -- sleep 1000",
        "command --output-dir file/under -- sleep 1000",
    ];
    for arguments in endless {
        let ran = run_in(&folder, &words(arguments));
        assert_eq!(ran.code, 2, "{arguments:?}: {}", ran.stderr);
    }
    assert_eq!(run_in(&folder, &["walk", ".", "-o", "listing.csv"]).code, 0);
    assert_has(read(&folder, "listing.csv"), "/file");
}

#[test]
fn a_commands_output_and_failures_outlive_the_private_scheduler() {
    let folder = tempfile::tempdir().unwrap();
    run_in(&folder, &["--json", "command", "--", "seq", "50000"]);
    assert_eq!(read(&folder, "paceline-stdout.txt").lines().count(), 50_000);
    run_in(
        &folder,
        &["command", "-o", "printed.tar", "--", "echo", "an archive"],
    );
    assert_eq!(read(&folder, "printed.tar"), "an archive\n");

    let mut failing = words("command --range 12 --keep-going --max-retries 0 --format failures -c");
    failing.push("sleep 0.1; false {}");
    assert_eq!(run_in(&folder, &failing).stdout.lines().count(), 12);
    assert_eq!(read(&folder, "paceline-failures.jsonl").lines().count(), 12);
}

/// The same command, made to heed SIGHUP even if the tests run under `nohup`.
fn with_default_sighup(inner: &Command) -> Command {
    let mut command = Command::new("env");
    command.arg("--default-signal=HUP").arg(inner.get_program());
    command.args(inner.get_args());
    command.current_dir(inner.get_current_dir().unwrap());
    for (name, value) in inner.get_envs() {
        match value {
            Some(value) => command.env(name, value),
            None => command.env_remove(name),
        };
    }
    command
}

#[tokio::test]
async fn standard_error_shows_while_the_job_runs_and_a_closed_terminal_cancels_it() {
    let fleet = fleet(&[]).await;
    let _worker = fleet.worker("w", COMMANDS).await;
    let script = "if [ {} = 0 ]; then echo early word >&2; else sleep 1000; fi";
    let mut flags = words("run --job-id j command --range 2 --max-chunk-items 1 -c");
    flags.push(script);
    let mut running = Process::spawn(&mut with_default_sighup(&fleet.paceline(&flags)));
    running.until_logged("early word").await;
    running.signal(Signal::HUP);
    assert_eq!(fleet.ended(&job_id("j")).await.job.status, Status::Canceled);
    assert_eq!(
        run(&mut fleet.paceline(&["output", "--follow", "j"])).code,
        1
    );
}

#[tokio::test]
async fn the_same_id_and_files_find_the_same_job_and_a_mistake_does_not_cancel_it() {
    let fleet = fleet(&[]).await;
    std::fs::write(fleet.path("items"), "a\nb\n").unwrap();
    let with_job = |start: &str| {
        let line = format!("{start} --job-id j command --items-file items -- echo {{}}");
        fleet.paceline(&words(&line))
    };
    for _ in 0..2 {
        printed(&mut with_job("submit"));
    }
    assert_has(run(&mut with_job("run --format bogus")).stderr, "bogus");
    let _worker = fleet.worker("w", COMMANDS).await;
    assert_eq!(printed(&mut with_job("run")), "a\nb");
}

#[test]
fn a_walk_prints_the_same_with_and_without_a_private_fleet() {
    let folder = tempfile::tempdir().unwrap();
    for number in 0..300 {
        let inner = folder.path().join(format!("tree/{}", number % 9));
        std::fs::create_dir_all(&inner).unwrap();
        std::fs::write(inner.join(format!("{number}.c")), vec![0; number]).unwrap();
    }
    std::fs::write(folder.path().join("tree/2/large.c"), [1; 100_000]).unwrap();
    // A job option needs a scheduler.
    let on_fleet = run_in(&folder, &words("walk tree --exclude 7* --name audit"));
    let alone = run_in(&folder, &words("walk tree --exclude 7*"));
    assert_has(&alone.stdout, "tree/2/large.c");
    assert_has(&alone.stderr, "finished in");
    assert_eq!((alone.code, alone.stdout), (on_fleet.code, on_fleet.stdout));

    let refused = run_in(&folder, &words("walk tree --exclude ["));
    assert_eq!(refused.code, 2, "{}", refused.stderr);
    assert_has(refused.stderr, "exclude");
}
