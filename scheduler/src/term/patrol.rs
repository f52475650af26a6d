//! A look at the fleet each second, for the history and for the alerts that no event raises.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use paceline_engine::JobKey;
use paceline_protocol::{AlertKind, Time};

use super::Term;
use crate::{jobs, refusal::Result};

impl Term {
    pub async fn run_patrol(self: Arc<Self>) -> Result<()> {
        let settings = &self.installation.settings;
        // Since when each job has had no able worker; `None` once that has been reported.
        let mut unserved = BTreeMap::<JobKey, Option<Time>>::new();
        let mut backlog_is_reported = false;
        loop {
            tokio::time::sleep(Duration::from_secs(1)).await;
            let now = Time::now();
            let (jobs, _) = self.change(|core, _| {
                let views: Vec<_> = core
                    .users
                    .all()
                    .map(|(user, _)| core.engine.user_view(user))
                    .collect();
                let busy_slots = views.iter().map(|view| u64::from(view.busy_slots)).sum();
                core.monitor
                    .sample(now, core.engine.fleet_size().1, busy_slots);

                let backlog: u64 = views
                    .iter()
                    .map(|view| view.by_status[paceline_protocol::Status::Queued as usize])
                    .sum();
                if backlog > settings.alert_backlog_jobs && !backlog_is_reported {
                    let message = format!(
                        "{backlog} jobs are queued, which is more than {}",
                        settings.alert_backlog_jobs
                    );
                    core.monitor.raise(AlertKind::Backlog, message, None);
                }
                let threshold = if backlog_is_reported {
                    settings.alert_backlog_jobs / 2
                } else {
                    settings.alert_backlog_jobs
                };
                backlog_is_reported = backlog > threshold;
                Ok(core.engine.unserved_jobs())
            })?;
            unserved = jobs
                .into_iter()
                .map(|job| (job, unserved.get(&job).copied().unwrap_or(Some(now))))
                .collect();
            let patience = settings.alert_no_worker_seconds.as_secs_f64();
            for (&job, since) in &mut unserved {
                if since
                    .take_if(|since| now.seconds_since(*since) >= patience)
                    .is_some()
                {
                    let _ = self.blocking(move |term| term.report_unserved(job)).await;
                }
            }
        }
    }

    fn report_unserved(&self, job: JobKey) -> Result<()> {
        let Some(row) = self.store.job_by_key(job)? else {
            return Ok(());
        };
        let mut core = self.core.lock();
        if let Some((_, reason)) = jobs::waiting_reason(&core, Time::now().micros(), &row) {
            let message = format!("job {} cannot run: {reason}", row.label());
            core.monitor
                .raise(AlertKind::NoAbleWorker, message, Some(&row));
        }
        Ok(())
    }
}
