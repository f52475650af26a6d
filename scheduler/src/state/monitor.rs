//! What an operator watches: counts of work done, their recent history, and alerts.

use std::{
    collections::{BTreeMap, VecDeque},
    time::Duration,
};

use paceline_protocol::{Alert, AlertKind, Outcome, Sample, Time};
use tokio::sync::mpsc;

use crate::store::jobs::JobRow;

/// How many samples, and how many alerts, are kept.
const MAX_SAMPLES: usize = 300;
const MAX_ALERTS: usize = 200;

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

/// The counters, samples and alerts of this term. None of them is stored.
pub struct Monitor {
    pub totals: Totals,
    /// Oldest first.
    pub history: VecDeque<Sample>,
    /// Newest first.
    pub alerts: VecDeque<Alert>,
    /// When the last sample was taken.
    sampled_at: Time,
    /// The totals at that time, from which the next sample's rates are worked out.
    sampled_totals: Totals,
    /// The queue of alerts for the operator's URL, if there is one.
    webhook: Option<mpsc::Sender<Alert>>,
}

impl Monitor {
    pub(super) fn new(webhook: Option<mpsc::Sender<Alert>>) -> Self {
        Self {
            totals: Totals::default(),
            history: VecDeque::new(),
            alerts: VecDeque::new(),
            sampled_at: Time::now(),
            sampled_totals: Totals::default(),
            webhook,
        }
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
    pub fn sample(&mut self, time: Time, slots: u64, busy_slots: u64) {
        let seconds = time.seconds_since(self.sampled_at).max(1e-3);
        let before = std::mem::replace(&mut self.sampled_totals, self.totals.clone());
        self.sampled_at = time;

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
            time,
            slots,
            busy_slots,
            chunks_per_second: chunks as f64 / seconds,
            items_per_second,
        });
    }

    /// Logs an alert, keeps it for the page, and queues it for the webhook.
    pub fn raise(&mut self, kind: AlertKind, message: String, job: Option<&JobRow>) {
        let time = Time::now();
        // An id comes from the time, so that ids keep rising across restarts.
        let lowest_free_id = self.alerts.front().map_or(0, |last| last.alert_id + 1);
        let alert = Alert {
            alert_id: lowest_free_id.max(time.micros() as u64),
            kind,
            message,
            time,
            user: job.map(|job| job.owner.clone()),
            job_id: job.map(|job| job.job_id.clone()),
        };
        let job_id = job.map(|job| job.job_id.as_str());
        tracing::warn!(job_id, "{}", alert.message);
        if let Some(webhook) = &self.webhook
            && webhook.try_send(alert.clone()).is_err()
        {
            tracing::debug!("the webhook's queue is full, so an alert is not sent");
        }
        *self.totals.alerts.entry(kind).or_default() += 1;
        self.alerts.truncate(MAX_ALERTS - 1);
        self.alerts.push_front(alert);
    }
}
