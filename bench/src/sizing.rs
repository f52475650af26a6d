//! How near a mixed fleet ends to the ideal time, and how long its chunks last.

use std::{sync::Arc, time::Duration};

use futures_util::future::join_all;
use paceline_harness::{Link, Proxy};
use paceline_protocol::ChunkInfo;
use rand::{RngExt, SeedableRng, rngs::StdRng};

use crate::{
    bench::Bench,
    measure::time_job,
    report::Figure,
    sleepers::{self, Cost, Sleeper, Sleepers},
};

pub const SPEEDS: [f64; 8] = [1.0, 1.0, 2.0, 2.0, 4.0, 4.0, 16.0, 50.0];
pub const IDEAL_SECONDS: f64 = 20.0;
const ITEMS: u64 = 100_000;

/// How the cost of a job is spread over its items.
pub struct CostShape {
    pub name: &'static str,
    /// The seconds before each item, and after the last, on a worker of speed 1.
    pub sums: Vec<f64>,
}

impl CostShape {
    /// `weight` gives the relative cost of an item from its place in the job, 0 to 1.
    fn new(name: &'static str, mut weight: impl FnMut(f64) -> f64) -> Self {
        let mut total = 0.0;
        let mut sums = vec![total];
        for item in 0..ITEMS {
            total += weight(item as f64 / ITEMS as f64);
            sums.push(total);
        }
        let scale = IDEAL_SECONDS * SPEEDS.iter().sum::<f64>() / total;
        for sum in &mut sums {
            *sum *= scale;
        }
        Self { name, sums }
    }
}

pub fn cost_shapes() -> [CostShape; 4] {
    let mut rng = StdRng::seed_from_u64(1);
    let step = |place| if place < 0.8 { 1.0 } else { 1000.0 };
    let bell = |place: f64| 0.001 + (-((place - 0.5) / 0.12).powi(2)).exp();
    let heavy_tail = |_| rng.random_range(1e-3..1.0_f64).powf(-0.7);
    [
        CostShape::new("even", |_| 1.0),
        CostShape::new("last fifth 1000× as costly", step),
        CostShape::new("bell-shaped", bell),
        CostShape::new("heavy-tailed", heavy_tail),
    ]
}

/// What became of one job.
struct Played {
    seconds: f64,
    chunks: Vec<ChunkInfo>,
}

pub async fn run(bench: &Bench) {
    let shapes = cost_shapes();
    for (round_trip_ms, most) in [(0, 1.05), (50, 1.03)] {
        let plays = shapes.iter().map(|it| play(bench, it, round_trip_ms));
        let jobs = join_all(plays).await;
        for (shape, job) in shapes.iter().zip(&jobs) {
            let name = match round_trip_ms {
                0 => format!("finish ÷ ideal, {}", shape.name),
                _ => format!("the same at {round_trip_ms} ms round trip, {}", shape.name),
            };
            let basis = format!("{:.2} s in {} chunks", job.seconds, job.chunks.len());
            let ratio = job.seconds / IDEAL_SECONDS;
            bench.record(Figure::new(name, ratio, "").at_most(most).from(basis));
        }
        if round_trip_ms == 0 {
            bench.record(steady_chunks(&jobs[0].chunks, "slowest", "0"));
            bench.record(steady_chunks(&jobs[0].chunks, "fastest", "7"));
        }
    }
}

async fn play(bench: &Bench, shape: &CostShape, round_trip_ms: u64) -> Played {
    let fleet = bench.fleet(&[]).await;
    let delay = Link::Delayed(Duration::from_millis(round_trip_ms / 2));
    let proxy = Proxy::start(fleet.scheduler.port, delay).await;
    let url = match round_trip_ms {
        0 => fleet.urls.clone(),
        _ => proxy.url(),
    };
    let sums = shape.sums.clone();
    let cost: Cost = Arc::new(move |_, item| sums[item as usize]);
    let workers = SPEEDS.map(|speed| Sleeper::new(speed, &cost));
    let _workers = Sleepers::start(&fleet, &url, bench.routes, &workers).await;
    let job = time_job(&fleet, sleepers::job(ITEMS)).await;
    Played {
        seconds: job.seconds,
        chunks: fleet.chunks(&job.status.job.job_id).await,
    }
}

/// It looks at the chunks that begin between second 3, when the ramp-up is over, and second 16,
/// when the taper begins.
fn steady_chunks(chunks: &[ChunkInfo], which: &str, worker_name: &str) -> Figure {
    let mut times = Vec::new();
    for chunk in chunks.iter().filter(|it| it.worker_name == worker_name) {
        if (3.0..16.0).contains(&chunk.started_at.seconds_since(chunks[0].started_at)) {
            times.extend(chunk.seconds);
        }
    }
    let near = times.iter().filter(|it| (1.6..=2.4).contains(*it)).count();
    let name = format!("steady chunks of 1.6–2.4 s, {which} worker");
    Figure::new(name, 100.0 * near as f64 / times.len() as f64, "%")
        .at_least(90.0)
        .from(format!("{near} of {}", times.len()))
}
