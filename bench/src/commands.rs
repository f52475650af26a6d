//! Command jobs against `xargs` and GNU parallel, on a mixed fleet, and with much to carry.

use std::process::Stdio;

use paceline_harness::Fleet;
use paceline_protocol::JobStatus;
use serde_json::{Value, json};

use crate::{
    bench::Bench,
    measure::{finish, in_turns, start_worker, time, time_job, time_shell},
    report::Figure,
    sizing::{IDEAL_SECONDS, SPEEDS},
};

const TWO_SLOTS: &[&str] = &["--allow-commands", "--slots", "2"];

pub async fn run(bench: &Bench) {
    launches(bench).await;
    parallel_lines(bench).await;
    tokio::join!(mixed_fleet(bench), slow_start(bench));
    let fleet = bench.fleet(&[]).await;
    let million = queued_items(&fleet, "a million", 1_000_000).await;
    bench.record(million.at_most(20.0));
    bench.record(queued_items(&fleet, "ten million", 10_000_000).await);
    bench.record(large_output(&fleet).await);
}

fn job(command: impl Into<Value>, items: u64) -> Value {
    json!({"task_type": "command", "command": command.into(), "range": {"end": items}})
}

async fn launches(bench: &Bench) {
    let fleet = bench.fleet(&[]).await;
    let _worker = fleet.worker("w", TWO_SLOTS).await;
    let round = async || {
        let ours = time_job(&fleet, job(["/bin/true", "{}"], 5000)).await;
        let xargs = time_shell("seq 5000 | xargs -P2 -n1 /bin/true");
        [ours.seconds, xargs]
    };
    let [ours, xargs] = in_turns(5, round).await;
    let name = "5,000 × `/bin/true {}`, against `xargs -P2 -n1`";
    bench.record(Figure::speed(name, ours, xargs).at_least(0.9));
    let parallel = time_shell("seq 5000 | parallel -j2 /bin/true {} 2>/dev/null");
    bench.record(Figure::speed("against GNU parallel", ours, parallel).at_least(4.0));
}

/// The same line for `paceline parallel` and for GNU parallel, start-up included.
async fn parallel_lines(bench: &Bench) {
    let fleet = bench.fleet(&[]).await;
    let version = fleet.paceline(&["parallel", "--version"]).output();
    if !version.expect("paceline").status.success() {
        // The released version has no such command.
        return;
    }
    let _worker = fleet.worker("w", TWO_SLOTS).await;
    let numbers = fleet.path("numbers");
    time_shell(&format!("seq 5000 > {}", numbers.display()));
    let numbers = numbers.to_str().expect("a plain path");
    // Only the last of these needs a shell.
    for command in ["/bin/true", "echo", "echo {} >/dev/null"] {
        let line = ["-j2", command, "::::", numbers];
        let gnu = time_shell(&format!(
            "PARALLEL_SHELL=bash parallel -j2 '{command}' :::: {numbers}"
        ));
        for (place, flags) in [
            ("on this machine", &["--local"][..]),
            ("through a scheduler", &[]),
        ] {
            let mut ours = fleet.paceline(&["parallel"]);
            ours.args(flags).args(line);
            ours.env("PARALLEL_SHELL", "bash").stdout(Stdio::null());
            let seconds = time(|| assert!(ours.status().expect("paceline").success()));
            let name =
                format!("`paceline parallel {command}` × 5,000 {place}, against GNU parallel");
            bench.record(Figure::speed(&name, seconds, gnu).at_least(5.0));
        }
    }
}

async fn mixed_fleet(bench: &Bench) {
    let fleet = bench.fleet(&[]).await;
    let mut workers = Vec::new();
    for (number, speed) in SPEEDS.iter().enumerate() {
        let mut command = fleet.worker_command(&number.to_string());
        command.env("SPEED", speed.to_string());
        workers.push(start_worker(command.arg("--allow-commands")).await);
    }
    let script = "sleep $((({end} - {start}) * 16000 / SPEED))e-6";
    let seconds = time_job(&fleet, job(script, 100_000)).await.seconds;
    let name = "finish ÷ ideal, real workers and `{start} {end}`";
    let ratio = Figure::new(name, seconds / IDEAL_SECONDS, "");
    bench.record(ratio.at_most(1.08).from(format!("{seconds:.2} s")));
}

async fn slow_start(bench: &Bench) {
    let fleet = bench.fleet(&[]).await;
    let _worker = fleet.worker("w", TWO_SLOTS).await;
    let script = "sleep 1; sleep $(({end} - {start}))e-2";
    let status = time_job(&fleet, job(script, 30_000)).await.status;
    let chunks = fleet.chunks(&status.job.job_id).await;
    let starts = chunks.iter().filter(|chunk| chunk.done > 0).count() as f64;
    let seconds: f64 = chunks.iter().filter_map(|chunk| chunk.seconds).sum();
    let name = "time spent starting a command that takes 1 s to start";
    let basis = format!("{starts} starts in {seconds:.0} s of slot time");
    let share = Figure::new(name, 100.0 * starts / seconds, "%");
    bench.record(share.at_most(15.0).from(basis));
}

async fn queued_items(fleet: &Fleet, how_many: &str, items: u64) -> Figure {
    let list = fleet.path("items");
    let format = "/data/recordings/take-%.0f.wav";
    time_shell(&format!("seq -f {format} {items} > {}", list.display()));
    let before = fleet.scheduler.process.megabytes("VmRSS");

    let upload_id = fleet.upload(std::fs::read(&list).expect("the list")).await;
    let job = json!({
        "task_type": "command",
        "command": ["true", "{}"],
        "items_file": {"upload_id": upload_id},
        "labels": ["none"],
    });
    let job = fleet.submit(job).await;
    let is_counted = |status: &JobStatus| status.job.items_total == Some(items);
    fleet.until_job(&job, "it has its items", is_counted).await;

    let after = fleet.scheduler.process.megabytes("VmRSS");
    let name = format!("{how_many} queued items add");
    Figure::new(name, after - before, " MB").from(format!("{before:.0} MB to {after:.0} MB"))
}

async fn large_output(fleet: &Fleet) -> Figure {
    let worker = fleet.worker("w", TWO_SLOTS).await;
    let script = "head -c 250000000 /dev/zero; : {}";
    let job = fleet.submit(job(script, 4)).await;
    finish(fleet, &job).await;
    let mut reply = fleet.admin.output(&job, &[]).await.expect("the output");
    let mut bytes = 0;
    while let Some(part) = reply.chunk().await.expect("all of it") {
        bytes += part.len();
    }
    assert_eq!(bytes, 1_000_000_000);
    let name = "the scheduler's peak, after 1 GB of output in and out";
    Figure::new(name, fleet.scheduler.process.megabytes("VmHWM"), " MB").from(format!(
        "the worker's is {:.0} MB",
        worker.megabytes("VmHWM")
    ))
}
