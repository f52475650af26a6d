//! One search for work for one worker: what it may take, and what it has passed over.

use paceline_protocol::Resources;

use super::time_left::TimeLack;
use crate::{
    keys::{JobKey, WorkerKey},
    time::Micros,
};

pub(crate) struct Search {
    pub now: Micros,
    pub worker: WorkerKey,
    /// The heaviest chunk that the worker can take.
    pub room: Resources,
    /// How long the slot's present chunk will still run; `None` if it is free now.
    pub free_in_seconds: Option<f64>,
    /// Whether work may be found that does not fit yet, for the worker to keep capacity for.
    pub may_earmark: bool,
    /// The part of the room that is kept for a wide item.
    pub kept_capacity: Option<KeptCapacity>,
    /// Whether there was work that another worker of the same group might take.
    pub has_passed_over_work: bool,
    /// Whether some of that work was items that are meant for another worker.
    pub has_left_items_to_others: bool,
    /// Why the worker did not get the last items that it passed over, if that was on purpose.
    pub refusal: Option<Refusal>,
    /// If the search finds nothing, it should be repeated after this long, even if nothing happens.
    pub repeat_in_seconds: Option<f64>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct KeptCapacity {
    pub job: JobKey,
    pub resources: Resources,
    /// Whether short chunks may use it meanwhile, because the wide item will wait long anyway.
    pub allows_short_chunks: bool,
    /// Whether a chunk of unknown length may use it, to find out. One at a time does, so the wide
    /// item waits for at most one more long item.
    pub allows_a_trial: bool,
}

/// Why a free slot gets none of a job's pending items.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Refusal {
    /// Faster slots would finish them all before this one finished one. The times are known once
    /// the job has finished an item.
    Slow {
        item_seconds: Option<f64>,
        others_seconds: Option<f64>,
    },
    /// An item needs this much, which is more than its worker has free.
    NoRoom(Resources),
    /// The worker is too small for the peaks that the items have had.
    TooLittleMemory,
    /// The worker leaves before an item would end.
    OutOfTime(TimeLack),
    /// The slot is kept for a wide item of this job.
    Earmarked(JobKey),
    /// What is left of the user's `max_slots` is kept for a wide item of this job of theirs.
    CapKeptFor(JobKey),
}

impl Search {
    pub fn new(now: Micros, worker: WorkerKey, room: Resources) -> Self {
        Self {
            now,
            worker,
            room,
            free_in_seconds: None,
            may_earmark: false,
            kept_capacity: None,
            has_passed_over_work: false,
            has_left_items_to_others: false,
            refusal: None,
            repeat_in_seconds: None,
        }
    }

    pub fn repeat_in(&mut self, seconds: f64) {
        let earlier = self.repeat_in_seconds.unwrap_or(seconds);
        self.repeat_in_seconds = Some(earlier.min(seconds));
    }
}
