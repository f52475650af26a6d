//! Sizing a chunk without a speed: a worker's first chunk, and jobs that discover their items.

use paceline_protocol::SizeRule;
use paceline_workload::Shape;

use super::size::{Size, TIME_LIMIT_FACTOR};

const SHORTEST_LIMIT_SECONDS: f64 = 0.002;
/// The longest time limit while there are too few items to go round, and the shortest otherwise.
const SCARCE_LIMIT_SECONDS: f64 = 0.1;
/// A slot that is idle waits at most about this part of the time that the job has run.
const LIMIT_PER_AGE: f64 = 0.25;

/// A worker whose speed is unknown gets the few items that the task type names.
pub(crate) fn first_size(shape: Shape, target_seconds: f64) -> Size {
    let size = Size {
        items: u64::from(shape.first_chunk_items).max(1),
        rule: SizeRule::First,
        time_limit_seconds: TIME_LIMIT_FACTOR * target_seconds,
        expected_seconds: None,
    };
    size.at_most(shape.max_chunk_items.max(1), SizeRule::Maximum)
}

/// What is known of a job that discovers its items.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Discovery {
    /// The items that are known and not leased.
    pub pending_items: u64,
    pub able_slots: u64,
    /// The time since the job's first chunk.
    pub age_seconds: f64,
    pub round_trip_seconds: f64,
}

/// The known items of a discovering job are spread evenly over the slots.
///
/// One such item may hide a million more, so a rate says nothing, and the time limit does the real
/// sizing. It is short while other slots need what a chunk will give back, and grows to the target
/// with the job's age. A slot that falls idle later has a chunk recalled.
pub(crate) fn spread_size(shape: Shape, target_seconds: f64, job: Discovery) -> Size {
    let slots = job.able_slots.max(1);
    let items_are_scarce = job.pending_items < 2 * slots;
    let by_age = LIMIT_PER_AGE * job.age_seconds;
    let limit = if items_are_scarce {
        by_age.min(SCARCE_LIMIT_SECONDS)
    } else {
        by_age.max(SCARCE_LIMIT_SECONDS)
    };
    let shortest = SHORTEST_LIMIT_SECONDS.max(2.0 * job.round_trip_seconds);
    let size = Size {
        items: job.pending_items.div_ceil(slots).max(1),
        rule: SizeRule::Spread,
        time_limit_seconds: limit.max(shortest).min(target_seconds),
        expected_seconds: None,
    };
    size.at_most(shape.max_chunk_items.max(1), SizeRule::Maximum)
}

#[cfg(test)]
mod tests {
    use super::*;

    const OLD_JOB: Discovery = Discovery {
        pending_items: 100,
        able_slots: 10,
        age_seconds: 60.0,
        round_trip_seconds: 0.0,
    };

    #[test]
    fn a_first_chunk_has_the_task_types_size_and_no_expected_time() {
        let mut shape = Shape::BUILT_IN;
        shape.first_chunk_items = 7;
        let size = first_size(shape, 2.0);
        assert_eq!(size.items, 7);
        assert_eq!(size.rule, SizeRule::First);
        assert_eq!(size.expected_seconds, None);
    }

    #[test]
    fn discovered_items_are_spread_over_all_slots() {
        let size = spread_size(Shape::BUILT_IN, 2.0, OLD_JOB);
        assert_eq!(size.items, 10);
        assert_eq!(size.rule, SizeRule::Spread);
        assert_eq!(size.time_limit_seconds, 2.0);
    }

    #[test]
    fn a_discovering_chunk_is_short_while_its_job_is_young_or_items_are_scarce() {
        let limit = |job| spread_size(Shape::BUILT_IN, 2.0, job).time_limit_seconds;
        let mut young = OLD_JOB;
        young.age_seconds = 1.0;
        assert_eq!(limit(young), 0.25);
        let mut scarce = OLD_JOB;
        scarce.pending_items = 19;
        assert_eq!(limit(scarce), SCARCE_LIMIT_SECONDS);
        scarce.age_seconds = 0.0;
        assert_eq!(limit(scarce), SHORTEST_LIMIT_SECONDS);
    }
}
