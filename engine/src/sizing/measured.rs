//! Sizing a chunk to a measured pace: grow fast, hold at the target, and taper so that all slots
//! end together.

use paceline_protocol::SizeRule;
use paceline_workload::{Kind, Shape};

use super::{
    share::{self, Share},
    size::{Size, TIME_LIMIT_FACTOR},
};

/// A chunk may be this many times the size that the pace has been tried on.
const GROWTH: f64 = 8.0;
/// A chunk that cannot be stopped midway grows by less, unless its time is mostly fixed cost.
const CAREFUL_GROWTH: f64 = 4.0;
/// While chunks are instant, the next may be this many times as large, up to `FAST_GROWTH_SECONDS`.
const FAST_GROWTH: f64 = 1000.0;
const FAST_GROWTH_SECONDS: f64 = 0.25;
/// A chunk lasts at least this many times its fixed cost.
const FIXED_COSTS_PER_CHUNK: f64 = 10.0;
/// A batch lasts this many times its fixed cost, if that is no more than so many times the target.
const FIXED_COSTS_PER_BATCH: f64 = 50.0;
const MOST_TARGETS_PER_BATCH: f64 = 3.0;
/// The taper stops at this many round trips for a slot that waits one between its chunks.
const ROUND_TRIPS_PER_CHUNK: f64 = 12.0;
/// A slot that fetches ahead waits for none, as long as its chunks last this many.
const ROUND_TRIPS_PER_CHUNK_AHEAD: f64 = 3.0;
/// A speed-up is expected to repeat this many times before the job ends.
const SPEED_UPS_TO_EXPECT: i32 = 3;
const SHORTEST_TAPER_SECONDS: f64 = 0.02;
/// The taper does not stop a probe while the job has items for this many.
const PROBES_LEFT: f64 = 1000.0;

/// All that the size of a chunk depends on, once its worker's speed is known.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Measurements {
    pub shape: Shape,
    pub target_seconds: f64,
    /// The items a second of one of the worker's slots, once a chunk has started.
    pub rate: f64,
    /// How many times as fast as expected the worker's latest chunks were; at least 1.
    pub speed_up: f64,
    /// The size of chunk that the rate has been tried on.
    pub proven_items: f64,
    /// The time that starting a chunk takes, if that is known.
    pub fixed_seconds: Option<f64>,
    /// The same, or while it is unknown, the most that it could be.
    pub most_fixed_seconds: f64,
    pub round_trip_seconds: f64,
    /// Whether the worker hides its round trips, by fetching a chunk while it runs another.
    pub fetches_ahead: bool,
    /// How long the job is expected to go on after the chunk starts.
    pub seconds_left: f64,
    /// The job's items that are not leased.
    pub pending_items: f64,
    pub total_items: f64,
    /// How many slots the job can expect, and the items a second of them all.
    pub job_slots: f64,
    pub job_rate: f64,
}

/// One rule's limit on the number of items.
#[derive(Clone, Copy, Debug)]
struct Limit {
    items: f64,
    rule: SizeRule,
}

/// Takes the smallest of the limits.
pub(crate) fn measured_size(measured: &Measurements) -> Size {
    let mut limit = target_limit(measured);
    let others = [growth_limit(measured), taper_limit(measured)];
    for other in others.into_iter().chain(share_limit(measured)) {
        if other.items < limit.items {
            limit = other;
        }
    }
    // Rounding up near the end saves a last chunk of a few items.
    let is_near_end = measured.seconds_left <= shortest_seconds(measured);
    let rounded = if is_near_end {
        limit.items.ceil()
    } else {
        limit.items.round()
    };
    let mut items = (rounded as u64).max(1);
    let mut rule = limit.rule;
    if items > measured.shape.max_chunk_items {
        items = measured.shape.max_chunk_items.max(1);
        rule = SizeRule::Maximum;
    }
    let expected_seconds = measured.fixed_seconds.unwrap_or(0.0) + items as f64 / measured.rate;
    Size {
        items,
        rule,
        time_limit_seconds: time_limit(measured, expected_seconds),
        expected_seconds: Some(expected_seconds),
    }
}

