//! Thousands of slots on one scheduler. The load comes from this process, which shares its cores.

use std::{
    sync::{Arc, Mutex},
    time::Duration,
};

use futures_util::future::join_all;
use paceline_client::{Client, Method};
use paceline_harness::{Fleet, Postgres};
use paceline_protocol::{ChunkId, Heartbeat, WorkerId};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::{task::JoinSet, time::Instant};

use crate::{
    measure::{fleet, pause, quantile},
    report::{Target, figure},
    sleeper,
};

const WORKERS: u32 = 1000;
const SLOTS: u32 = 10;

/// The time of each submit, in milliseconds.
type Times = Arc<Mutex<Vec<f64>>>;

pub async fn run() {
    let postgres = Postgres::start().await;
    let (url, mut ceilings) = (postgres.url(), Vec::new());
    for (name, flags) in [("SQLite", &[][..]), ("PostgreSQL", &["--database", &url])] {
        let fleet = fleet(flags).await;
        let job = fleet.submit(sleeper::job(1_000_000_000_000_000)).await;
        let (workers, times) = start(&fleet, WORKERS, SLOTS, 2.0).await;
        let (rate, p99) = sample(&times, 6.0, 60.0).await;
        let target = |target| {
            if name == "SQLite" {
                target
            } else {
                Target::None
            }
        };
        figure(
            format_args!("10,000 slots on 1,000 workers, {name}: p99 of a submit"),
            p99,
            " ms",
            target(Target::AtMost(100.0)),
            format_args!("{rate:.0} submits a second for a minute"),
        );
        figure(
            "its scheduler's peak",
            fleet.scheduler.process.megabytes("VmHWM"),
            " MB",
            target(Target::AtMost(400.0)),
            "resident",
        );
        figure(
            "its leases lost",
            lost_leases(&fleet).await,
            "",
            Target::AtMost(0.0),
            "",
        );
        drop(workers);
        fleet
            .admin
            .act_on_job(&job, "cancel")
            .await
            .expect("a cancel");

        fleet.submit(sleeper::job(1_000_000_000_000_000)).await;
        let (_workers, times) = start(&fleet, 100, SLOTS, 0.0).await;
        let (rate, p99) = sample(&times, 2.0, 15.0).await;
        figure(
            format_args!("the ceiling on {name}"),
            *ceilings.push_mut(rate),
            " submits/s",
            Target::None,
            format_args!("1,000 slots that never pause; p99 {p99:.0} ms"),
        );
    }
    figure(
        "PostgreSQL's ceiling ÷ SQLite's",
        ceilings[1] / ceilings[0],
        "",
        Target::AtLeast(0.5),
        "",
    );
}

/// Each worker has its own connection and its own heartbeats. Each chunk takes this long.
pub async fn start(
    fleet: &Fleet,
    workers: u32,
    slots: u32,
    chunk_seconds: f64,
) -> (JoinSet<()>, Times) {
    let limit = getrlimit(Resource::Nofile);
    let _ = setrlimit(
        Resource::Nofile,
        Rlimit {
            current: limit.maximum.map(|most| most.min(1 << 16)),
            ..limit
        },
    );
    let (mut tasks, times) = (JoinSet::new(), Times::default());
    for number in 0..workers {
        let client = fleet.client(fleet.scheduler.token("worker"));
        let worker_id = sleeper::register(&client, format!("node-{number}"), slots).await;
        let worker = Worker {
            client,
            worker_id,
            held: Mutex::new(vec![None; slots as usize]),
            times: times.clone(),
            chunk_seconds,
        };
        tasks.spawn(async move {
            let _ = tokio::join!(
                worker.beat(),
                join_all((0..slots as usize).map(|slot| worker.work(slot)))
            );
        });
    }
    (tasks, times)
}

/// Submits a second, and their 99th percentile.
async fn sample(times: &Times, warm_up_seconds: f64, seconds: f64) -> (f64, f64) {
    let take = || std::mem::take(&mut *times.lock().expect("no panic"));
    pause(warm_up_seconds).await;
    take();
    let began = Instant::now();
    pause(seconds).await;
    let times = take();
    (
        times.len() as f64 / began.elapsed().as_secs_f64(),
        quantile(times, 0.99),
    )
}

async fn lost_leases(fleet: &Fleet) -> f64 {
    let metrics = fleet
        .admin
        .send(Method::GET, "/metrics", |request| request)
        .await
        .expect("metrics")
        .text()
        .await
        .expect("text");
    let count = metrics
        .lines()
        .find_map(|line| line.strip_prefix("paceline_chunks_total{outcome=\"lost\"} "));
    count.expect("the series").parse().expect("a count")
}

struct Worker {
    client: Client,
    worker_id: WorkerId,
    held: Mutex<Vec<Option<ChunkId>>>,
    times: Times,
    chunk_seconds: f64,
}

impl Worker {
    async fn beat(&self) {
        loop {
            let chunk_ids = self
                .held
                .lock()
                .expect("no panic")
                .iter()
                .flatten()
                .cloned()
                .collect();
            if self
                .client
                .heartbeat(
                    &Heartbeat {
                        worker_id: self.worker_id.clone(),
                        chunk_ids,
                    },
                    2.0,
                )
                .await
                .is_err()
            {
                pause(0.1).await;
            }
        }
    }

    /// A slot that fails stops, which shows in the rate and in the lost leases.
    async fn work(&self, slot: usize) -> paceline_client::Result<()> {
        pause(self.chunk_seconds * rand::random::<f64>()).await;
        loop {
            let mut next = self.client.assign_chunk(&self.worker_id, 30.0).await?;
            while let Some(chunk) = next {
                self.held.lock().expect("no panic")[slot] = Some(chunk.chunk_id.clone());
                if self.chunk_seconds > 0.0 {
                    tokio::time::sleep(Duration::from_secs_f64(self.chunk_seconds)).await;
                }
                let began = Instant::now();
                next = self
                    .client
                    .submit_chunk(&sleeper::submission(
                        &self.worker_id,
                        &chunk,
                        chunk.end - chunk.start,
                        2.0,
                    ))
                    .await?
                    .next;
                self.times
                    .lock()
                    .expect("no panic")
                    .push(1e3 * began.elapsed().as_secs_f64());
            }
        }
    }
}
