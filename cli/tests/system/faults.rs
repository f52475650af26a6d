//! Processes that die, freeze or cannot start.

use paceline_protocol::{JobStatus, Time};

use crate::support::*;

/// Jobs that last long enough to be hit by several faults, in short chunks.
fn jobs() -> [Value; 2] {
    let image =
        json!({"task_type": "mandelbrot", "width": 400, "height": 800, "max_iterations": 30000});
    [pi(6e9), image].map(|job| with(job, json!({"target_chunk_seconds": 0.1})))
}

/// All that a finished job gave.
#[derive(PartialEq)]
struct Product {
    result: Value,
    /// It is empty for a job that has no image.
    pixels: Vec<u8>,
}

async fn product(fleet: &Fleet, status: JobStatus) -> Product {
    let pixels = match status.job.task_type.as_str() {
        "mandelbrot" => pixels(&fleet.output(&status.job.job_id, &[]).await),
        _ => Vec::new(),
    };
    Product {
        result: status.result,
        pixels,
    }
}

#[tokio::test]
async fn killed_and_frozen_workers_and_a_killed_scheduler_change_no_result() {
    let mut fleet = fleet(SHORT_LEASE).await;
    for job in jobs() {
        let calm = fleet.worker("calm", &["--slots", "2"]).await;
        let undisturbed = product(&fleet, fleet.run(job.clone()).await).await;
        drop(calm);

        let status = until("the faults hit a running job", async || {
            disturb(&mut fleet, &job).await
        })
        .await;
        let chunks = fleet.chunks(&status.job.job_id).await;
        assert_eq!(
            Some(chunks.iter().map(|chunk| chunk.done).sum()),
            status.job.items_total
        );
        assert!(product(&fleet, status).await == undisturbed);
    }
}

/// Runs the job through every fault. Gives `None` if it ended before they had all happened.
async fn disturb(fleet: &mut Fleet, job: &Value) -> Option<JobStatus> {
    let mut killed = fleet.worker("killed", &[]).await;
    let mut frozen = fleet.worker("frozen", &[]).await;
    let id = fleet.submit(job.clone()).await;
    if !until_running_on(fleet, &id, "frozen").await {
        return None;
    }
    frozen.signal(Signal::STOP);
    if !until_running_on(fleet, &id, "killed").await {
        return None;
    }
    killed.kill();
    let before = fleet.status(&id).await.job;
    fleet.scheduler.restart().await;
    assert!(fleet.status(&id).await.job.items_done >= before.items_done);
    let _fresh = fleet.worker("fresh", &[]).await;
    if !until_running_on(fleet, &id, "fresh").await {
        return None;
    }
    frozen.signal(Signal::CONT);
    Some(fleet.finished(&id).await)
}

#[tokio::test]
async fn a_worker_delivers_what_it_holds_across_a_restart_or_a_freeze_of_the_scheduler() {
    let mut fleet = fleet(SHORT_LEASE).await;
    let mut worker = fleet.worker("w", COMMANDS).await;
    let go = fleet.path("go");
    let started = fleet.path("started");
    let text = format!("echo >> {}; {}; echo done", started.display(), gate(&go));
    let job = fleet.submit(script(&text)).await;
    until("it runs", async || started.metadata().ok()).await;
    fleet.scheduler.process.signal(Signal::STOP);
    worker.until_logged("waiting for the scheduler").await;
    fleet.scheduler.process.signal(Signal::CONT);
    worker.until_logged("the scheduler answers").await;
    fleet.scheduler.process.kill();
    open(&go);
    fleet.scheduler.restart().await;
    assert_eq!(fleet.finished(&job).await.result["output"], "done\n");
    assert_eq!(fleet.chunks(&job).await.len(), 1);
    assert_eq!(started.metadata().unwrap().len(), 1);
}

#[tokio::test]
async fn sigterm_hands_back_what_is_done_without_waiting_for_the_lease() {
    let fleet = fleet(&["--lease-seconds", "600"]).await;
    let mut worker = fleet.worker("w", &[]).await;
    let job = fleet
        .submit(with(pi(1e15), json!({"target_chunk_seconds": 600})))
        .await;
    let long = until("a long chunk runs", async || {
        let mut chunks = fleet.chunks(&job).await.into_iter();
        let long = chunks.find(|it| !it.reserved && it.end - it.start > 5_000_000_000)?;
        // A chunk is listed before it has reached its worker.
        (Time::now().seconds_since(long.started_at) > 0.2).then_some(long)
    })
    .await;
    worker.signal(Signal::TERM);
    assert!(worker.wait().await.success());
    let chunks = fleet.chunks(&job).await;
    let long = chunks
        .iter()
        .find(|it| it.chunk_id == long.chunk_id)
        .unwrap();
    assert_eq!(long.outcome, Outcome::Partial);
    assert!(long.done > 0);

    // Items before the long chunk may be left too, if an earlier chunk ran late and gave them back.
    let done: u64 = chunks.iter().map(|chunk| chunk.done).sum();
    assert_eq!(fleet.status(&job).await.job.items_done, done);
}

#[tokio::test]
async fn a_worker_that_starts_first_waits_for_the_scheduler() {
    let mut fleet = fleet(&[]).await;
    fleet.scheduler.process.kill();
    let mut worker = Process::spawn(&mut fleet.worker_command("early"));
    worker.until_logged("waiting for the scheduler").await;
    fleet.scheduler.restart().await;
    assert_eq!(fleet.run(pi(100.0)).await.result["points"], 100);
}

#[tokio::test]
async fn a_port_or_a_data_folder_that_is_in_use_gets_one_clear_line() {
    let fleet = fleet(&[]).await;
    let taken = format!("127.0.0.1:{}", fleet.scheduler.port);
    for (address, folder, cause) in [
        (&*taken, "other", "is in use"),
        ("127.0.0.1:0", "data", "another scheduler"),
    ] {
        let mut scheduler = fleet.programs.command("scheduler");
        scheduler.args(["--listen", address, "--data-dir"]);
        let ran = run(scheduler.arg(fleet.path(folder)));
        assert_eq!(ran.code, 1, "{}", ran.stderr);
        assert_eq!(ran.stderr.lines().count(), 1, "{}", ran.stderr);
        assert_has(ran.stderr, cause);
    }
    fleet.submit(pi(1.0)).await;
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn a_full_disk_is_reported_once_and_loses_nothing_that_was_acknowledged() {
    use rustix::process::{Resource, Rlimit, prlimit};
    let mut fleet = fleet(&[]).await;
    let pid = fleet.scheduler.process.pid();
    let client = fleet.client(fleet.scheduler.token("admin"));
    let limit_file_size = |bytes| {
        let limit = Rlimit {
            current: bytes,
            maximum: None,
        };
        prlimit(Some(pid), Resource::Fsize, limit).unwrap()
    };
    limit_file_size(Some(1 << 20));
    let mut acknowledged = Vec::new();
    let problem = loop {
        match client.create_job(&pi(10.0)).await {
            Ok(created) => acknowledged.push(created.job_id),
            refused => break refusal(refused),
        }
    };
    assert_eq!(problem.code, Code::Unavailable);
    assert_has(problem.detail, "disk");
    limit_file_size(None);
    acknowledged.push(fleet.submit(pi(10.0)).await);
    assert_eq!(fleet.scheduler.process.log().matches("ERROR").count(), 1);

    fleet.scheduler.restart().await;
    let _worker = fleet.worker("w", &[]).await;
    for job in &acknowledged {
        fleet.finished(job).await;
    }
}