/// A chunk lasts the job's target time.
///
/// It lasts longer in two cases, both for chunks that run as a whole: to keep the fixed cost of
/// starting to a tenth, and once to find that cost, which takes chunks of two sizes.
fn target_limit(measured: &Measurements) -> Limit {
    let fixed_seconds = measured.fixed_seconds.unwrap_or(0.0);
    let mut seconds = measured.target_seconds;
    let mut rule = SizeRule::Target;
    let worth_starting =
        (FIXED_COSTS_PER_CHUNK * fixed_seconds).max(seconds_worth_a_batch(measured));
    if worth_starting > seconds {
        seconds = worth_starting;
        rule = SizeRule::FixedCost;
    }
    let items = (seconds - fixed_seconds) * measured.rate;

    let larger_probe = probe(measured).filter(|probe| probe.items > items);
    larger_probe.unwrap_or(Limit { items, rule })
}

/// The time at which a batch's fixed cost hardly counts; 0 for any other chunk.
fn seconds_worth_a_batch(measured: &Measurements) -> f64 {
    if !measured.shape.is_batch {
        return 0.0;
    }
    let seconds = FIXED_COSTS_PER_BATCH * measured.fixed_seconds.unwrap_or(0.0);
    seconds.min(MOST_TARGETS_PER_BATCH * measured.target_seconds)
}

/// The chunk that would show the fixed cost, if that is needed and not yet known.
fn probe(measured: &Measurements) -> Option<Limit> {
    let needs_probe = measured.shape.kind == Kind::Whole && measured.fixed_seconds.is_none();
    needs_probe.then_some(Limit {
        items: 2.0 * measured.proven_items,
        rule: SizeRule::Probe,
    })
}

/// A chunk is only so much larger than the size that its rate has been tried on.
fn growth_limit(measured: &Measurements) -> Limit {
    let proven = measured.proven_items;
    let is_mostly_fixed_cost = measured.fixed_seconds.unwrap_or(0.0) > proven / measured.rate;
    let items = match measured.shape.kind {
        Kind::Whole if is_mostly_fixed_cost => GROWTH * proven,
        Kind::Whole => CAREFUL_GROWTH * proven,
        Kind::Items | Kind::Discovering => {
            let fast = (FAST_GROWTH * proven).min(FAST_GROWTH_SECONDS * measured.rate);
            fast.max(GROWTH * proven)
        }
    };
    Limit {
        items,
        rule: SizeRule::Growth,
    }
}

/// A chunk that cannot be stopped takes a small part of its slot's share, unless no other slot could help.
fn share_limit(measured: &Measurements) -> Option<Limit> {
    let applies = measured.shape.kind == Kind::Whole && measured.job_slots > 1.0;
    applies.then(|| Limit {
        items: share::most_items(Share {
            is_batch: measured.shape.is_batch,
            total_items: measured.total_items,
            pending_items: measured.pending_items,
            by_speed: measured.rate / measured.job_rate,
            slots: measured.job_slots,
            rate: measured.rate,
            start_seconds: measured.most_fixed_seconds + measured.round_trip_seconds,
        }),
        rule: SizeRule::Share,
    })
}

/// A chunk takes at most half of the time that the job has left, until halving no longer pays.
///
/// That time counts on other slots, which may not come. So the taper allows a probe that is a tiny
/// part of what is left. Without one, the slot could pay the fixed cost for every single item.
fn taper_limit(measured: &Measurements) -> Limit {
    let half = measured.seconds_left / taper_caution(measured) / 2.0;
    let shortest = shortest_seconds(measured).min(measured.seconds_left);
    // What is left over takes a round trip to hand out, so a chunk may as well last that long.
    let seconds = half.max(shortest).max(measured.round_trip_seconds);
    let items = seconds * measured.rate;
    let tiny_probe =
        probe(measured).filter(|probe| PROBES_LEFT * probe.items <= measured.pending_items);
    let larger_probe = tiny_probe.filter(|probe| probe.items > items);
    larger_probe.unwrap_or(Limit {
        items,
        rule: SizeRule::Taper,
    })
}

