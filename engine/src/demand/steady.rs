//! Keeps an estimate from moving up and down with its noise.

use crate::time::Micros;

/// An estimate that is within this part of the published figure changes nothing.
const TOLERANCE: f64 = 0.15;
/// A burst that the present workers get through in this time asks for no others.
const RISE_DELAY: Micros = 2_000_000;
const FALL_DELAY: Micros = 5_000_000;

/// One look at how many chunks should run at once.
#[derive(Clone, Copy, Debug)]
pub(super) struct Reading {
    pub estimate: u64,
    /// No more could run. This is counted and not estimated, so it holds at once.
    pub ceiling: u64,
    /// Whether no worker can run the work, so that waiting cannot make it shrink.
    pub is_urgent: bool,
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Steady {
    published: u64,
    /// Since when the estimates have been too high for the published figure.
    higher_since: Option<Micros>,
    /// Since when they have been too low.
    lower_since: Option<Micros>,
}

impl Steady {
    /// Takes a reading, and gives the figure to publish.
    pub fn update(&mut self, now: Micros, reading: Reading) -> u64 {
        let Reading {
            estimate,
            ceiling,
            is_urgent,
        } = reading;
        self.published = self.published.min(ceiling);
        let tolerance = if estimate == ceiling {
            0
        } else {
            (self.published as f64 * TOLERANCE) as u64
        };
        let is_higher = estimate.saturating_sub(self.published) > tolerance;
        let is_lower = self.published.saturating_sub(estimate) > tolerance;
        self.higher_since = is_higher.then(|| self.higher_since.unwrap_or(now));
        self.lower_since = is_lower.then(|| self.lower_since.unwrap_or(now));

        let has_lasted = |since: Option<Micros>, delay| since.is_some_and(|it| now - it >= delay);
        let rise_delay = if is_urgent { 0 } else { RISE_DELAY };
        if has_lasted(self.higher_since, rise_delay) || has_lasted(self.lower_since, FALL_DELAY) {
            *self = Self {
                published: estimate,
                ..Self::default()
            };
        }
        self.published
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The published figures for one estimate each second, after a first figure of 100.
    fn published(estimates: &[u64], ceiling: u64) -> Vec<u64> {
        let mut steady = Steady {
            published: 100,
            ..Steady::default()
        };
        let update = |(second, &estimate)| {
            let reading = Reading {
                estimate,
                ceiling,
                is_urgent: false,
            };
            steady.update(second * 1_000_000, reading)
        };
        (0_i64..).zip(estimates).map(update).collect()
    }

    #[test]
    fn noise_and_short_swings_change_nothing() {
        let estimates = [110, 112, 114, 90, 300, 300, 20, 20, 20, 100];
        assert_eq!(published(&estimates, 1000), [100; 10]);
    }

    #[test]
    fn a_lasting_change_is_published_and_a_rise_sooner_than_a_fall() {
        assert_eq!(published(&[200; 3], 1000), [100, 100, 200]);
        assert_eq!(published(&[50; 6], 1000), [100, 100, 100, 100, 100, 50]);
    }

    #[test]
    fn the_ceiling_holds_at_once() {
        assert_eq!(published(&[7], 7), [7]);
    }
}
