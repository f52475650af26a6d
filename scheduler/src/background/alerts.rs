//! The check each second that samples the fleet, and raises the alerts that no single event causes.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use paceline_engine::JobKey;
use paceline_protocol::{AlertKind, Status, Time};

use crate::{
    jobs,
    refusal::Result,
    state::{State, Term},
};

const CHECK_EVERY: Duration = Duration::from_secs(1);

pub async fn run(term: Arc<Term>) -> Result<()> {
    let settings = &term.installation.settings;
    let mut backlog = BacklogCheck {
        limit: settings.alert_backlog_jobs,
        is_reported: false,
    };
    let mut unserved = UnservedCheck {
        grace_period: settings.alert_no_worker_seconds,
        jobs: BTreeMap::new(),
    };
    loop {
        tokio::time::sleep(CHECK_EVERY).await;
        let now = Time::now();
        let checked = term.change(|state, _| {
            take_sample(state, now);
            backlog.check(state);
            Ok(state.engine.unserved_jobs())
        })?;
        for job in unserved.newly_overdue(checked.value, now) {
            // An alert that cannot be raised is not worth ending the term for.
            let _ = term.blocking(move |term| report_unserved(term, job)).await;
        }
    }
}

fn take_sample(state: &mut State, now: Time) {
    let views = state
        .users
        .all()
        .map(|user| state.engine.user_view(user.key));
    let busy_slots = views.map(|view| u64::from(view.busy_slots)).sum();
    let slots = state.engine.fleet_size().slots;
    state.monitor.sample(now, slots, busy_slots);
}

/// Raises one alert when too many jobs are queued, and no other until the queue has fallen to half the limit.
struct BacklogCheck {
    limit: u64,
    is_reported: bool,
}

impl BacklogCheck {
    fn check(&mut self, state: &mut State) {
        let views = state
            .users
            .all()
            .map(|user| state.engine.user_view(user.key));
        let queued: u64 = views
            .map(|view| view.by_status[Status::Queued as usize])
            .sum();
        let limit = self.limit;
        if self.is_reported {
            self.is_reported = queued > limit / 2;
        } else if queued > limit {
            let message = format!("{queued} jobs are queued, which is more than {limit}");
            state.monitor.raise(AlertKind::Backlog, message, None);
            self.is_reported = true;
        }
    }
}

/// Finds the jobs that no worker has been able to run for too long.
struct UnservedCheck {
    grace_period: Duration,
    /// The jobs that had no able worker at the last check.
    jobs: BTreeMap<JobKey, Unserved>,
}

#[derive(Clone, Copy)]
struct Unserved {
    since: Time,
    is_reported: bool,
}

impl UnservedCheck {
    /// Takes the jobs that have no able worker at present, and gives those that are due to be reported.
    fn newly_overdue(&mut self, unserved: Vec<JobKey>, now: Time) -> Vec<JobKey> {
        let earlier = std::mem::take(&mut self.jobs);
        let mut overdue = Vec::new();
        for job in unserved {
            let mut entry = earlier.get(&job).copied().unwrap_or(Unserved {
                since: now,
                is_reported: false,
            });
            let waited = now.seconds_since(entry.since);
            if !entry.is_reported && waited >= self.grace_period.as_secs_f64() {
                entry.is_reported = true;
                overdue.push(job);
            }
            self.jobs.insert(job, entry);
        }
        overdue
    }
}

fn report_unserved(term: &Term, job: JobKey) -> Result<()> {
    let Some(row) = term.store.job_by_key(job)? else {
        return Ok(());
    };
    term.change(|state, now| {
        if let Some((_, reason)) = jobs::waiting_reason(state, now, &row) {
            let message = format!("job {} cannot run: {reason}", row.label());
            state
                .monitor
                .raise(AlertKind::NoAbleWorker, message, Some(&row));
        }
        Ok(())
    })?;
    Ok(())
}
