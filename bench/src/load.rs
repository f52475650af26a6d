//! Thousands of slots on one scheduler. The load comes from this process, which shares its cores.

use std::time::{Duration, Instant};

use paceline_client::Method;
use paceline_harness::{Fleet, Postgres};
use paceline_worker::Delivery;

use crate::{
    bench::Bench,
    measure::{pause, quantile},
    report::Figure,
    sleepers::{self, Routes, Sleeper, Sleepers},
};

const SLOTS_PER_WORKER: u32 = 10;
const ENDLESS_ITEMS: u64 = 1_000_000_000_000_000;

/// Workers of ten slots on one endless job.
struct Load {
    routes: Routes,
    workers: usize,
    chunk_seconds: f64,
    warm_up_seconds: f64,
    seconds: f64,
}

/// What a load has shown.
struct Sample {
    chunks_per_second: f64,
    /// The 99th percentile of the time of the request that carries a chunk's result.
    request_ms: f64,
    /// The same, counted from the chunk's end. A result may wait for a request to share.
    since_end_ms: f64,
    lost_leases: f64,
    peak_megabytes: f64,
}

pub async fn run(bench: &Bench) {
    let load = Load {
        routes: bench.routes,
        workers: 1000,
        chunk_seconds: 2.0,
        warm_up_seconds: 6.0,
        seconds: 60.0,
    };
    for run in 1..=3 {
        let sample = load.apply(bench.fleet(&[]).await).await;
        record(bench, &format!("SQLite, run {run}"), &sample);
    }
    let sample = load.apply_on_postgres(bench).await;
    record(bench, "PostgreSQL", &sample);
}

fn record(bench: &Bench, case: &str, sample: &Sample) {
    let name = format!("10,000 slots, {case}: p99 of a result's request");
    let basis = format!(
        "{:.0} chunks a second for a minute; {:.0} ms from the chunk's end",
        sample.chunks_per_second, sample.since_end_ms
    );
    let latency = Figure::new(name, sample.request_ms, " ms");
    bench.record(latency.at_most(100.0).from(basis));
    let name = format!("{case}: the scheduler's peak");
    bench.record(Figure::new(name, sample.peak_megabytes, " MB").at_most(400.0));
    let name = format!("{case}: leases lost");
    bench.record(Figure::new(name, sample.lost_leases, "").at_most(0.0));
}

/// The most chunks that a scheduler can make durable, with 1,000 slots that never pause.
pub async fn run_ceiling(bench: &Bench) {
    let mut load = Load {
        routes: bench.routes,
        workers: 100,
        chunk_seconds: 0.0,
        warm_up_seconds: 2.0,
        seconds: 15.0,
    };
    let sqlite = load.apply(bench.fleet(&[]).await).await;
    let postgres = load.apply_on_postgres(bench).await;
    bench.record(ceiling("SQLite", &sqlite).times_release(2.0));
    bench.record(ceiling("PostgreSQL", &postgres).times_release(2.0));
    let ratio = postgres.chunks_per_second / sqlite.chunks_per_second;
    bench.record(Figure::new("PostgreSQL's ÷ SQLite's", ratio, "").at_least(0.5));

    load.routes = Routes::Plain;
    let plain = load.apply(bench.fleet(&[]).await).await;
    bench.record(ceiling("SQLite, through the plain routes", &plain));
}

fn ceiling(case: &str, sample: &Sample) -> Figure {
    assert_eq!(sample.lost_leases, 0.0);
    let name = format!("durable chunks a second, {case}");
    Figure::new(name, sample.chunks_per_second, "").from(format!("p99 {:.0} ms", sample.request_ms))
}

impl Load {
    async fn apply_on_postgres(&self, bench: &Bench) -> Sample {
        let postgres = Postgres::start().await;
        let fleet = bench.fleet(&["--database", &postgres.url()]).await;
        self.apply(fleet).await
    }

    async fn apply(&self, fleet: Fleet) -> Sample {
        let sleeper = Sleeper {
            slots: SLOTS_PER_WORKER,
            speed: 1.0,
            cost: sleepers::even(self.chunk_seconds),
            stagger_seconds: self.chunk_seconds,
        };
        let job = sleepers::job_of_single_items(ENDLESS_ITEMS);
        fleet.submit(job).await;
        let all = vec![sleeper; self.workers];
        let workers = Sleepers::start(&fleet, &fleet.urls, self.routes, &all).await;
        pause(self.warm_up_seconds).await;

        workers.take_deliveries();
        let began = Instant::now();
        pause(self.seconds).await;
        let deliveries = workers.take_deliveries();
        Sample {
            chunks_per_second: deliveries.len() as f64 / began.elapsed().as_secs_f64(),
            request_ms: p99_ms(&deliveries, |it| it.since_request),
            since_end_ms: p99_ms(&deliveries, |it| it.since_end),
            lost_leases: lost_leases(&fleet).await,
            peak_megabytes: fleet.scheduler.process.megabytes("VmHWM"),
        }
    }
}

fn p99_ms(deliveries: &[Delivery], time: fn(&Delivery) -> Duration) -> f64 {
    1e3 * quantile(deliveries.iter().map(|it| time(it).as_secs_f64()), 0.99)
}

async fn lost_leases(fleet: &Fleet) -> f64 {
    let reply = fleet.admin.send(Method::GET, "/metrics", |it| it).await;
    let metrics = reply.expect("the metrics").text().await.expect("text");
    let count = metrics
        .lines()
        .find_map(|line| line.strip_prefix("paceline_chunks_total{outcome=\"lost\"} "));
    count.expect("the series").parse().expect("a count")
}
