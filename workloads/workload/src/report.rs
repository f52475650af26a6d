//! What a runner says of the items that it has run.

use std::{fmt, time::Duration};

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
    /// Whether the items' time may include set-up that the next chunks will not have.
    pub is_warm_up: bool,
    /// How long the input of the chunk's first item took to fetch.
    pub fetch_time: Duration,
    /// Set if the items have run, but their output has yet to be sent. It gives the real report.
    pub sending: Option<Sending>,
}

/// Sends a chunk's output. It blocks, but needs no slot, so the slot can run its next chunk meanwhile.
pub struct Sending(pub Box<dyn FnOnce() -> Result<Report, Box<ChunkError>> + Send>);

impl fmt::Debug for Sending {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Sending")
    }
}

impl Report {
    /// No item is done, because the first one failed.
    pub fn failed(error: ChunkError) -> Self {
        Self {
            error: Some(error),
            ..Self::default()
        }
    }

    /// Gives the real report, once any output has been sent. It blocks.
    pub fn complete(mut self) -> Result<Self, Box<ChunkError>> {
        let Some(Sending(send)) = self.sending.take() else {
            return Ok(self);
        };
        Ok(Self {
            fetch_time: self.fetch_time,
            ..send()?
        })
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