/// While a job's items get cheaper, it has less time left than its rates say, so the taper begins
/// sooner. That makes more chunks, which only a worker that fetches ahead gets at no cost.
fn taper_caution(measured: &Measurements) -> f64 {
    if measured.fetches_ahead && measured.shape.kind == Kind::Items {
        measured.speed_up.powi(SPEED_UPS_TO_EXPECT)
    } else {
        1.0
    }
}

/// The shortest chunk that is worth its round trip and its fixed cost.
fn shortest_seconds(measured: &Measurements) -> f64 {
    let for_round_trip =
        seconds_worth_a_request(measured.round_trip_seconds, measured.fetches_ahead);
    let for_fixed_cost = FIXED_COSTS_PER_CHUNK * measured.fixed_seconds.unwrap_or(0.0);
    for_round_trip
        .max(for_fixed_cost)
        .max(SHORTEST_TAPER_SECONDS)
}

fn seconds_worth_a_request(round_trip_seconds: f64, fetches_ahead: bool) -> f64 {
    if fetches_ahead {
        ROUND_TRIPS_PER_CHUNK_AHEAD * round_trip_seconds
    } else {
        ROUND_TRIPS_PER_CHUNK * round_trip_seconds
    }
}

/// A chunk may overrun by half. A short one may overrun by more, to save a round trip, but not far
/// past the job's end.
fn time_limit(measured: &Measurements, expected_seconds: f64) -> f64 {
    let until_job_ends = (measured.seconds_left)
        .max(2.0 * measured.round_trip_seconds)
        .max(SHORTEST_TAPER_SECONDS);
    let least = shortest_seconds(measured)
        .min(measured.target_seconds)
        .min(until_job_ends);
    TIME_LIMIT_FACTOR * expected_seconds.max(least)
}

