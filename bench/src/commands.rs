//! Command jobs against `xargs` and GNU parallel, on a mixed fleet, and with much to carry.

use paceline_harness::Process;
use serde_json::json;

use crate::{
    measure::{finish, fleet, in_turns, time_job, time_shell},
    report::{Target, figure, speed},
    sizing::{IDEAL_SECONDS, SPEEDS},
};

const TWO_SLOTS: &[&str] = &["--allow-commands", "--slots", "2"];

pub async fn run() {
    launches().await;
    tokio::join!(mixed_fleet(), slow_start());
    bulk().await;
}

async fn launches() {
    let fleet = fleet(&[]).await;
    let _worker = fleet.worker("w", TWO_SLOTS).await;
    let job =
        json!({"task_type": "command", "command": ["/bin/true", "{}"], "range": {"end": 5000}});
    let [ours, xargs] = in_turns(5, async || {
        [
            time_job(&fleet, job.clone()).await.0,
            time_shell("seq 5000 | xargs -P2 -n1 /bin/true"),
        ]
    })
    .await;
    speed(
        "5,000 × `/bin/true {}`, against `xargs -P2 -n1`",
        ours,
        xargs,
        0.9,
    );
    speed(
        "against GNU parallel",
        ours,
        time_shell("seq 5000 | parallel -j2 /bin/true {} 2>/dev/null"),
        4.0,
    );
}

async fn mixed_fleet() {
    let (fleet, mut workers) = (fleet(&[]).await, Vec::new());
    for (number, speed) in SPEEDS.iter().enumerate() {
        let mut command = fleet.worker_command(&number.to_string());
        workers
            .push_mut(Process::spawn(
                command
                    .env("SPEED", speed.to_string())
                    .arg("--allow-commands"),
            ))
            .until_logged("has joined")
            .await;
    }
    let script = "sleep $((({end} - {start}) * 16000 / SPEED))e-6";
    let (seconds, _) = time_job(
        &fleet,
        json!({"task_type": "command", "command": script, "range": {"end": 100_000}}),
    )
    .await;
    figure(
        "finish ÷ ideal, real workers and `{start} {end}`",
        seconds / IDEAL_SECONDS,
        "",
        Target::AtMost(1.08),
        format_args!("{seconds:.2} s"),
    );
}

async fn slow_start() {
    let fleet = fleet(&[]).await;
    let _worker = fleet.worker("w", TWO_SLOTS).await;
    let job = json!({"task_type": "command", "command": "sleep 1; sleep $(({end} - {start}))e-2", "range": {"end": 30_000}});
    let chunks = fleet
        .chunks(&time_job(&fleet, job).await.1.job.job_id)
        .await;
    let (starts, seconds) = (
        chunks.len() as f64,
        chunks.iter().filter_map(|chunk| chunk.seconds).sum::<f64>(),
    );
    let from = format!("{starts} starts in {seconds:.0} s of slot time");
    figure(
        "time spent starting a command that takes 1 s to start",
        100.0 * starts / seconds,
        "%",
        Target::AtMost(15.0),
        from,
    );
}

async fn bulk() {
    let fleet = fleet(&[]).await;
    let (scheduler, list) = (&fleet.scheduler.process, fleet.path("items"));
    for (items, name, most) in [
        (1_000_000, "a million", Target::AtMost(20.0)),
        (10_000_000, "ten million", Target::None),
    ] {
        time_shell(&format!(
            "seq -f /data/recordings/take-%.0f.wav {items} > {}",
            list.display()
        ));
        let before = scheduler.megabytes("VmRSS");
        let upload = fleet
            .admin
            .upload(
                "/api/uploads",
                std::fs::File::open(&list).expect("the list"),
            )
            .await
            .expect("an upload");
        let job = json!({"task_type": "command", "command": ["true", "{}"], "items_file": {"upload_id": upload.upload_id}, "labels": ["none"]});
        fleet
            .until_job(&fleet.submit(job).await, "the items are counted", |it| {
                it.job.items_total == Some(items)
            })
            .await;
        let after = scheduler.megabytes("VmRSS");
        figure(
            format_args!("{name} queued items add"),
            after - before,
            " MB",
            most,
            format_args!("{before:.0} MB to {after:.0} MB, resident"),
        );
    }
    let worker = fleet.worker("w", TWO_SLOTS).await;
    let job = fleet.submit(json!({"task_type": "command", "command": "head -c 250000000 /dev/zero; : {}", "range": {"end": 4}})).await;
    finish(&fleet, &job).await;
    let (mut reply, mut bytes) = (fleet.admin.output(&job, &[]).await.expect("the output"), 0);
    while let Some(part) = reply.chunk().await.expect("all of it") {
        bytes += part.len();
    }
    assert_eq!(bytes, 1_000_000_000);
    let from = format!("the worker's is {:.0} MB", worker.megabytes("VmHWM"));
    figure(
        "the scheduler's peak, after 1 GB of output in and out",
        scheduler.megabytes("VmHWM"),
        " MB",
        Target::None,
        from,
    );
}
