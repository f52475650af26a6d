//! The flags of a pi job.

use paceline_protocol::Count;
use serde::Serialize;

#[derive(clap::Args, Serialize)]
pub struct Pi {
    /// How many points to draw, up to 1e15
    #[arg(long, value_name = "N", allow_negative_numbers = true)]
    points: Count,
    /// The same seed and points always give the same estimate [default: random]
    #[arg(long, value_name = "N")]
    seed: Option<Count>,
}
