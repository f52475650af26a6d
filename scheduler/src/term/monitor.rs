//! What an operator watches: counts of work done, their recent history, and alerts.

use std::{
    collections::{BTreeMap, VecDeque},
    time::Duration,
};

use paceline_protocol::{Alert, AlertKind, Outcome, Sample, Time};
use tokio::sync::mpsc;

use crate::store::jobs::JobRow;

const SAMPLES: usize = 300;
const ALERTS: usize = 200;

/// Sums since the term began.
#[derive(Clone, Default)]
pub struct Totals {
    pub chunks: BTreeMap<Outcome, u64>,
    /// By task type. A float, as a few pi jobs would overflow an integer.
    pub items: BTreeMap<String, f64>,
    pub alerts: BTreeMap<AlertKind, u64>,
    pub commits: u64,
    pub commit_seconds: f64,
}

pub struct Monitor {
    pub totals: Totals,
    /// Oldest first.
    pub history: VecDeque<Sample>,
    /// Newest first.
    pub alerts: VecDeque<Alert>,
    sampled: (Time, Totals),
    webhook: Option<mpsc::Sender<Alert>>,
}

impl Monitor {
    pub(super) fn new(webhook: Option<mpsc::Sender<Alert>>) -> Self {
        let (history, alerts) = Default::default();
        Self {
            totals: Totals::default(),
            history,
            alerts,
            sampled: (Time::now(), Totals::default()),
            webhook,
        }
    }

    pub fn count_items(&mut self, task_type: &str, items: u64) {
        match self.totals.items.get_mut(task_type) {
            Some(total) => *total += items as f64,
            None => drop(self.totals.items.insert(task_type.into(), items as f64)),
        }
    }

    pub(super) fn count_chunk(&mut self, outcome: Outcome) {
        *self.totals.chunks.entry(outcome).or_default() += 1;
    }

    pub(super) fn count_commit(&mut self, time: Duration) {
        self.totals.commits += 1;
        self.totals.commit_seconds += time.as_secs_f64();
    }

    pub(super) fn sample(&mut self, time: Time, slots: u64, busy_slots: u64) {
        let (then, before) = std::mem::replace(&mut self.sampled, (time, self.totals.clone()));
        let seconds = time.seconds_since(then).max(1e-3);
        let chunks = self.totals.chunks.values().sum::<u64>() - before.chunks.values().sum::<u64>();
        let items = self.totals.items.iter().map(|(name, total)| {
            (
                name.clone(),
                (total - before.items.get(name).unwrap_or(&0.0)) / seconds,
            )
        });
        let items_per_second = items.filter(|&(_, rate)| rate > 0.0).collect();
        if self.history.len() == SAMPLES {
            self.history.pop_front();
        }
        let chunks_per_second = chunks as f64 / seconds;
        self.history.push_back(Sample {
            time,
            slots,
            busy_slots,
            chunks_per_second,
            items_per_second,
        });
    }

    pub(super) fn raise(&mut self, kind: AlertKind, message: String, job: Option<&JobRow>) {
        let time = Time::now();
        let alert = Alert {
            // The time, so that ids keep rising across restarts.
            alert_id: (time.micros() as u64)
                .max(self.alerts.front().map_or(0, |last| last.alert_id + 1)),
            kind,
            message,
            time,
            user: job.map(|job| job.owner.clone()),
            job_id: job.map(|job| job.job_id.clone()),
        };
        tracing::warn!(
            job_id = job.map(|job| job.job_id.as_str()),
            "{}",
            alert.message
        );
        if self
            .webhook
            .as_ref()
            .is_some_and(|webhook| webhook.try_send(alert.clone()).is_err())
        {
            tracing::debug!("the webhook's queue is full, so an alert is not sent");
        }
        *self.totals.alerts.entry(kind).or_default() += 1;
        self.alerts.truncate(ALERTS - 1);
        self.alerts.push_front(alert);
    }
}
