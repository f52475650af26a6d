//! What happens because time passes: the engine's deadlines, and a look at the fleet each second.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use paceline_engine::{JobKey, Micros, micros};
use paceline_protocol::{AlertKind, Time};

use super::Term;
use crate::{jobs, refusal::Result};

const LONGEST_SLEEP: Micros = 1_000_000;

impl Term {
    pub async fn run_deadlines(self: Arc<Self>) -> Result<()> {
        let pause = micros(self.installation.settings.lease_seconds.as_secs_f64() / 4.0);
        loop {
            let (sleep, _) = self.change(|core, now| {
                // The process was frozen, the clock has jumped or the store stalls. The workers are not to blame.
                if now.saturating_sub(core.timer_at) > pause
                    || micros(self.store_delay().as_secs_f64()) > pause
                {
                    core.engine.renew_all(now);
                }
                core.engine.tick(now);
                core.timer_at =
                    core.engine.next_deadline().unwrap_or(Micros::MAX).min(now + LONGEST_SLEEP.min(pause));
                Ok(Duration::from_micros((core.timer_at - now).max(0) as u64))
            })?;
            let _ = tokio::time::timeout(sleep, self.deadline_moved.notified()).await;
        }
    }

    pub async fn run_monitor(self: Arc<Self>) -> Result<()> {
        let settings = &self.installation.settings;
        // Since when each job has had no able worker; `None` once that has been reported.
        let mut unserved = BTreeMap::<JobKey, Option<Time>>::new();
        let mut backlog_is_reported = false;
        loop {
            tokio::time::sleep(Duration::from_secs(1)).await;
            let now = Time::now();
            let (jobs, _) = self.change(|core, _| {
                let views: Vec<_> = core.users.all().map(|(user, _)| core.engine.user_view(user)).collect();
                let busy_slots = views.iter().map(|view| u64::from(view.busy_slots)).sum();
                core.monitor.sample(now, core.engine.fleet_size().1, busy_slots);

                let backlog: u64 =
                    views.iter().map(|view| view.by_status[paceline_protocol::Status::Queued as usize]).sum();
                if backlog > settings.backlog_alert && !backlog_is_reported {
                    let message =
                        format!("{backlog} jobs are queued, which is more than {}", settings.backlog_alert);
                    core.monitor.raise(AlertKind::Backlog, message, None);
                }
                let threshold =
                    if backlog_is_reported { settings.backlog_alert / 2 } else { settings.backlog_alert };
                backlog_is_reported = backlog > threshold;
                Ok(core.engine.unserved_jobs())
            })?;
            unserved =
                jobs.into_iter().map(|job| (job, unserved.get(&job).copied().unwrap_or(Some(now)))).collect();
            let patience = settings.alert_after_seconds.as_secs_f64();
            for (&job, since) in &mut unserved {
                if since.take_if(|since| now.seconds_since(*since) >= patience).is_some() {
                    let _ = self.blocking(move |term| term.report_unserved(job)).await;
                }
            }
        }
    }

    fn report_unserved(&self, job: JobKey) -> Result<()> {
        let Some(row) = self.store.job_by_key(job)? else { return Ok(()) };
        let mut core = self.core.lock();
        if let Some((_, reason)) = jobs::waiting_reason(&core, Time::now().micros(), &row) {
            let message =
                format!("job {} cannot run: {reason}", row.name.as_deref().unwrap_or(row.job_id.as_str()));
            core.monitor.raise(AlertKind::NoAbleWorker, message, Some(&row));
        }
        Ok(())
    }
}
