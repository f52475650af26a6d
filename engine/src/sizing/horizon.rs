//! When some slots would have finished some items, if each item went to the slot that would finish
//! it first. A slot that would not finish even one by then should get none.

/// A job ends with its latest slot, so each time counts as this many standard deviations longer.
const CAUTION: f64 = 0.6;
const HALVINGS: usize = 24;

/// Slots that are alike.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Lanes {
    pub count: u32,
    pub free_in_seconds: f64,
    pub item_seconds: f64,
    /// The relative standard error of `item_seconds`, which is the same for all their items.
    pub error: f64,
    /// The relative standard deviation of one item, which evens out over many.
    pub noise: f64,
}

impl Lanes {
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
pub(crate) fn seconds_for_all(slots: &[Lanes], items: u64) -> f64 {
    let items = items as f64;
    let alone = slots.iter().map(|lanes| lanes.seconds_for(items));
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

#[cfg(test)]
mod tests {
    use super::*;

    fn lanes(count: u32, free_in_seconds: f64, item_seconds: f64) -> Lanes {
        Lanes {
            count,
            free_in_seconds,
            item_seconds,
            error: 0.0,
            noise: 0.0,
        }
    }

    #[test]
    fn a_slow_slot_counts_only_once_it_would_finish_an_item() {
        let slots = [lanes(2, 0.5, 1.0), lanes(1, 0.0, 10.0)];
        for (items, expected) in [(1, 1.5), (3, 2.5), (18, 9.5), (19, 10.0), (20, 10.5)] {
            let seconds = seconds_for_all(&slots, items);
            assert!((seconds - expected).abs() < 1e-3, "{items}: {seconds}");
        }
    }
}
