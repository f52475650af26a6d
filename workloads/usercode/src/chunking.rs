//! The fields by which a user says how the items of their own code are chunked and retried.

use paceline_protocol::{Count, FailureLimit, Invalid};
use paceline_workload::Shape;
use serde::{Deserialize, Serialize};

/// A job's `speculate`, `keep_going`, `max_failures` and `max_chunk_items`, checked and with their defaults.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Chunking {
    /// An overdue chunk may be run a second time.
    pub speculate: bool,
    /// When an item runs out of retries, the others still run before the job fails.
    pub keep_going: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub max_failures: Option<FailureLimit>,
    pub max_chunk_items: Option<u64>,
}

impl Chunking {
    pub fn from_fields(
        speculate: Option<bool>,
        keep_going: Option<bool>,
        max_failures: Option<FailureLimit>,
        max_chunk_items: Option<Count>,
    ) -> Result<Self, Invalid> {
        let max_chunk_items = match max_chunk_items {
            Some(count) => Some(count.within("max_chunk_items", 1, u64::MAX)?),
            None => None,
        };
        Ok(Self {
            speculate: speculate.unwrap_or(false),
            keep_going: keep_going.unwrap_or(false),
            max_failures,
            max_chunk_items,
        })
    }

    /// The shape of a job that runs its user's code on one item after another.
    pub fn shape(self) -> Shape {
        Shape {
            max_chunk_items: self.max_chunk_items.unwrap_or(u64::MAX),
            user_code: true,
            speculate: self.speculate,
            keep_going: self.keep_going,
            max_failures: self.max_failures,
            ..Shape::BUILT_IN
        }
    }
}
