//! The latest alerts, which the store has too, and which of them the webhook has yet to get.

use std::{collections::VecDeque, sync::Arc};

use paceline_protocol::{Alert, AlertCause, Time, UserName};
use tokio::sync::Notify;

use crate::store::{
    Change,
    alerts::{self, AlertRow},
    jobs::JobRow,
    schedules::ScheduleRow,
};

/// How many alerts are kept.
const MAX_ALERTS: usize = 1000;

/// What an alert is about, which decides who may see it.
#[derive(Clone, Copy)]
pub enum Subject<'a> {
    Fleet,
    Job(&'a JobRow),
    Schedule(&'a ScheduleRow),
}

pub struct Alerts {
    /// Oldest first.
    rows: VecDeque<AlertRow>,
    has_webhook: bool,
    /// Wakes the task that calls the webhook.
    pub raised: Arc<Notify>,
}

impl Alerts {
    /// `stored` is oldest first.
    pub(super) fn new(stored: Vec<AlertRow>, has_webhook: bool) -> Self {
        Self {
            rows: stored.into(),
            has_webhook,
            raised: Arc::default(),
        }
    }

    pub fn newest_first(&self) -> impl Iterator<Item = &Alert> {
        self.rows.iter().rev().map(|row| &row.alert)
    }

    /// The oldest alert that the webhook has yet to get.
    pub fn next_unsent(&self) -> Option<&Alert> {
        let row = self.rows.iter().find(|row| row.is_unsent)?;
        Some(&row.alert)
    }

    /// Gives the statement that stores the same.
    pub fn mark_sent(&mut self, alert_id: u64) -> Change {
        let mut rows = self.rows.iter_mut();
        if let Some(row) = rows.find(|row| row.alert.alert_id == alert_id) {
            row.is_unsent = false;
        }
        alerts::mark_sent(alert_id)
    }

    /// Logs and keeps a new alert. Gives the statements that store the same.
    pub(super) fn raise(
        &mut self,
        cause: AlertCause,
        message: String,
        subject: Subject<'_>,
    ) -> Vec<Change> {
        let alert = self.new_alert(cause, message, subject);
        let job_id = alert.job_id.as_ref().map(|id| id.as_str());
        tracing::warn!(job_id, "{}", alert.message);
        let row = AlertRow {
            alert,
            is_unsent: self.has_webhook,
        };
        let mut changes = vec![alerts::insert(&row)];
        self.rows.push_back(row);
        self.raised.notify_one();
        if self.rows.len() > MAX_ALERTS
            && let Some(oldest) = self.rows.pop_front()
        {
            if oldest.is_unsent {
                tracing::warn!(
                    "the webhook is {MAX_ALERTS} alerts behind, so it misses the oldest"
                );
            }
            changes.push(alerts::delete(oldest.alert.alert_id));
        }
        changes
    }

    pub(super) fn remove_all_of(&mut self, user: &UserName) {
        let is_theirs = |row: &AlertRow| row.alert.user.as_ref() == Some(user);
        self.rows.retain(|row| !is_theirs(row));
    }

    fn new_alert(&self, cause: AlertCause, message: String, subject: Subject<'_>) -> Alert {
        let time = Time::now();
        // An id comes from the time, so that a restore does not make ids repeat.
        let lowest_free_id = self.rows.back().map_or(0, |last| last.alert.alert_id + 1);
        let mut alert = Alert {
            alert_id: lowest_free_id.max(time.micros() as u64),
            kind: cause.kind(),
            cause,
            message,
            time,
            user: None,
            job_id: None,
            schedule_id: None,
        };
        match subject {
            Subject::Fleet => {}
            Subject::Job(job) => {
                alert.user = Some(job.owner.clone());
                alert.job_id = Some(job.job_id.clone());
                alert.schedule_id = job.schedule_id.clone();
            }
            Subject::Schedule(schedule) => {
                alert.user = Some(schedule.owner.clone());
                alert.schedule_id = Some(schedule.schedule_id.clone());
            }
        }
        alert
    }
}
