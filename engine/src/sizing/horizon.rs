//! When some slots would have finished some items, if each item went to the slot that would finish
//! it first. A slot that would not finish even one by then should get none.

/// A job ends with its latest slot, so each time counts as this many standard deviations longer.
const CAUTION: f64 = 1.2;
/// A slot takes an item that it would finish this little after the others finished all.
const TOLERANCE: f64 = 1.01;
/// A job's first items may cost the most. So until this part of it is done, a slot's item must fit
/// in less than the whole time: at first in this part of it.
const PART_TO_SEE_A_TREND: f64 = 0.15;
const FIRST_TRUST: f64 = 0.5;
/// That holds only while the slots which it keeps waiting are at most this part of the speed.
const MOST_SPEED_TO_SPARE: f64 = 0.4;
const HALVINGS: usize = 24;

/// Slots that are alike.
#[derive(Clone, Copy, Debug)]
pub(crate) struct SlotSet {
    pub count: u32,
    pub free_in_seconds: f64,
    pub item_seconds: f64,
    /// The relative standard error of `item_seconds`, which is the same for all their items.
    pub error: f64,
    /// The relative standard deviation of one item, which evens out over many.
    pub noise: f64,
}

impl SlotSet {
    /// By when each of them should have finished this many items.
    pub fn seconds_for(&self, items: f64) -> f64 {
        self.start() + items * self.step()
    }

    fn items_within(&self, seconds: f64) -> f64 {
        let each = ((seconds - self.start()) / self.step()).floor();
        f64::from(self.count) * each.max(0.0)
    }

    fn start(&self) -> f64 {
        self.free_in_seconds + CAUTION * self.noise * self.item_seconds
    }

    fn step(&self) -> f64 {
        self.item_seconds * (1.0 + CAUTION * self.error)
    }
}

/// How long these slots need for this many items. With no slots, that is for ever.
pub(crate) fn seconds_for_all(slots: &[SlotSet], items: u64) -> f64 {
    let items = items as f64;
    let alone = slots.iter().map(|set| set.seconds_for(items));
    let Some(mut enough) = alone.min_by(f64::total_cmp) else {
        return f64::INFINITY;
    };
    let mut too_short = 0.0;
    for _ in 0..HALVINGS {
        let seconds = f64::midpoint(too_short, enough);
        let done: f64 = slots.iter().map(|it| it.items_within(seconds)).sum();
        if done >= items {
            enough = seconds;
        } else {
            too_short = seconds;
        }
    }
    enough
}

/// When a job's pending items should be done, and how far that can be trusted.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Horizon {
    pub seconds: f64,
    /// The cost of the next item, over the mean that the slots' times are for.
    pub next_item_cost: f64,
    /// The part of the job's items that is finished.
    pub part_done: f64,
}

/// By when a slot must be able to finish the next item, to be given it.
pub(crate) fn longest_item_seconds(slots: &[SlotSet], horizon: Horizon) -> f64 {
    let for_next_item = |set: &SlotSet| {
        let mut set = *set;
        set.item_seconds *= horizon.next_item_cost;
        set.seconds_for(1.0)
    };
    let speed_within = |seconds: f64| {
        let in_time = slots.iter().filter(|it| for_next_item(it) <= seconds);
        let speeds = in_time.map(|it| f64::from(it.count) / it.item_seconds);
        speeds.sum::<f64>()
    };
    let seen = (horizon.part_done / PART_TO_SEE_A_TREND).min(1.0);
    let mut longest = horizon.seconds * (FIRST_TRUST + (1.0 - FIRST_TRUST) * seen);
    if speed_within(longest) < (1.0 - MOST_SPEED_TO_SPARE) * speed_within(horizon.seconds) {
        longest = horizon.seconds;
    }
    // Whatever the next item costs, some slot has to take it.
    let soonest = slots
        .iter()
        .map(for_next_item)
        .fold(f64::INFINITY, f64::min);
    TOLERANCE * longest.max(soonest)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn set(count: u32, free_in_seconds: f64, item_seconds: f64) -> SlotSet {
        SlotSet {
            count,
            free_in_seconds,
            item_seconds,
            error: 0.0,
            noise: 0.0,
        }
    }

    #[test]
    fn a_young_job_is_wary_of_slow_slots_unless_they_are_much_of_its_speed() {
        let longest = |slow_slots, part_done| {
            let horizon = Horizon {
                seconds: 50.0,
                next_item_cost: 1.0,
                part_done,
            };
            let slots = [set(1, 0.0, 1.0), set(slow_slots, 0.0, 40.0)];
            longest_item_seconds(&slots, horizon)
        };
        assert!(longest(1, 0.0) < 40.0);
        assert!(longest(1, 0.5) > 50.0);
        assert!(longest(40, 0.0) > 50.0);
    }

    #[test]
    fn a_slow_slot_counts_only_once_it_would_finish_an_item() {
        let slots = [set(2, 0.5, 1.0), set(1, 0.0, 10.0)];
        for (items, expected) in [(1, 1.5), (3, 2.5), (18, 9.5), (19, 10.0), (20, 10.5)] {
            let seconds = seconds_for_all(&slots, items);
            assert!((seconds - expected).abs() < 1e-3, "{items}: {seconds}");
        }
    }
}
