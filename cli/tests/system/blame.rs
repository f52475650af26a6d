//! Broken workers, full disks, shutdowns and silences cost an item nothing.

use std::fs;

use paceline_harness::SmallDisk;

use crate::support::*;

fn without_retries(text: &str, items: u64) -> Value {
    let fields = json!({"range": {"end": items}, "max_retries": 0});
    with(script(&format!("{text} # {{}}")), fields)
}

async fn until_chunk(fleet: &Fleet, job: &JobId, outcome: Outcome) {
    until_true(&format!("a chunk is {outcome:?}"), async || {
        let chunks = fleet.chunks(job).await;
        chunks.iter().any(|chunk| chunk.outcome == outcome)
    })
    .await;
}

/// Starts a worker that is busy with another job until the gate `free` opens.
async fn busy_worker(fleet: &Fleet, name: &str) -> Process {
    let worker = fleet.worker(name, COMMANDS).await;
    let other_job = fleet.submit(script(&gate(&fleet.path("free")))).await;
    assert!(until_running_on(fleet, &other_job, name).await);
    worker
}

#[tokio::test]
async fn a_broken_worker_is_set_aside_says_why_and_comes_back_when_it_is_mended() {
    let fleet = fleet(&[]).await;
    let _good = fleet.worker("good", COMMANDS).await;
    let go = fleet.path("go");
    let tool = fleet.path("tool");
    let text = format!(
        "if [ $PACELINE_WORKER_NAME = good ]; then {}; else {}; fi",
        gate(&go),
        tool.display()
    );
    let job = fleet.submit(without_retries(&text, 100)).await;
    assert!(until_running_on(&fleet, &job, "good").await);
    let mut broken = fleet.worker("broken", COMMANDS).await;
    broken.until_logged("is set aside for job").await;
    let listed = run(&mut fleet.paceline(&["workers"]));
    assert_has(
        &listed.stderr,
        &format!("broken is set aside for job {job}"),
    );
    assert_has(&listed.stderr, "exited with code 127");

    std::os::unix::fs::symlink("/bin/true", tool).unwrap();
    until_more_done(&fleet, &job, 0).await;
    let workers = get(&fleet.admin, "/api/workers").await;
    assert_eq!(workers["items"][1]["set_aside"], json!([]));
    open(&go);
    fleet.finished(&job).await;
}

#[tokio::test]
async fn an_item_that_fails_on_a_worker_which_has_finished_none_waits_for_another() {
    let fleet = fleet(&["--alert-no-worker-seconds", "0"]).await;
    let _good = busy_worker(&fleet, "good").await;
    let _broken = fleet.worker("broken", COMMANDS).await;
    let job = fleet
        .submit(script("[ $PACELINE_WORKER_NAME = good ]"))
        .await;
    until_waiting_for(&fleet, &job, "last on broken").await;
    until_alert(&fleet, "undecided").await;
    open(&fleet.path("free"));
    fleet.finished(&job).await;
}

#[tokio::test]
async fn a_retry_does_not_wait_for_a_busy_worker_while_another_is_idle() {
    let fleet = fleet(&[]).await;
    let _busy = busy_worker(&fleet, "busy").await;
    let _idle = fleet.worker("idle", COMMANDS).await;
    fleet.run(script("[ $PACELINE_ATTEMPT = 4 ]")).await;
}

#[tokio::test]
async fn a_worker_that_breaks_before_the_last_item_leaves_its_last_attempt_to_another() {
    let fleet = fleet(&[]).await;
    let _good = fleet.worker("good", COMMANDS).await;
    let go = fleet.path("go");
    let text = format!(
        "if [ $PACELINE_WORKER_NAME = good ]; then {}; else [ {{}} = 1 ]; fi",
        gate(&go)
    );
    let job = with(script(&text), json!({"range": {"end": 3}}));
    let job = fleet.submit(job).await;
    assert!(until_running_on(&fleet, &job, "good").await);
    let _breaking = fleet.worker("breaking", COMMANDS).await;
    until_true("the item has failed three times", async || {
        let chunks = fleet.chunks(&job).await.into_iter();
        chunks.filter(|it| it.outcome == Outcome::Failed).count() == 3
    })
    .await;
    // The good worker comes free only after the last retry's delay.
    fleet
        .run(json!({"points": 1, "execute_after": in_seconds(2)}))
        .await;
    open(&go);
    fleet.finished(&job).await;
}

#[tokio::test]
async fn a_program_that_no_worker_has_fails_the_job() {
    let fleet = fleet(&[]).await;
    let _first = fleet.worker("first", COMMANDS).await;
    let _second = fleet.worker("second", COMMANDS).await;
    let job = json!({"task_type": "command", "command": ["no-such-program"]});
    let status = fleet.ended(&fleet.submit(job).await).await;
    assert_has(status.job.error.unwrap(), "there is no such program");
}

