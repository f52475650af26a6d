//! A sleeping worker that uses the plain routes as the released worker does: each slot makes its
//! own requests, and one more loop sends heartbeats.

use std::{sync::Mutex, time::Instant};

use futures_util::future::join_all;
use paceline_client::{Client, Result};
use paceline_protocol::{Chunk, ChunkId, Count, Heartbeat, SubmitChunk, WorkerId};
use paceline_worker::{Delivery, Observer};
use serde_json::value::RawValue;
use tokio::sync::watch;

use super::sleeper::Sleeper;
use crate::measure::pause;

struct Worker {
    sleeper: Sleeper,
    client: Client,
    worker_id: WorkerId,
    /// The latest chunk of each slot.
    held: Mutex<Vec<Option<ChunkId>>>,
    recalled: watch::Sender<Vec<ChunkId>>,
    observer: Observer,
}

pub async fn work(sleeper: Sleeper, name: String, client: Client, observer: Observer) {
    let registered = client.register_worker(&sleeper.registration(name)).await;
    let slots = sleeper.slots as usize;
    let worker = Worker {
        sleeper,
        client,
        worker_id: registered.expect("a registration").worker_id,
        held: Mutex::new(vec![None; slots]),
        recalled: watch::Sender::default(),
        observer,
    };
    let slots = join_all((0..slots).map(|slot| worker.run_slot(slot)));
    tokio::join!(worker.send_heartbeats(), slots);
}

/// The body of a `submit_chunk` that also asks for the next chunk.
pub fn submission(worker_id: &WorkerId, chunk: &Chunk, done: u64, seconds: f64) -> SubmitChunk {
    SubmitChunk {
        worker_id: worker_id.clone(),
        chunk_id: chunk.chunk_id.clone(),
        done: Count(done),
        seconds,
        result: RawValue::from_string("{}".into()).ok(),
        error: None,
        log: None,
        next: true,
    }
}

impl Worker {
    async fn send_heartbeats(&self) {
        loop {
            let held = self.held.lock().expect("no panic").clone();
            let heartbeat = Heartbeat {
                worker_id: self.worker_id.clone(),
                chunk_ids: held.into_iter().flatten().collect(),
            };
            match self.client.heartbeat(&heartbeat, 2.0).await {
                Ok(reply) if reply.recall.is_empty() => {}
                Ok(reply) => drop(self.recalled.send_replace(reply.recall)),
                Err(_) => pause(0.1).await,
            }
        }
    }

    /// A slot that fails stops, which shows in the rate and in the lost leases.
    async fn run_slot(&self, slot: usize) -> Result<()> {
        self.sleeper.stagger().await;
        loop {
            let mut next = self.client.assign_chunk(&self.worker_id, 30.0).await?;
            while let Some(chunk) = next {
                self.held.lock().expect("no panic")[slot] = Some(chunk.chunk_id.clone());
                next = self.run_chunk(&chunk).await?;
            }
        }
    }

    /// Gives the next chunk, if there is one.
    async fn run_chunk(&self, chunk: &Chunk) -> Result<Option<Chunk>> {
        let began = Instant::now();
        let mut recalls = self.recalled.subscribe();
        let recalled = recalls.wait_for(|ids| ids.contains(&chunk.chunk_id));
        let done = self.sleeper.sleep_through(chunk, recalled).await;
        let body = submission(&self.worker_id, chunk, done, began.elapsed().as_secs_f64());

        let sent_at = Instant::now();
        let reply = self.client.submit_chunk(&body).await?;
        let took = sent_at.elapsed();
        (self.observer)(Delivery {
            since_request: took,
            since_end: took,
        });
        Ok(reply.next)
    }
}
