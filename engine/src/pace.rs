//! Measuring one slot of one worker on one job: seconds = fixed + items ÷ rate.

use paceline_workload::Kind;

/// Clocks, and what a worker claims, are not believed below this.
const SHORTEST_SECONDS: f64 = 1e-6;
/// A chunk that overruns by less than this was delayed; it does not show a slow-down.
const HICCUP_SECONDS: f64 = 0.01;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Pace {
    /// Recent items and the seconds that they took. Older chunks fade out of both.
    items: f64,
    seconds: f64,
    /// The size of chunk that the estimate has been tried on.
    pub proven_items: f64,
    /// The time that starting a chunk takes; `None` until chunks of two sizes have shown it.
    pub fixed_seconds: Option<f64>,
    /// The quickest chunk so far, as (items, seconds).
    quickest: (f64, f64),
}

impl Pace {
    pub fn first(done: u64, seconds: f64) -> Self {
        let (items, seconds) = (done as f64, seconds.max(SHORTEST_SECONDS));
        Self {
            items,
            seconds,
            proven_items: items,
            fixed_seconds: None,
            quickest: (items, seconds),
        }
    }

    /// Items a second, once a chunk has started.
    pub fn rate(&self) -> f64 {
        self.items / self.seconds
    }

    /// The same worker's pace on items that cost `factor` times as much.
    pub fn scaled(self, factor: f64) -> Self {
        Self {
            items: self.items / factor,
            proven_items: self.proven_items / factor,
            ..self
        }
    }

    pub fn update(&mut self, kind: Kind, done: u64, seconds: f64) {
        let (items, mut seconds) = (done as f64, seconds.max(SHORTEST_SECONDS));
        if kind == Kind::Whole {
            self.fit_fixed_cost(items, seconds);
            // Where nearly all is fixed cost, the rest is noise, so it is not believed to be smaller still.
            seconds = (seconds - self.fixed_seconds.unwrap_or(0.0)).max(seconds / 50.0);
        }
        let expected = items / self.rate();
        let slowed = seconds > 1.2 * expected + HICCUP_SECONDS;
        let sped_up = seconds < expected / 2.0 && items >= self.items / 4.0;
        // A chunk displaces the old evidence as far as it is large beside it, so a scrap changes nothing.
        let weight = (seconds / self.seconds).max(items / self.items).min(1.0);
        let keep = if slowed || sped_up {
            0.0
        } else {
            1.0 - 0.7 * weight
        };
        self.items = self.items * keep + items;
        self.seconds = self.seconds * keep + seconds;
        self.proven_items = (self.proven_items * keep).max(items);
    }

    /// Draws a line through this chunk and the quickest, and reads off the time for no items.
    fn fit_fixed_cost(&mut self, items: f64, seconds: f64) {
        let (few, quick) = self.quickest;
        if items >= 2.0 * few {
            let item_seconds = ((seconds - quick) / (items - few)).max(0.0);
            self.fixed_seconds = Some((quick - few * item_seconds).max(0.0));
        }
        if seconds < quick {
            self.quickest = (items, seconds);
            self.fixed_seconds = self.fixed_seconds.map(|fixed| fixed.min(seconds));
        }
    }
}
