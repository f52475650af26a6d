//! The pace of one slot of one worker on one job: seconds = fixed + items ÷ rate.

use paceline_workload::Kind;

/// Clocks, and what a worker claims, are not believed below this.
pub(super) const SHORTEST_SECONDS: f64 = 1e-6;
/// A chunk that overruns by less than this was delayed; it does not show a slow-down.
const JITTER_SECONDS: f64 = 0.01;
/// A quick chunk of this many items shows a speed-up; fewer may have been cheap by chance.
const ITEMS_TO_SHOW_A_SPEED_UP: f64 = 30.0;
/// Beside small chunks fewer will do, down to this many.
const FEWEST_ITEMS_TO_SHOW_ONE: f64 = 4.0;
/// A rate from less time than this is mostly set-up and jitter, so beating it shows no speed-up.
const SECONDS_TO_COMPARE_WITH: f64 = 0.05;
const LARGEST_SPEED_UP: f64 = 4.0;
/// With each chunk, an old speed-up is raised to this power, so it fades towards 1.
const SPEED_UP_FADING: f64 = 0.7;

/// Some items, and the time that they took.
#[derive(Clone, Copy, Debug)]
struct Sample {
    items: f64,
    seconds: f64,
}

impl Sample {
    fn new(items: u64, seconds: f64) -> Self {
        Self {
            items: items as f64,
            seconds: seconds.max(SHORTEST_SECONDS),
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Pace {
    /// The sum of recent chunks, without their fixed cost. Older chunks fade out of it.
    recent: Sample,
    /// The size of chunk that the estimate has been tried on.
    proven_items: f64,
    /// The time that starting a chunk takes; `None` until chunks of two sizes have shown it.
    fixed_seconds: Option<f64>,
    /// How much evidence that rests on.
    fit_weight: f64,
    /// The chunk that took least time.
    quickest: Sample,
    /// How many times as fast as expected the latest chunks were; at least 1.
    speed_up: f64,
}

impl Pace {
    pub fn first(done: u64, seconds: f64) -> Self {
        let sample = Sample::new(done, seconds);
        Self {
            recent: sample,
            proven_items: sample.items,
            fixed_seconds: None,
            fit_weight: 0.0,
            quickest: sample,
            speed_up: 1.0,
        }
    }

    /// Items a second, once a chunk has started.
    pub fn rate(&self) -> f64 {
        self.recent.items / self.recent.seconds
    }

    pub fn proven_items(&self) -> f64 {
        self.proven_items
    }

    pub fn fixed_seconds(&self) -> Option<f64> {
        self.fixed_seconds
    }

    /// The fixed cost, or while that is unknown, the most that it could be.
    pub fn most_fixed_seconds(&self) -> f64 {
        self.fixed_seconds.unwrap_or(self.quickest.seconds)
    }

    pub fn speed_up(&self) -> f64 {
        self.speed_up
    }

    /// The same worker's pace on items that cost `factor` times as much.
    pub fn scaled(mut self, factor: f64) -> Self {
        self.recent.items /= factor;
        self.proven_items /= factor;
        self
    }

    pub fn update(&mut self, kind: Kind, done: u64, seconds: f64) {
        let mut sample = Sample::new(done, seconds);
        if kind == Kind::Whole {
            self.fit_fixed_cost(sample);
            // Where nearly all is fixed cost, the rest is noise, so it is given a lower bound.
            let item_seconds = sample.seconds - self.fixed_seconds.unwrap_or(0.0);
            sample.seconds = item_seconds.max(sample.seconds / 50.0);
        }
        self.note_speed_up(sample);

        let kept = self.share_to_keep(sample);
        self.recent.items = self.recent.items * kept + sample.items;
        self.recent.seconds = self.recent.seconds * kept + sample.seconds;
        self.proven_items = (self.proven_items * kept).max(sample.items);
    }

    fn note_speed_up(&mut self, sample: Sample) {
        self.speed_up = self.speed_up.powf(SPEED_UP_FADING);
        if self.recent.seconds >= SECONDS_TO_COMPARE_WITH {
            let latest = sample.items / sample.seconds / self.rate();
            self.speed_up = latest.clamp(self.speed_up, LARGEST_SPEED_UP);
        }
    }

    /// How much of the old evidence still counts beside a new chunk, from 0 to 1.
    fn share_to_keep(&self, sample: Sample) -> f64 {
        let expected_seconds = sample.items / self.rate();
        let has_slowed = sample.seconds > 1.2 * expected_seconds + JITTER_SECONDS;
        let enough_items =
            (self.recent.items / 4.0).clamp(FEWEST_ITEMS_TO_SHOW_ONE, ITEMS_TO_SHOW_A_SPEED_UP);
        let is_large_enough = sample.items >= enough_items;
        let has_sped_up = sample.seconds < expected_seconds / 2.0 && is_large_enough;
        if has_slowed || has_sped_up {
            return 0.0;
        }
        // The larger a chunk is beside the old evidence, the more of that it replaces.
        let by_time = sample.seconds / self.recent.seconds;
        let by_items = sample.items / self.recent.items;
        1.0 - 0.7 * by_time.max(by_items).min(1.0)
    }

    /// Draws a line through this chunk and the quickest, and reads off the time for no items. The
    /// fixed cost is the mean of those readings.
    fn fit_fixed_cost(&mut self, sample: Sample) {
        let quickest = self.quickest;
        if sample.items >= 2.0 * quickest.items {
            let slope = (sample.seconds - quickest.seconds) / (sample.items - quickest.items);
            let fixed = quickest.seconds - quickest.items * slope.max(0.0);
            // A line through two chunks of nearly the same size is mostly their items' noise.
            let weight = (sample.items / quickest.items - 1.0).powi(2);
            self.fit_weight += weight;
            let old = self.fixed_seconds.unwrap_or(0.0);
            self.fixed_seconds = Some(old + (fixed.max(0.0) - old) * weight / self.fit_weight);
        }
        if sample.seconds < quickest.seconds {
            self.quickest = sample;
            self.fixed_seconds = self.fixed_seconds.map(|fixed| fixed.min(sample.seconds));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_chunk_of_lucky_items_is_not_taken_for_a_long_start() {
        let mut pace = Pace::first(1, 0.1);
        for _ in 0..10 {
            pace.update(Kind::Whole, 4, 0.4);
        }
        pace.update(Kind::Whole, 4, 0.2);
        assert!(pace.fixed_seconds().unwrap() < 0.01);
    }

    #[test]
    fn the_set_up_in_a_short_first_chunk_is_no_speed_up() {
        let mut pace = Pace::first(1, 0.006);
        pace.update(Kind::Items, 100, 0.2);
        assert_eq!(pace.speed_up(), 1.0);
        pace.update(Kind::Items, 1000, 1.0);
        assert_eq!(pace.speed_up(), 2.0);
    }
}
