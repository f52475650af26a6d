//! The built-in jobs against plain loops on the same cores, and the cost of a scheduler that has little to do.

use std::hint::black_box;

use paceline_harness::{Fleet, Process};
use paceline_simd::{CAP_VARIABLE, InstructionSet};
use paceline_workload::{
    WorkerSettings,
    testing::{MemoryHost, TestJob},
};
use rand::RngExt;
use serde_json::{Value, json};

use crate::{
    measure::{cores, fleet, in_turns, pause, quantile, time, time_job},
    report::{Target, figure, speed},
};

const POINTS: u64 = 50_000_000_000;
const PLAIN_POINTS: u64 = POINTS / 100;
const SIDE: u64 = 4096;
/// The plain loop does every this many rows.
const PLAIN_ROW_STEP: u64 = 16;
/// Most points of the first escape early, so the cost of a pixel weighs more there than in the second.
const VIEWS: [(&str, [f64; 4]); 2] = [
    ("spirals", [-0.7485, -0.7385, 0.126, 0.136]),
    ("the set's edge", [-0.76, -0.73, 0.09, 0.12]),
];
const ITERATIONS: u32 = 2000;

pub async fn run() {
    let fleet = fleet(&[]).await;
    let pi = json!({"points": POINTS, "seed": 1});

    let widest = InstructionSet::chosen()
        .expect("a known PACELINE_SIMD")
        .name();

    let worker = start_worker(&fleet, widest).await;
    idle(&fleet, &worker).await;
    let plain_pi_seconds = || on_all_cores(|_| plain_pi()) * (POINTS / PLAIN_POINTS) as f64;
    let [job, plain, bare] = in_turns(5, async || {
        [
            whole(&fleet, "pi", &pi).await,
            plain_pi_seconds(),
            bare("pi", &pi),
        ]
    })
    .await;
    speed(
        format_args!("pi with {widest}, against a `rand` loop"),
        job,
        plain,
        if widest == "avx512" { 25.0 } else { 8.0 },
    );
    of_bare("pi", job, bare);
    for (name, view @ [x_min, x_max, y_min, y_max]) in VIEWS {
        let image = json!({"resolution": SIDE, "max_iterations": ITERATIONS, "x_min": x_min, "x_max": x_max, "y_min": y_min, "y_max": y_max});
        let plain_image =
            || on_all_cores(|core| plain_mandelbrot(view, core)) * PLAIN_ROW_STEP as f64;
        let round = async || {
            [
                whole(&fleet, "mandelbrot", &image).await,
                plain_image(),
                self::bare("mandelbrot", &image),
            ]
        };
        let [job, plain, bare] = in_turns(3, round).await;
        let least = (widest == "avx512").then_some(10.0);
        speed(
            format_args!("Mandelbrot ({name}) with {widest}, against a scalar loop"),
            job,
            plain,
            least,
        );
        of_bare(&format!("Mandelbrot ({name})"), job, bare);
    }
    drop((worker, fleet));

    if widest == "avx512" {
        let fleet = self::fleet(&[]).await;
        let _worker = start_worker(&fleet, "avx2").await;
        let [job, plain] = in_turns(3, async || {
            [whole(&fleet, "pi", &pi).await, plain_pi_seconds()]
        })
        .await;
        speed("pi with avx2, against a `rand` loop", job, plain, 8.0);
    }
}

async fn start_worker(fleet: &Fleet, vectors: &str) -> Process {
    let mut worker = Process::spawn(
        fleet
            .worker_command("w")
            .env(CAP_VARIABLE, vectors)
            .args(["--slots", &cores().to_string()]),
    );
    worker.until_logged("has joined").await;
    worker
}

async fn idle(fleet: &Fleet, worker: &Process) {
    let mut times = Vec::new();
    for _ in 0..200 {
        times.push(1e3 * time_job(fleet, json!({"points": 1000})).await.0);
        pause(0.005).await;
    }
    let from = format!(
        "the median of 200; the 95th percentile is {:.1} ms",
        quantile(times.clone(), 0.95)
    );
    figure(
        "a tiny job, submit to result",
        quantile(times, 0.5),
        " ms",
        Target::AtMost(15.0),
        from,
    );
    for (name, process, most) in [
        ("scheduler", &fleet.scheduler.process, 30.0),
        ("worker", worker, 15.0),
    ] {
        figure(
            format_args!("idle {name}"),
            process.megabytes("VmRSS"),
            " MB",
            Target::AtMost(most),
            format_args!(
                "resident, after those jobs; all but {:.1} MB is files' pages",
                process.megabytes("RssAnon")
            ),
        );
    }
}

async fn whole(fleet: &Fleet, task_type: &str, fields: &Value) -> f64 {
    let mut job = fields.clone();
    job["task_type"] = task_type.into();
    time_job(fleet, job).await.0
}

fn of_bare(name: &str, job: f64, bare: f64) {
    let from = format!("{job:.2} s against {bare:.2} s");
    figure(
        format_args!("a whole {name} job, of its bare kernel"),
        100.0 * bare / job,
        "%",
        Target::AtLeast(97.0),
        from,
    );
}

/// The worker's own code for the same items, on threads that take small pieces in turn, with no scheduler.
fn bare(task_type: &str, fields: &Value) -> f64 {
    use std::sync::atomic::{AtomicU64, Ordering};
    let task_type = *paceline_workloads::find(task_type).expect("a task type");
    let runner_type = paceline_workloads::RUNNERS
        .iter()
        .find(|runner_type| runner_type.name == task_type.name)
        .expect("a runner type");
    let next = AtomicU64::new(0);
    on_all_cores(|_| {
        let job = TestJob::new(task_type, fields.clone(), MemoryHost::default()).expect("a job");
        let mut slot = (runner_type.make)(&WorkerSettings::default())
            .ok()
            .flatten()
            .expect("a runner")
            .slot();
        let piece = job.items.div_ceil(512);
        while let start = next.fetch_add(piece, Ordering::Relaxed)
            && start < job.items
        {
            let end = job.items.min(start + piece);
            assert_eq!(job.run(&mut slot, start..end, 1e3).done, end - start);
        }
    })
}

fn on_all_cores(work: impl Fn(u64) + Sync) -> f64 {
    let work = &work;
    time(|| {
        std::thread::scope(|scope| {
            (0..cores() as u64).for_each(|core| drop(scope.spawn(move || work(core))))
        })
    })
}

fn plain_pi() {
    let mut rng = rand::rng();
    let points =
        (0..PLAIN_POINTS / cores() as u64).map(|_| (rng.random::<f64>(), rng.random::<f64>()));
    black_box(points.filter(|(x, y)| x * x + y * y <= 1.0).count());
}

fn plain_mandelbrot(view: [f64; 4], core: u64) {
    let [x_min, x_max, y_min, y_max] = black_box(view);
    for row in (core * PLAIN_ROW_STEP..SIDE).step_by(cores() * PLAIN_ROW_STEP as usize) {
        let y = y_max - (y_max - y_min) * row as f64 / (SIDE - 1) as f64;
        for column in 0..SIDE {
            let x = x_min + (x_max - x_min) * column as f64 / (SIDE - 1) as f64;
            let (mut a, mut b, mut steps) = (0.0, 0.0, 0);
            while a * a + b * b <= 4.0 && steps < ITERATIONS {
                (a, b, steps) = (a * a - b * b + x, 2.0 * a * b + y, steps + 1);
            }
            black_box(steps);
        }
    }
}
