//! Limits a chunk that cannot be stopped midway to a small part of its slot's share of the job.
//!
//! A rate says nothing of the items to come. After many cheap ones, a chunk that is sized by time
//! could take all the costly ones, and no other slot could help with them.

/// A slot's share is cut into this many chunks.
const PARTS: f64 = 32.0;
/// Into fewer, if starting them would take longer than this in all and over a tenth of their time.
const SLOW_STARTS_SECONDS: f64 = 2.0;
const ITEM_TIME_PER_START: f64 = 9.0;
/// While chunks are instant they do not even show which slots are slow. Then a share is cut into
/// as many as can be started in this time, up to the most.
const QUICK_STARTS_SECONDS: f64 = 0.5;
const MOST_PARTS: f64 = 256.0;
/// A chunk is instant if its items take less than this many times its start.
const INSTANT_STARTS: f64 = 4.0;
/// Near the end, instant chunks are a part of what is left that is this many times as large.
const PARTS_OF_THE_REST: f64 = 4.0;

#[derive(Clone, Copy, Debug)]
pub(super) struct Share {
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
    let own_items = share.by_speed * share.total_items;
    let usual = own_items / PARTS;
    let affordable_parts = SLOW_STARTS_SECONDS / share.start_seconds;
    if affordable_parts < PARTS {
        let worth_a_start = ITEM_TIME_PER_START * share.start_seconds * share.rate;
        return usual.max(worth_a_start.min(own_items / affordable_parts));
    }
    let is_instant = usual / share.rate < INSTANT_STARTS * share.start_seconds;
    if !is_instant {
        return usual;
    }
    let parts = (QUICK_STARTS_SECONDS / share.start_seconds).clamp(PARTS, MOST_PARTS);
    let items = share
        .total_items
        .min(PARTS_OF_THE_REST * share.pending_items);
    share.by_speed.min(share.slots.recip()) * items / parts
}

#[cfg(test)]
mod tests {
    use super::*;

    /// One of four equal slots, whose items take 10 ms each.
    const QUARTER: Share = Share {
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
    fn a_long_start_allows_more() {
        let mut share = QUARTER;
        share.start_seconds = 1.0;
        assert_eq!(most_items(share), 900.0);
    }

    #[test]
    fn instant_chunks_are_smaller_and_shrink_near_the_end() {
        let mut share = QUARTER;
        share.rate = 1e6;
        assert_eq!(most_items(share), 32.0);
        share.pending_items = 100.0;
        assert_eq!(most_items(share), 1.0);
    }
}
