//! What a worker does about the limits of its machine: time, open files, mounts and its owner's programs.

use std::process::Command;

use paceline_harness::free_port;

use crate::support::*;

/// Runs the worker's command after some shell code.
fn after(prefix: &[&str], shell_code: &str, worker: &Command) -> Process {
    let mut command = Command::new("env");
    let script = format!("{shell_code} && exec \"$@\"");
    command.args(prefix).args(["sh", "-c", &script, "sh"]);
    command.arg(worker.get_program()).args(worker.get_args());
    for (name, value) in worker.get_envs() {
        match value {
            Some(value) => command.env(name, value),
            None => command.env_remove(name),
        };
    }
    Process::spawn(&mut command)
}

/// Runs this many items, none of which ends before all have begun.
async fn run_at_once(fleet: &Fleet, items: u64) {
    let fifo = fleet.path("fifo");
    printed(Command::new("mkfifo").arg(&fifo));
    let holder = std::fs::File::options().read(true).write(true).open(&fifo);
    let text = format!(
        "exec <{}; : >{}/began-{{}}; cat",
        fifo.display(),
        fleet.folder.path().display()
    );
    let fields = json!({"range": {"start": 0, "end": items}, "max_retries": 0});
    let job = fleet.submit(with(script(&text), fields)).await;
    until_true("all have begun", async || {
        (0..items).all(|item| fleet.path(&format!("began-{item}")).exists())
    })
    .await;
    drop(holder);
    fleet.finished(&job).await;
    assert!(fleet.chunks(&job).await.iter().all(|it| it.error.is_none()));
}

#[tokio::test]
async fn a_worker_of_256_slots_raises_the_usual_limit_on_open_files() {
    let fleet = fleet(&[]).await;
    let mut command = fleet.worker_command("w");
    command.args(["--allow-commands", "--slots=256"]);
    let _worker = after(&[], "ulimit -Sn 1024", &command);
    run_at_once(&fleet, 256).await;
}

#[tokio::test]
async fn under_a_low_hard_limit_a_worker_offers_fewer_slots_and_says_so() {
    let fleet = fleet(&[]).await;
    let mut command = fleet.worker_command("w");
    command.args(["--allow-commands", "--slots=256"]);
    let mut worker = after(&[], "ulimit -n 512", &command);
    worker.until_logged("has joined with 32 slot(s)").await;
    assert_has(worker.log(), "using 32 of 256 slots");
    run_at_once(&fleet, 32).await;
}

#[tokio::test]
async fn a_sent_script_runs_although_the_cache_is_mounted_noexec() {
    let fleet = fleet(&[]).await;
    let mut command = fleet.worker_command("w");
    command
        .arg("--allow-commands")
        .env("TMPDIR", fleet.path(""));
    let mount =
        r#"mkdir "$PACELINE_CACHE_DIR" && mount -t tmpfs -o noexec none "$PACELINE_CACHE_DIR""#;
    let worker = after(&["unshare", "--map-root-user", "--mount"], mount, &command);
    let files = json!({"files": {"run.sh": "#!/bin/sh\necho hello\n"}});
    let status = fleet.run(with(script("./run.sh"), files)).await;
    assert_eq!(status.result["output"], "hello\n");
    assert_has(worker.log(), "is mounted noexec, so the cache is in");
}

#[tokio::test]
async fn idle_exit_holds_without_a_scheduler_whether_or_not_there_ever_was_one() {
    let mut fleet = fleet(&[]).await;
    let nowhere = format!("--scheduler=127.0.0.1:{}", free_port());
    let ran = run(fleet
        .worker_command("a")
        .args([&nowhere, "--idle-exit=0.2"]));
    assert_eq!(ran.code, 1);
    assert_has(ran.stderr, "no scheduler has answered");
    let mut local = programs().command("worker");
    let ran = run(local
        .args(["--idle-exit=0.2", "--data-dir"])
        .arg(fleet.path("none")));
    assert_has(ran.stderr, "no scheduler runs");

    let began = fleet.path("began");
    let go = fleet.path("go");
    fleet
        .submit(script(&format!(": >{}; {}", began.display(), gate(&go))))
        .await;
    let mut holder = fleet
        .worker("b", &["--allow-commands", "--idle-exit=2"])
        .await;
    until_true("the item runs", async || began.exists()).await;
    fleet.scheduler.process.kill();
    open(&go);
    holder.wait().await;
    assert_has(holder.log(), "could not be delivered");
}

#[tokio::test]
async fn a_worker_hands_back_in_time_and_the_item_waits_for_one_that_stays_longer() {
    let fleet = fleet(&[]).await;
    let go = fleet.path("go");
    let job = fleet
        .submit(with(script(&gate(&go)), json!({"max_retries": 0})))
        .await;
    let mut first = fleet
        .worker("first", &["--allow-commands", "--leave-after=8s"])
        .await;
    assert!(first.wait().await.success());
    assert_has(first.log(), "time is nearly up");

    let mut second = fleet
        .worker("second", &["--allow-commands", "--leave-after=5s"])
        .await;
    let says_why = |status: &paceline_protocol::JobStatus| {
        json!(status)
            .to_string()
            .contains("or more, and second leaves in")
    };
    fleet.until_job(&job, "it says why", says_why).await;
    second.wait().await;
    assert_eq!(fleet.chunks(&job).await.len(), 1);

    open(&go);
    let _third = fleet
        .worker("third", &["--allow-commands", "--leave-after=1h"])
        .await;
    fleet.finished(&job).await;
}

#[tokio::test]
async fn a_polite_worker_runs_items_at_low_priority_and_leaves_slots_to_other_programs() {
    let fleet = fleet(&[]).await;
    let mut command = fleet.worker_command("w");
    command.args(["--allow-commands", "--slots=4", "--polite"]);
    // With one core for both, the other tests' load can only add to the owner's.
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let cores = status
        .lines()
        .find_map(|it| it.strip_prefix("Cpus_allowed_list:"));
    let core = cores.unwrap().trim().split([',', '-']).next().unwrap();
    let on_one_core = ["taskset", "--cpu-list", core];
    let mut worker = after(&on_one_core, "true", &command);
    assert_eq!(fleet.run(script("nice")).await.result["output"], "19\n");

    let _owner = after(&on_one_core, "while :; do :; done", &Command::new("true"));
    until_true("one slot is left", async || {
        let log = worker.log();
        let latest = log.lines().rfind(|line| line.contains("of 4 slots"));
        latest.is_some_and(|line| line.contains("using 1 of"))
    })
    .await;
    // The scheduler hears of it with the worker's next request, and these jobs make it send one.
    fleet.run(script("true")).await;
    let alone = format!(
        "mkdir {0} && sleep 0.2 && rmdir {0} # {{}}",
        fleet.path("alone").display()
    );
    let fields =
        json!({"range": {"start": 0, "end": 12}, "max_retries": 0, "target_chunk_seconds": 0.2});
    fleet.run(with(script(&alone), fields)).await;
    assert!(worker.exit_status().is_none());
}
