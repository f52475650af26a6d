//! Limits a chunk that cannot be stopped midway to a small part of its slot's share of the job.
//!
//! A rate says nothing of the items to come. After many cheap ones, a chunk that is sized by time
//! could take all the costly ones, and no other slot could help with them.

/// A slot's share is cut into this many chunks.
const PARTS: f64 = 32.0;
/// Into fewer, if starting them would take longer than this in all and over a tenth of their time.
const SLOW_STARTS_SECONDS: f64 = 2.0;
const ITEM_TIME_PER_START: f64 = 9.0;
/// A batch may take more, until its start is a hundredth of its time or its share has only this many parts.
const ITEM_TIME_PER_BATCH_START: f64 = 99.0;
const FEWEST_BATCH_PARTS: f64 = 8.0;
/// A chunk is instant if its items take less than this many times its start.
const INSTANT_STARTS: f64 = 4.0;
/// Instant chunks do not even show which slots are slow. So they also take only a part of at most an
/// equal share of what is left: one of as many parts as can be started in this time, within these bounds.
const QUICK_STARTS_SECONDS: f64 = 0.25;
const FEWEST_PARTS_OF_THE_REST: f64 = 2.0;
const MOST_PARTS_OF_THE_REST: f64 = 40.0;

#[derive(Clone, Copy, Debug)]
pub(super) struct Share {
    /// See [`Shape::is_batch`](paceline_workload::Shape::is_batch).
    pub is_batch: bool,
    pub total_items: f64,
    pub pending_items: f64,
    /// The slot's part of the job's speed, from 0 to 1.
    pub by_speed: f64,
    /// How many slots work on the job.
    pub slots: f64,
    /// The slot's items a second, once a chunk has started.
    pub rate: f64,
    /// What each chunk costs beside its items.
    pub start_seconds: f64,
}

pub(super) fn most_items(share: Share) -> f64 {
    let items = most_items_of_any_cost(share);
    if !share.is_batch {
        return items;
    }
    let worth_a_start = ITEM_TIME_PER_BATCH_START * share.start_seconds * share.rate;
    let largest_part = share.by_speed * share.total_items / FEWEST_BATCH_PARTS;
    items.max(worth_a_start.min(largest_part))
}

fn most_items_of_any_cost(share: Share) -> f64 {
    let parts = PARTS.min(SLOW_STARTS_SECONDS / share.start_seconds);
    let own_items = share.by_speed * share.total_items;
    let items_per_start = share.start_seconds * share.rate;
    let is_instant = own_items / parts < INSTANT_STARTS * items_per_start;
    if !is_instant {
        let worth_a_start = ITEM_TIME_PER_START * items_per_start;
        return worth_a_start.min(own_items / parts).max(own_items / PARTS);
    }
    let mut items = share.total_items / parts;
    let parts_of_the_rest = QUICK_STARTS_SECONDS / share.start_seconds;
    if parts_of_the_rest >= FEWEST_PARTS_OF_THE_REST {
        items = items.min(share.pending_items / parts_of_the_rest.min(MOST_PARTS_OF_THE_REST));
    }
    items * share.by_speed.min(share.slots.recip())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// One of four equal slots, whose items take 10 ms each.
    const QUARTER: Share = Share {
        is_batch: false,
        total_items: 12_800.0,
        pending_items: 12_800.0,
        by_speed: 0.25,
        slots: 4.0,
        rate: 100.0,
        start_seconds: 0.005,
    };

    #[test]
    fn a_chunk_takes_a_thirty_second_of_its_slots_share() {
        assert_eq!(most_items(QUARTER), 100.0);
    }

    #[test]
    fn a_batch_takes_up_to_an_eighth_if_its_start_would_matter() {
        let mut share = QUARTER;
        share.is_batch = true;
        assert_eq!(most_items(share), 100.0);
        share.start_seconds = 0.05;
        assert_eq!(most_items(share), 400.0);
    }

    #[test]
    fn a_long_start_allows_more() {
        let mut share = QUARTER;
        share.start_seconds = 1.0;
        assert_eq!(most_items(share), 900.0);
    }

    #[test]
    fn a_slot_that_looks_slow_gets_less_even_of_instant_items() {
        let mut share = QUARTER;
        share.rate = 1e6;
        share.by_speed = 0.125;
        assert_eq!(most_items(share), 40.0);
    }

    #[test]
    fn instant_chunks_are_smaller_and_shrink_near_the_end() {
        let mut share = QUARTER;
        share.rate = 1e6;
        assert_eq!(most_items(share), 80.0);
        share.pending_items = 160.0;
        assert_eq!(most_items(share), 1.0);
    }
}
