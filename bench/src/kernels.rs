//! The built-in jobs against plain loops on the same cores, and the cost of a scheduler that has
//! little to do.

use paceline_harness::{Fleet, Process};
use paceline_simd::{CAP_VARIABLE, InstructionSet};
use serde_json::json;

use crate::{
    baselines::{bare_seconds, plain_pi_seconds, share_of_bare},
    bench::Bench,
    images,
    measure::{cores, in_turns, pause, quantile, start_worker, time_job, time_task},
    report::Figure,
};

const POINTS: u64 = 20_000_000_000;

pub async fn run(bench: &Bench) {
    let widest = InstructionSet::chosen().expect("a known PACELINE_SIMD");
    let widest = widest.name();
    let fleet = bench.fleet(&[]).await;
    let worker = worker_with(&fleet, widest).await;
    bench.record(tiny_jobs(&fleet).await);
    bench.record(idle_memory("scheduler", &fleet.scheduler.process).at_most(30.0));
    bench.record(idle_memory("worker", &worker).at_most(15.0));
    pi(bench, &fleet, widest).await;
    images::run(bench, &fleet, widest).await;
    drop(worker);

    if widest == "avx512" {
        let fleet = bench.fleet(&[]).await;
        let _worker = worker_with(&fleet, "avx2").await;
        pi(bench, &fleet, "avx2").await;
    }
}

async fn worker_with(fleet: &Fleet, instructions: &str) -> Process {
    let mut command = fleet.worker_command("w");
    command.env(CAP_VARIABLE, instructions);
    start_worker(command.args(["--slots", &cores().to_string()])).await
}

async fn tiny_jobs(fleet: &Fleet) -> Figure {
    let mut times = Vec::new();
    for _ in 0..200 {
        times.push(1e3 * time_job(fleet, json!({"points": 1000})).await.seconds);
        pause(0.005).await;
    }
    let p95 = quantile(times.clone(), 0.95);
    Figure::new("a tiny job, submit to result", quantile(times, 0.5), " ms")
        .at_most(15.0)
        .from(format!("the median of 200; p95 {p95:.1} ms"))
}

fn idle_memory(program: &str, process: &Process) -> Figure {
    let own = process.megabytes("RssAnon");
    Figure::new(format!("idle {program}"), process.megabytes("VmRSS"), " MB")
        .from(format!("resident; all but {own:.1} MB is files' pages"))
}

async fn pi(bench: &Bench, fleet: &Fleet, instructions: &str) {
    let fields = json!({"points": POINTS, "seed": 1});
    let round = async || {
        let job = time_task(fleet, "pi", &fields).await.seconds;
        [job, plain_pi_seconds(POINTS), bare_seconds("pi", &fields)]
    };
    let [job, plain, bare] = in_turns(5, round).await;
    let name = format!("pi with {instructions}, against a scalar loop with the same generator");
    bench.record(Figure::speed(name, job, plain));
    // The bare kernel always uses the widest instructions.
    if InstructionSet::chosen().is_ok_and(|widest| widest.name() == instructions) {
        bench.record(share_of_bare("pi", job, bare).at_least(97.0));
    }
}