#[tokio::test]
async fn a_disk_that_fills_up_in_the_middle_of_a_job_costs_no_attempt_and_cuts_no_file() {
    let writes = [
        "head -c 1M /dev/zero",
        "head -c 1M /dev/zero > $PACELINE_OUTPUT_DIR/{} 2> /dev/null",
        "head -c 1M /dev/zero > $PACELINE_OUTPUT_DIR/{} 2> /dev/null; true",
    ];
    for write in writes {
        let fleet = fleet(&[]).await;
        let _good = busy_worker(&fleet, "good").await;
        let mut command = fleet.worker_command("full");
        let cache = fleet.path("cache-full");
        let (_full, disk) = SmallDisk::spawn(command.args(COMMANDS), &cache, 8).await;
        let go = fleet.path("go");
        let text = format!("[ {{}} = 0 ] || {}; {write}", gate(&go));
        let job = with(without_retries(&text, 2), json!({"max_chunk_items": 1}));
        let job = fleet.submit(job).await;
        until_more_done(&fleet, &job, 0).await;
        disk.fill();
        open(&go);
        until_chunk(&fleet, &job, Outcome::Failed).await;
        open(&fleet.path("free"));
        fleet.finished(&job).await;
        let last = fleet.chunks(&job).await.pop().unwrap();
        assert_eq!(last.worker_name, "good", "{write}");
    }
}

#[tokio::test]
async fn a_shutdown_that_reaches_a_command_before_its_worker_costs_no_attempt() {
    let fleet = fleet(&[]).await;
    for (number, exit) in ["kill $$", "exit 143", "exit 1"].into_iter().enumerate() {
        let mut worker = fleet.worker("w", COMMANDS).await;
        let ended = fleet.path(&format!("ended-{number}"));
        // The command has run for a while when the signal comes, and tells the test as it ends.
        let text = format!("sleep 0.6; touch {}; {exit}", ended.display());
        let job = fleet.submit(without_retries(&text, 1)).await;
        until("the command ends", async || ended.metadata().ok()).await;
        worker.signal(Signal::TERM);
        worker.wait().await;
        assert_eq!(
            fleet.status(&job).await.job.status,
            Status::Started,
            "{exit}"
        );
        act(&fleet, &job, "cancel").await;
    }
}

#[tokio::test]
async fn a_worker_that_is_cut_off_again_and_again_keeps_all_its_items() {
    let mut fleet = fleet(&["--lease-seconds", "1"]).await;
    let flags = words("--allow-commands --slots 4");
    let mut worker = fleet.worker("w", &flags).await;
    let starts = fleet.path("starts");
    let go = fleet.path("go");
    let text = format!("echo >> {}; {}", starts.display(), gate(&go));
    let job = fleet.submit(without_retries(&text, 4)).await;
    let until_running = async |fleet: &Fleet, chunks| {
        let what = format!("{chunks} chunks run");
        let holds = |status: &paceline_protocol::JobStatus| status.job.running_chunks == chunks;
        fleet.until_job(&job, &what, holds).await;
    };
    until_true("all have started", async || {
        fs::read(&starts).is_ok_and(|it| it.len() == 4)
    })
    .await;
    for _ in 0..3 {
        worker.signal(Signal::STOP);
        until_running(&fleet, 0).await;
        worker.signal(Signal::CONT);
        until_running(&fleet, 4).await;
    }
    // The store has the resumed leases too.
    worker.signal(Signal::STOP);
    fleet.scheduler.restart().await;
    until_running(&fleet, 0).await;
    open(&go);
    worker.signal(Signal::CONT);
    fleet.finished(&job).await;
    assert_eq!(fs::read(&starts).unwrap().len(), 4);
    assert_eq!(fleet.chunks(&job).await.len(), 4);
}

#[tokio::test]
async fn a_walk_counts_as_empty_only_if_it_is_empty_on_every_worker() {
    let fleet = fleet(&[]).await;
    let mut workers = Vec::new();
    for name in ["unmounted", "mounted"] {
        fs::create_dir(fleet.path(name)).unwrap();
        let path = format!("/data={}", fleet.path(name).display());
        workers.push(fleet.worker(name, &["--allow-path", &path]).await);
    }
    let walk = json!({"task_type": "walk", "path": "/data"});
    assert_eq!(fleet.run(walk.clone()).await.result["files"], 0);
    fs::write(fleet.path("mounted/file"), "").unwrap();
    for _ in 0..4 {
        assert_eq!(fleet.run(walk.clone()).await.result["files"], 1);
    }
}