/// Every chunk costs a round trip, and a fast worker's time is worth most. So a worker of over
/// twice the mean speed leaves ranges shorter than this to slower ones, while there are longer ones.
pub(crate) fn fewest_items_worth_a_request(
    rate: f64,
    mean_rate: f64,
    round_trip_seconds: f64,
    fetches_ahead: bool,
) -> u64 {
    if rate <= 2.0 * mean_rate {
        return 0;
    }
    (2.0 * seconds_worth_a_request(round_trip_seconds, fetches_ahead) * rate) as u64
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A slot that does 1,000 items a second, far from the job's start and from its end.
    const STEADY: Measurements = Measurements {
        shape: Shape::BUILT_IN,
        target_seconds: 2.0,
        rate: 1000.0,
        speed_up: 1.0,
        proven_items: 2000.0,
        fixed_seconds: None,
        most_fixed_seconds: 0.001,
        round_trip_seconds: 0.0,
        fetches_ahead: false,
        seconds_left: 1000.0,
        pending_items: 1e6,
        total_items: 1e6,
        job_slots: 1.0,
        job_rate: 1000.0,
    };

    fn size_with(change: impl FnOnce(&mut Measurements)) -> (u64, SizeRule) {
        let mut measured = STEADY;
        change(&mut measured);
        let size = measured_size(&measured);
        (size.items, size.rule)
    }

    #[test]
    fn a_steady_chunk_lasts_the_target_and_may_overrun_by_half() {
        let size = measured_size(&STEADY);
        assert_eq!(size.items, 2000);
        assert_eq!(size.rule, SizeRule::Target);
        assert_eq!(size.expected_seconds, Some(2.0));
        assert_eq!(size.time_limit_seconds, 3.0);
    }

    #[test]
    fn a_long_start_is_kept_to_a_tenth_of_the_chunk() {
        let size = size_with(|measured| {
            measured.shape.kind = Kind::Whole;
            measured.fixed_seconds = Some(0.5);
        });
        assert_eq!(size, (4500, SizeRule::FixedCost));
    }

    #[test]
    fn a_batch_keeps_its_fixed_cost_to_a_fiftieth_within_three_times_the_target() {
        for (fixed_seconds, items) in [(0.1, 4900), (0.5, 5500)] {
            let size = size_with(|measured| {
                measured.shape.kind = Kind::Whole;
                measured.shape.is_batch = true;
                measured.fixed_seconds = Some(fixed_seconds);
            });
            assert_eq!(size, (items, SizeRule::FixedCost));
        }
    }

    #[test]
    fn a_whole_chunk_doubles_once_to_find_its_fixed_cost() {
        let size = size_with(|measured| measured.shape.kind = Kind::Whole);
        assert_eq!(size, (4000, SizeRule::Probe));
    }

    #[test]
    fn chunks_grow_eightfold_and_faster_while_they_are_instant() {
        let size = size_with(|measured| measured.proven_items = 100.0);
        assert_eq!(size, (800, SizeRule::Growth));
        let size = size_with(|measured| measured.proven_items = 1.0);
        assert_eq!(size, (250, SizeRule::Growth));
    }

    #[test]
    fn a_chunk_that_cannot_be_stopped_grows_fourfold() {
        let size = size_with(|measured| {
            measured.shape.kind = Kind::Whole;
            measured.proven_items = 100.0;
        });
        assert_eq!(size, (400, SizeRule::Growth));
    }

    #[test]
    fn a_chunk_takes_half_of_the_time_that_is_left() {
        let size = size_with(|measured| measured.seconds_left = 1.0);
        assert_eq!(size, (500, SizeRule::Taper));
    }

    #[test]
    fn the_taper_allows_a_probe_only_while_very_many_items_are_left() {
        for (pending_items, expected) in
            [(1e6, (2, SizeRule::Probe)), (100.0, (1, SizeRule::Taper))]
        {
            let size = size_with(|measured| {
                measured.shape.kind = Kind::Whole;
                measured.rate = 3.0;
                measured.proven_items = 1.0;
                measured.seconds_left = 0.1;
                measured.pending_items = pending_items;
            });
            assert_eq!(size, expected);
        }
    }

    #[test]
    fn the_taper_begins_sooner_while_items_get_cheaper() {
        let size = size_with(|measured| {
            measured.seconds_left = 8.0;
            measured.speed_up = 2.0;
            measured.fetches_ahead = true;
        });
        assert_eq!(size, (500, SizeRule::Taper));
    }

    #[test]
    fn long_round_trips_stop_the_taper_unless_the_worker_fetches_ahead() {
        for (fetches_ahead, items) in [(false, 600), (true, 400)] {
            let size = size_with(|measured| {
                measured.seconds_left = 0.8;
                measured.round_trip_seconds = 0.05;
                measured.fetches_ahead = fetches_ahead;
            });
            assert_eq!(size, (items, SizeRule::Taper));
        }
    }

    #[test]
    fn no_chunk_passes_the_jobs_maximum() {
        let size = size_with(|measured| measured.shape.max_chunk_items = 10);
        assert_eq!(size, (10, SizeRule::Maximum));
    }

    #[test]
    fn an_item_longer_than_the_target_is_a_chunk_of_its_own() {
        let size = size_with(|measured| measured.rate = 0.001);
        assert_eq!(size, (1, SizeRule::Target));
    }

    #[test]
    fn only_a_fast_worker_passes_over_short_ranges() {
        assert_eq!(
            fewest_items_worth_a_request(1000.0, 500.0, 0.0625, false),
            0
        );
        assert_eq!(
            fewest_items_worth_a_request(1000.0, 100.0, 0.0625, false),
            1500
        );
    }
}
