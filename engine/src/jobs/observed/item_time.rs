//! How long a job's items take, on whichever workers. It outlasts those workers.

/// Each chunk leaves this part of the earlier ones in the mean.
const KEPT: f64 = 0.95;

#[derive(Default)]
pub(crate) struct ItemTime {
    items: f64,
    seconds: f64,
    /// The longest that an item had run when its worker's time was up.
    longest_unfinished_seconds: f64,
}

impl ItemTime {
    /// `None` until a chunk has been timed.
    pub fn mean_seconds(&self) -> Option<f64> {
        (self.items > 0.0).then(|| self.seconds / self.items)
    }

    pub fn longest_unfinished_seconds(&self) -> f64 {
        self.longest_unfinished_seconds
    }

    pub fn note_done(&mut self, items: u64, seconds: f64) {
        self.items = self.items * KEPT + items as f64;
        self.seconds = self.seconds * KEPT + seconds;
    }

    pub fn note_unfinished(&mut self, seconds: f64) {
        self.longest_unfinished_seconds = self.longest_unfinished_seconds.max(seconds);
    }
}
