//! The built-in jobs against plain loops on the same cores, and the cost of a scheduler that has
//! little to do.

use paceline_harness::{Fleet, Process};
use paceline_simd::{CAP_VARIABLE, InstructionSet};
use serde_json::{Value, json};

use crate::{
    baselines::{Image, bare_seconds, plain_mandelbrot_seconds, plain_pi_seconds},
    bench::Bench,
    measure::{cores, in_turns, pause, quantile, start_worker, time_job},
    report::Figure,
};

const POINTS: u64 = 50_000_000_000;

/// Most of its points escape early, so the fixed cost of a pixel weighs more than at the edge.
const SPIRALS: Image = Image {
    side: 4096,
    max_iterations: 2000,
    x_min: -0.7485,
    x_max: -0.7385,
    y_min: 0.126,
    y_max: 0.136,
};

const EDGE: Image = Image {
    x_min: -0.76,
    x_max: -0.73,
    y_min: 0.09,
    y_max: 0.12,
    ..SPIRALS
};

pub async fn run(bench: &Bench) {
    let widest = InstructionSet::chosen().expect("a known PACELINE_SIMD");
    let widest = widest.name();
    let fleet = bench.fleet(&[]).await;
    let worker = worker_with(&fleet, widest).await;
    bench.record(tiny_jobs(&fleet).await);
    bench.record(idle_memory("scheduler", &fleet.scheduler.process).at_most(30.0));
    bench.record(idle_memory("worker", &worker).at_most(15.0));
    pi(bench, &fleet, widest).await;
    mandelbrot(bench, &fleet, widest, "spirals", SPIRALS).await;
    mandelbrot(bench, &fleet, widest, "the set's edge", EDGE).await;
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
        let job = job_seconds(fleet, "pi", &fields).await;
        [job, plain_pi_seconds(POINTS), bare_seconds("pi", &fields)]
    };
    let [job, plain, bare] = in_turns(5, round).await;
    let least = if instructions == "avx512" { 25.0 } else { 8.0 };
    let name = format!("pi with {instructions}, against a `rand` loop");
    bench.record(Figure::speed(name, job, plain).at_least(least));
    // The bare kernel always uses the widest instructions.
    if InstructionSet::chosen().is_ok_and(|widest| widest.name() == instructions) {
        bench.record(share_of_bare("pi", job, bare));
    }
}

async fn mandelbrot(bench: &Bench, fleet: &Fleet, instructions: &str, view: &str, image: Image) {
    let fields = image.fields();
    let round = async || {
        let job = job_seconds(fleet, "mandelbrot", &fields).await;
        let plain = plain_mandelbrot_seconds(image);
        [job, plain, bare_seconds("mandelbrot", &fields)]
    };
    let [job, plain, bare] = in_turns(3, round).await;
    let least = (instructions == "avx512").then_some(10.0);
    let name = format!("Mandelbrot ({view}) with {instructions}, against a scalar loop");
    bench.record(Figure::speed(name, job, plain).at_least(least));
    bench.record(share_of_bare(&format!("Mandelbrot ({view})"), job, bare));
}

async fn job_seconds(fleet: &Fleet, task_type: &str, fields: &Value) -> f64 {
    let mut job = fields.clone();
    job["task_type"] = task_type.into();
    time_job(fleet, job).await.seconds
}

fn share_of_bare(kind: &str, job: f64, bare: f64) -> Figure {
    let name = format!("a whole {kind} job, of its bare kernel");
    Figure::new(name, 100.0 * bare / job, "%")
        .at_least(97.0)
        .from(format!("{job:.2} s against {bare:.2} s"))
}
