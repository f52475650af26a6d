//! How near a mixed fleet ends to the ideal time, and how long its chunks last.

use std::{sync::Arc, time::Duration};

use futures_util::future::join_all;
use paceline_harness::{Link, Proxy};
use paceline_protocol::ChunkInfo;
use rand::{RngExt, SeedableRng, rngs::StdRng};

use crate::{
    measure::{fleet, time_job},
    report::{Target, figure},
    sleeper::{self, Cost},
};

pub const SPEEDS: [f64; 8] = [1.0, 1.0, 2.0, 2.0, 4.0, 4.0, 16.0, 50.0];
pub const IDEAL_SECONDS: f64 = 20.0;
const ITEMS: u64 = 100_000;
const SHAPES: [&str; 4] = [
    "even",
    "last fifth 1000× dearer",
    "bell-shaped",
    "heavy-tailed",
];

/// The seconds before each item, and after the last, on a worker of speed 1.
pub fn shapes() -> [(&'static str, Vec<f64>); 4] {
    let mut rng = StdRng::seed_from_u64(1);
    std::array::from_fn(|shape| {
        let weights = (0..ITEMS).map(|item| match (shape, item as f64 / ITEMS as f64) {
            (0, _) | (1, ..0.8) => 1.0,
            (1, _) => 1000.0,
            (2, at) => 0.001 + (-((at - 0.5) / 0.12).powi(2)).exp(),
            _ => rng.random_range(1e-3..1.0_f64).powf(-0.7),
        });
        let mut sums = vec![0.0];
        weights.for_each(|weight| sums.push(sums[sums.len() - 1] + weight));
        let scale = IDEAL_SECONDS * SPEEDS.iter().sum::<f64>() / sums[sums.len() - 1];
        (
            SHAPES[shape],
            sums.into_iter().map(|sum| sum * scale).collect(),
        )
    })
}

pub async fn run() {
    let costs = shapes().map(|(name, sums)| {
        (
            name,
            Arc::new(move |_: &_, item: u64| sums[item as usize]) as Cost,
        )
    });
    for (round_trip_ms, most) in [(0, 1.05), (50, 1.08)] {
        let runs = join_all(costs.iter().map(|(_, cost)| play(cost, round_trip_ms))).await;
        for ((name, _), (seconds, chunks)) in costs.iter().zip(&runs) {
            let trip = if round_trip_ms > 0 {
                ", 50 ms round trip"
            } else {
                ""
            };
            let from = format!("{seconds:.2} s in {} chunks", chunks.len());
            figure(
                format_args!("finish ÷ ideal, {name}{trip}"),
                seconds / IDEAL_SECONDS,
                "",
                Target::AtMost(most),
                from,
            );
        }
        if round_trip_ms == 0 {
            steady_chunks(&runs[0].1);
        }
    }
}

async fn play(cost: &Cost, round_trip_ms: u64) -> (f64, Vec<ChunkInfo>) {
    let fleet = fleet(&[]).await;
    let proxy = Proxy::start(
        fleet.scheduler.port,
        Link::Delayed(Duration::from_millis(round_trip_ms / 2)),
    )
    .await;
    let url = if round_trip_ms > 0 {
        proxy.url()
    } else {
        fleet.urls.clone()
    };
    let _workers = sleeper::start(&fleet, &url, &SPEEDS, cost).await;
    let (seconds, status) = time_job(&fleet, sleeper::job(ITEMS)).await;
    (seconds, fleet.chunks(&status.job.job_id).await)
}

/// Of the chunks that begin between second 3, when the ramp-up is over, and second 16, when the taper begins.
fn steady_chunks(chunks: &[ChunkInfo]) {
    for (which, name) in [("slowest", "0"), ("fastest", "7")] {
        let is_steady = |chunk: &&ChunkInfo| {
            (3.0..16.0).contains(&chunk.started_at.seconds_since(chunks[0].started_at))
        };
        let times: Vec<_> = chunks
            .iter()
            .filter(is_steady)
            .filter(|it| it.worker_name == name)
            .filter_map(|it| it.seconds)
            .collect();
        let near = times
            .iter()
            .filter(|seconds| (1.6..=2.4).contains(*seconds))
            .count();
        let (what, from) = (
            format!("steady chunks of 1.6–2.4 s, {which} worker"),
            format!("{near} of {}", times.len()),
        );
        figure(
            what,
            100.0 * near as f64 / times.len() as f64,
            "%",
            Target::AtLeast(90.0),
            from,
        );
    }
}
