//! The memory that request bodies may take, in all.
//!
//! A body takes memory twice. While it arrives, it is charged for the bytes that have come, so a slow sender
//! holds little. Before it is parsed, it is charged for all that parsing, checking and committing it will
//! cost, until its request has ended. Users and workers have separate shares, so neither can starve the other.

mod cost;
mod machine;
mod request;
mod share;

pub use cost::json_cost;
pub use request::RequestMemory;
pub use share::{Reservation, Share};

use paceline_protocol::{Code, MAX_BODY_BYTES};

/// The default budget is half of the machine's memory, and at most this.
const LARGEST_DEFAULT_BYTES: u64 = 1 << 30;
/// A body that costs no more than this does not queue behind larger ones.
const CHEAP_BYTES: u64 = 1 << 20;

pub struct Budget {
    pub users: Shares,
    pub workers: Shares,
    /// The most that one body may cost. One that costs more than its share takes all of that share.
    pub largest_cost: u64,
}

/// The part of the budget that is for one kind of sender.
pub struct Shares {
    /// For bytes as they arrive.
    pub arriving: Share,
    cheap: Share,
    costly: Share,
}

impl Budget {
    pub fn new(chosen_bytes: Option<u64>) -> Self {
        let half_of_machine = machine::memory_bytes() / 2;
        let total = chosen_bytes.unwrap_or(half_of_machine.min(LARGEST_DEFAULT_BYTES));
        Self {
            users: Shares::new(total / 4 * 3, Code::TooManyRequests),
            // Every release of the worker tries again after a 503.
            workers: Shares::new(total / 4, Code::Unavailable),
            largest_cost: half_of_machine.max(total),
        }
    }
}

impl Shares {
    /// `when_full` is the code with which a request is refused that has waited too long.
    fn new(bytes: u64, when_full: Code) -> Self {
        let sixteenth = bytes / 16;
        Self {
            arriving: Share::new((5 * sixteenth).max(MAX_BODY_BYTES as u64), when_full),
            cheap: Share::new(sixteenth.max(CHEAP_BYTES), when_full),
            costly: Share::new((10 * sixteenth).max(CHEAP_BYTES), when_full),
        }
    }

    /// The share from which to take the memory for work that costs this much.
    pub fn for_work(&self, cost: u64) -> &Share {
        if cost <= CHEAP_BYTES {
            &self.cheap
        } else {
            &self.costly
        }
    }
}
