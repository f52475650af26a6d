//! What passes between the scheduler and a worker.

use paceline_protocol::Count;
use serde::{Deserialize, Serialize};

/// A chunk's `params`.
#[derive(Serialize, Deserialize)]
pub struct Params {
    pub seed: u64,
}

/// A chunk's `result`.
#[derive(Serialize, Deserialize)]
pub struct Piece {
    /// How many of the finished points are inside the circle.
    pub inside: Count,
}
