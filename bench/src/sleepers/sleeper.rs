//! What a sleeping worker does with a chunk, whichever routes it uses.

use std::{sync::Arc, time::Duration};

use paceline_protocol::{Chunk, RegisterWorker};
use serde_json::{Value, json};
use tokio::time::Instant;

/// The seconds that a chunk's job takes up to each item, on a worker of speed 1.
pub type Cost = Arc<dyn Fn(&Chunk, u64) -> f64 + Send + Sync>;

pub const TASK_TYPE: &str = "command";

/// A job for sleepers. It is users' code, so no chunk of it is ever run twice.
pub fn job(items: u64) -> Value {
    json!({"task_type": TASK_TYPE, "command": ["sleep", "{}"], "range": {"end": items}})
}

/// The same, with one item in each chunk.
pub fn job_of_single_items(items: u64) -> Value {
    let mut job = job(items);
    job["max_chunk_items"] = 1.into();
    job
}

pub fn even(item_seconds: f64) -> Cost {
    Arc::new(move |_, item| item as f64 * item_seconds)
}

#[derive(Clone)]
pub struct Sleeper {
    pub slots: u32,
    pub speed: f64,
    pub cost: Cost,
    /// Each slot first waits a random time up to this, so that its chunks end out of step with
    /// those of the other slots.
    pub stagger_seconds: f64,
}

impl Sleeper {
    /// A worker of one slot.
    pub fn new(speed: f64, cost: &Cost) -> Self {
        Self {
            slots: 1,
            speed,
            cost: cost.clone(),
            stagger_seconds: 0.0,
        }
    }

    pub(super) fn registration(&self, name: String) -> RegisterWorker {
        RegisterWorker {
            name,
            slots: self.slots,
            task_types: vec![TASK_TYPE.into()],
            ..RegisterWorker::default()
        }
    }

    pub(super) async fn stagger(&self) {
        if self.stagger_seconds > 0.0 {
            let seconds = self.stagger_seconds * rand::random::<f64>();
            tokio::time::sleep(Duration::from_secs_f64(seconds)).await;
        }
    }

    /// Gives the number of items done. As a real worker, it starts no item once the time limit has
    /// passed or the chunk is recalled.
    pub(super) async fn sleep_through(&self, chunk: &Chunk, recalled: impl Future) -> u64 {
        let whole_seconds = self.seconds_until(chunk, chunk.end);
        if whole_seconds == 0.0 {
            return chunk.end - chunk.start;
        }
        let began = Instant::now();
        let planned = Duration::from_secs_f64(whole_seconds.min(chunk.time_limit_seconds));
        let _ = tokio::time::timeout(planned, recalled).await;
        let end = self.first_item_not_begun(chunk, began.elapsed().as_secs_f64());
        let seconds = self.seconds_until(chunk, end);
        tokio::time::sleep_until(began + Duration::from_secs_f64(seconds)).await;
        end - chunk.start
    }

    /// The time from the chunk's start to the start of this item.
    fn seconds_until(&self, chunk: &Chunk, item: u64) -> f64 {
        ((self.cost)(chunk, item) - (self.cost)(chunk, chunk.start)) / self.speed
    }

    /// A binary search. The chunk's first item has always begun.
    fn first_item_not_begun(&self, chunk: &Chunk, elapsed_seconds: f64) -> u64 {
        let mut low = chunk.start + 1;
        let mut high = chunk.end;
        while low < high {
            let middle = low.midpoint(high);
            if self.seconds_until(chunk, middle) < elapsed_seconds {
                low = middle + 1;
            } else {
                high = middle;
            }
        }
        low
    }
}
