//! What an operator watches: counts of work done, and their recent history.

use std::{
    collections::{BTreeMap, VecDeque},
    time::Duration,
};

use paceline_engine::{Micros, seconds};
use paceline_protocol::{AlertKind, Outcome, Sample, Time};

/// How many samples are kept.
const MAX_SAMPLES: usize = 300;

/// Sums since the term began.
#[derive(Clone, Debug, Default)]
pub struct Totals {
    /// The leases that have ended.
    pub chunks: BTreeMap<Outcome, u64>,
    /// By task type. A float, as a few pi jobs would overflow an integer.
    pub items: BTreeMap<String, f64>,
    pub alerts: BTreeMap<AlertKind, u64>,
    /// The commits that wrote something.
    pub commits: u64,
    pub commit_seconds: f64,
}

/// The counters and samples of this term. None of them is stored.
pub struct Monitor {
    pub totals: Totals,
    /// Oldest first.
    pub history: VecDeque<Sample>,
    /// When the last sample was taken, in the engine's time.
    sampled_at: Micros,
    /// The totals at that time, from which the next sample's rates are worked out.
    sampled_totals: Totals,
}

impl Monitor {
    pub(super) fn new(now: Micros) -> Self {
        Self {
            totals: Totals::default(),
            history: VecDeque::new(),
            sampled_at: now,
            sampled_totals: Totals::default(),
        }
    }

    pub(super) fn count_alert(&mut self, kind: AlertKind) {
        *self.totals.alerts.entry(kind).or_default() += 1;
    }

    pub fn count_items(&mut self, task_type: &str, items: u64) {
        if let Some(total) = self.totals.items.get_mut(task_type) {
            *total += items as f64;
        } else {
            self.totals.items.insert(task_type.into(), items as f64);
        }
    }

    pub(super) fn count_chunk(&mut self, outcome: Outcome) {
        *self.totals.chunks.entry(outcome).or_default() += 1;
    }

    pub(super) fn count_commit(&mut self, time: Duration) {
        self.totals.commits += 1;
        self.totals.commit_seconds += time.as_secs_f64();
    }

    /// Adds a sample to the history, with the rates since the one before.
    pub fn sample(&mut self, now: Micros, slots: u64, busy_slots: u64) {
        let seconds = seconds(now - self.sampled_at).max(1e-3);
        let before = std::mem::replace(&mut self.sampled_totals, self.totals.clone());
        self.sampled_at = now;

        let chunks = self.totals.chunks.values().sum::<u64>() - before.chunks.values().sum::<u64>();
        let mut items_per_second = BTreeMap::new();
        for (task_type, total) in &self.totals.items {
            let items = total - before.items.get(task_type).unwrap_or(&0.0);
            if items > 0.0 {
                items_per_second.insert(task_type.clone(), items / seconds);
            }
        }
        if self.history.len() == MAX_SAMPLES {
            self.history.pop_front();
        }
        self.history.push_back(Sample {
            time: Time::now(),
            slots,
            busy_slots,
            chunks_per_second: chunks as f64 / seconds,
            items_per_second,
        });
    }
}
