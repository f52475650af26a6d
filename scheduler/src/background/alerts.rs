//! The check each second that samples the fleet, and raises the alerts that no single event causes.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use paceline_engine::{JobKey, Micros, Trouble, micros};
use paceline_protocol::{AlertCause, Status};

use crate::{
    jobs,
    refusal::Result,
    state::{State, Subject, Term},
};

const CHECK_EVERY: Duration = Duration::from_secs(1);

pub async fn run(term: Arc<Term>) -> Result<()> {
    let settings = &term.installation.settings;
    let mut backlog = BacklogCheck {
        limit: settings.alert_backlog_jobs,
        is_reported: false,
    };
    let mut troubles = TroubleCheck {
        grace_period: micros(settings.alert_no_worker_seconds.as_secs_f64()),
        sightings: BTreeMap::new(),
    };
    loop {
        tokio::time::sleep(CHECK_EVERY).await;
        let checked = term.change(|state, now| {
            take_sample(state, now);
            backlog.check(state);
            Ok(troubles.newly_due(state.engine.jobs_in_trouble(now), now))
        })?;
        for (job, trouble) in checked.value {
            // An alert that cannot be raised is not worth ending the term for.
            let _ = term.blocking(move |term| report(term, job, trouble)).await;
        }
    }
}

fn take_sample(state: &mut State, now: Micros) {
    let views = state
        .users
        .all()
        .map(|user| state.engine.user_view(user.key));
    let busy_slots = views.map(|view| u64::from(view.busy_slots)).sum();
    let slots = state.engine.fleet_size().slots;
    state.monitor.sample(now, slots, busy_slots);
    state.engine.watch_demand(now);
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
            state.raise_alert(AlertCause::Backlog, message, Subject::Fleet);
            self.is_reported = true;
        }
    }
}

/// Finds the jobs whose trouble has lasted. Each is reported once, until its trouble ends and comes back.
struct TroubleCheck {
    /// How long a job may lack workers before that is reported.
    grace_period: Micros,
    /// The troubles at the last check.
    sightings: BTreeMap<(JobKey, Trouble), Sighting>,
}

#[derive(Clone, Copy)]
struct Sighting {
    since: Micros,
    is_reported: bool,
}

impl TroubleCheck {
    /// Takes the present troubles, and gives those that are due to be reported.
    fn newly_due(
        &mut self,
        present: Vec<(JobKey, Trouble)>,
        now: Micros,
    ) -> Vec<(JobKey, Trouble)> {
        let earlier = std::mem::take(&mut self.sightings);
        let mut due = Vec::new();
        for (job, trouble) in present {
            let mut sighting = earlier.get(&(job, trouble)).copied().unwrap_or(Sighting {
                since: now,
                is_reported: false,
            });
            // A job counts as stalled only after a time of its own.
            let has_lasted =
                trouble == Trouble::Stalled || now - sighting.since >= self.grace_period;
            if has_lasted && !sighting.is_reported {
                sighting.is_reported = true;
                due.push((job, trouble));
            }
            self.sightings.insert((job, trouble), sighting);
        }
        due
    }
}

fn report(term: &Term, job: JobKey, trouble: Trouble) -> Result<()> {
    let Some(row) = term.store.job_by_key(job)? else {
        return Ok(());
    };
    let (cause, summary) = match trouble {
        Trouble::NoWorker => (AlertCause::NoWorker, "cannot run"),
        Trouble::TooFewWorkers => (AlertCause::TooFewWorkers, "cannot run"),
        Trouble::Declined => (AlertCause::Declined, "is declined by every worker"),
        Trouble::Undecided => (AlertCause::Undecided, "is held up"),
        Trouble::Stalled => (AlertCause::Stalled, "is stalled"),
    };
    term.change(|state, now| {
        let mut message = format!("job {} {summary}", row.label());
        if let Some((_, reason)) = jobs::waiting_reason(state, now, &row) {
            message = format!("{message}: {reason}");
        }
        state.raise_alert(cause, message, Subject::Job(&row));
        Ok(())
    })?;
    Ok(())
}
