//! What a runner says of the items that it has run.

use paceline_protocol::{ChunkError, ItemUsage};
use serde::Serialize;
use serde_json::value::RawValue;

/// What became of a chunk.
#[derive(Debug, Default)]
pub struct Report {
    pub done: u64,
    /// The piece for the `done` items.
    pub result: Option<Box<RawValue>>,
    /// Why the item after them failed.
    pub error: Option<ChunkError>,
    pub log: Option<String>,
    /// What was measured of the `done` items in their order, and then of the item that failed.
    pub usage: Vec<ItemUsage>,
}

impl Report {
    /// No item is done, because the first one failed.
    pub fn failed(error: ChunkError) -> Self {
        Self {
            error: Some(error),
            ..Self::default()
        }
    }

    /// Leaves only what it says of the `done` items.
    pub fn forget_failure(&mut self) {
        self.error = None;
        let measured_items: u64 = self.usage.iter().map(|entry| entry.items).sum();
        if measured_items > self.done {
            self.usage.pop();
        }
    }

    pub fn new(done: u64, piece: &impl Serialize) -> Result<Self, Box<ChunkError>> {
        let result = serde_json::value::to_raw_value(piece).map_err(|error| {
            ChunkError::item(format!("cannot write the chunk's result: {error}"))
        })?;
        Ok(Self {
            done,
            result: (done > 0).then_some(result),
            ..Self::default()
        })
    }
}
