//! Workers that sleep instead of computing, so that two cores can play a large fleet over real HTTPS.

use std::{sync::Arc, time::Duration};

use paceline_client::Client;
use paceline_harness::Fleet;
use paceline_protocol::{Chunk, ChunkId, Count, Heartbeat, RegisterWorker, SubmitChunk, WorkerId};
use serde_json::{Value, json, value::RawValue};
use tokio::{sync::watch, task::JoinSet, time::Instant};

/// The seconds that a chunk's job takes up to each item, on a worker of speed 1.
pub type Cost = Arc<dyn Fn(&Chunk, u64) -> f64 + Send + Sync>;

/// A job for sleepers. It is users' code, so no chunk of it is ever run twice.
pub fn job(items: u64) -> Value {
    json!({"task_type": "command", "command": ["sleep", "{}"], "range": {"end": items}})
}

pub fn even(item_seconds: f64) -> Cost {
    Arc::new(move |_, item| item as f64 * item_seconds)
}

pub async fn register(client: &Client, name: String, slots: u32) -> WorkerId {
    let worker = RegisterWorker {
        name,
        slots,
        task_types: vec!["command".into()],
        ..Default::default()
    };
    client
        .register_worker(&worker)
        .await
        .expect("a registration")
        .worker_id
}

pub fn submission(worker_id: &WorkerId, chunk: &Chunk, done: u64, seconds: f64) -> SubmitChunk {
    let (worker_id, chunk_id) = (worker_id.clone(), chunk.chunk_id.clone());
    let result = RawValue::from_string("{}".into()).ok();
    SubmitChunk {
        worker_id,
        chunk_id,
        done: Count(done),
        seconds,
        result,
        error: None,
        log: None,
        next: true,
    }
}

/// One worker of one slot for each speed. They work until the set is dropped.
pub async fn start(fleet: &Fleet, url: &str, speeds: &[f64], cost: &Cost) -> JoinSet<()> {
    let mut workers = JoinSet::new();
    for (number, &speed) in speeds.iter().enumerate() {
        let client = Client::direct(url, fleet.scheduler.token("worker")).expect("a client");
        let (worker_id, cost) = (register(&client, number.to_string(), 1).await, cost.clone());
        workers.spawn(async move {
            let (held, recalled) = Default::default();
            let _ = tokio::join!(
                work(&client, &worker_id, speed, cost, &held, &recalled),
                beat(&client, &worker_id, &held, &recalled)
            );
        });
    }
    crate::measure::pause(0.5).await;
    workers
}

type Ids = watch::Sender<Vec<ChunkId>>;

async fn beat(
    client: &Client,
    worker_id: &WorkerId,
    held: &Ids,
    recalled: &Ids,
) -> paceline_client::Result<()> {
    loop {
        let heartbeat = Heartbeat {
            worker_id: worker_id.clone(),
            chunk_ids: held.borrow().clone(),
        };
        recalled.send_replace(client.heartbeat(&heartbeat, 2.0).await?.recall);
    }
}

/// As a real worker, it starts no item once the time limit has passed or the chunk is recalled.
async fn work(
    client: &Client,
    worker_id: &WorkerId,
    speed: f64,
    cost: Cost,
    held: &Ids,
    recalled: &Ids,
) -> paceline_client::Result<()> {
    loop {
        let mut next = client.assign_chunk(worker_id, 30.0).await?;
        while let Some(chunk) = next {
            held.send_replace(vec![chunk.chunk_id.clone()]);
            let (began, mut recalls) = (Instant::now(), recalled.subscribe());
            let until = |item| (cost(&chunk, item) - cost(&chunk, chunk.start)) / speed;
            let planned = Duration::from_secs_f64(until(chunk.end).min(chunk.time_limit_seconds));
            let _ = tokio::time::timeout(
                planned,
                recalls.wait_for(|ids| ids.contains(&chunk.chunk_id)),
            )
            .await;
            let (elapsed, mut end, mut most) =
                (began.elapsed().as_secs_f64(), chunk.start + 1, chunk.end);
            while end < most {
                let middle = end.midpoint(most);
                (end, most) = if until(middle) < elapsed {
                    (middle + 1, most)
                } else {
                    (end, middle)
                };
            }
            tokio::time::sleep_until(began + Duration::from_secs_f64(until(end))).await;
            next = client
                .submit_chunk(&submission(
                    worker_id,
                    &chunk,
                    end - chunk.start,
                    began.elapsed().as_secs_f64(),
                ))
                .await?
                .next;
        }
    }
}
