//! The loop that compares the demand with the allocations, and submits or cancels.

use std::{
    path::Path,
    time::{Duration, Instant},
};

use paceline_client::Client;
use paceline_protocol::Time;
use paceline_worker::{Progress, WorkerStatus};
use tokio_util::sync::CancellationToken;

use super::{
    backoff::{Backoff, Consequence},
    ledger::{Allocation, Ledger},
    plan::Plan,
    reports::{self, REMINDER_PERIOD},
    slurm::{self, SlurmJob},
};

/// A queued allocation keeps its place through a gap of this length, such as between two jobs of a pipeline.
const SURPLUS_GRACE: Duration = Duration::from_secs(4);
/// Queued allocations are cancelled when no scheduler has answered for this long.
const OUTAGE_GRACE: Duration = Duration::from_secs(60);
/// A job whose `sbatch` gave no id is looked for this long.
const LOST_ANSWER_SECONDS: f64 = 600.0;

pub struct Scaler {
    client: Client,
    plan: Plan,
    ledger: Ledger,
    backoff: Backoff,
    /// Since when more allocations are queued than are needed.
    surplus_since: Option<Instant>,
    /// Since when the scheduler has not answered.
    outage_since: Option<Instant>,
    is_slurm_away: bool,
    /// The last failure, and when the pause that it caused was last reported.
    pause: Option<(String, Instant)>,
    /// What was last said of work that the workers could not run.
    unserved_work: Option<String>,
}

impl Scaler {
    pub fn new(client: Client, plan: Plan, ledger: Ledger) -> Self {
        Self {
            client,
            backoff: Backoff::new(plan.max_failures),
            plan,
            ledger,
            surplus_since: None,
            outage_since: None,
            is_slurm_away: false,
            pause: None,
            unserved_work: None,
        }
    }

    /// However it ends, it leaves nothing in the queue. Workers that run go on until they are idle.
    pub async fn run(mut self, stop: &CancellationToken) -> anyhow::Result<()> {
        let outcome = self.scale_until(stop).await;
        let Ok(Some(ended)) = self.look_at_slurm().await else {
            tracing::warn!("any allocation that is queued stays so; the next start finds it again");
            return outcome;
        };
        for allocation in ended {
            self.handle_ending(&allocation, false);
        }
        self.cancel_queued(u64::MAX, "the scaler is stopping").await;
        let running = self.count(|it| !it.is_queued());
        if running > 0 {
            tracing::info!("{running} worker(s) still run, and leave when they are idle");
        }
        outcome
    }

    async fn scale_until(&mut self, stop: &CancellationToken) -> anyhow::Result<()> {
        while !stop.is_cancelled() {
            self.step().await?;
            let rest = tokio::time::sleep(self.plan.interval);
            stop.run_until_cancelled(rest).await;
        }
        Ok(())
    }

    async fn step(&mut self) -> anyhow::Result<()> {
        // Slurm is asked before the scheduler. A worker that joins in between is then counted twice, which delays a
        // submission. In the other order it would be missed, and one too many would be submitted.
        let Some(ended) = self.look_at_slurm().await? else {
            return Ok(());
        };
        self.cancel_outdated_or_stuck().await;
        let wanted = self.ask_for_demand().await?;
        for allocation in ended {
            self.handle_ending(&allocation, wanted.is_none_or(|it| it > 0));
        }
        self.remind_of_pause();
        let Some(wanted) = wanted else {
            if self
                .outage_since
                .is_some_and(|since| since.elapsed() >= OUTAGE_GRACE)
            {
                self.cancel_queued(u64::MAX, "no scheduler answers").await;
            }
            return Ok(());
        };

        if wanted == 0 {
            self.report_unserved_work().await;
        }
        let coming = self.count(|it| it.progress == Progress::Starting);
        let over_maximum = self.count(|_| true).saturating_sub(self.plan.max_workers);
        let surplus = coming.saturating_sub(wanted).max(over_maximum);
        self.surplus_since = (surplus > 0).then(|| self.surplus_since.unwrap_or_else(Instant::now));
        if self
            .surplus_since
            .is_some_and(|since| since.elapsed() >= SURPLUS_GRACE)
        {
            self.cancel_queued(surplus, "it is no longer needed").await;
        }
        let missing = wanted.saturating_sub(coming);
        for _ in 0..missing {
            if !self.may_submit() {
                break;
            }
            self.submit(wanted).await?;
        }
        Ok(())
    }

    /// Counts among the allocations that Slurm has.
    fn count(&self, is_counted: impl Fn(&Allocation) -> bool) -> u64 {
        let submitted = self
            .ledger
            .allocations
            .iter()
            .filter(|it| it.job_id.is_some());
        submitted.filter(|it| is_counted(it)).count() as u64
    }

    fn may_submit(&self) -> bool {
        let unproven = self.count(|it| it.progress < Progress::Busy);
        self.count(|_| true) < self.plan.max_workers
            && self.count(Allocation::is_queued) < self.plan.max_queued
            && self.backoff.allowed(Instant::now(), unproven) > 0
    }

    /// `None` while no scheduler answers.
    async fn ask_for_demand(&mut self) -> anyhow::Result<Option<u64>> {
        match self.plan.demand.workers_wanted(&self.client).await {
            Ok(wanted) => {
                if self.outage_since.take().is_some() {
                    tracing::info!("the scheduler answers");
                }
                Ok(Some(wanted))
            }
            Err(error) if error.is_transient() => {
                if self.outage_since.is_none() {
                    tracing::warn!("submitting nothing until the scheduler answers: {error}");
                    self.outage_since = Some(Instant::now());
                }
                Ok(None)
            }
            Err(error) => Err(error.into()),
        }
    }

    /// A forgotten flag would otherwise look like a scaler that does nothing.
    async fn report_unserved_work(&mut self) {
        let Ok(found) = self.plan.demand.unserved_work(&self.client).await else {
            return;
        };
        if let Some(notice) = found.as_ref().filter(|_| found != self.unserved_work) {
            tracing::warn!("{notice}");
        }
        self.unserved_work = found;
    }

    /// Brings the allocations up to date, and takes out those that are over. `None` if Slurm does not answer.
    async fn look_at_slurm(&mut self) -> anyhow::Result<Option<Vec<Allocation>>> {
        if self.ledger.allocations.is_empty() {
            return Ok(Some(Vec::new()));
        }
        let jobs = match slurm::own_jobs().await {
            Ok(jobs) => jobs,
            Err(error) => {
                if !std::mem::replace(&mut self.is_slurm_away, true) {
                    tracing::warn!("doing nothing until Slurm answers: {error:#}");
                }
                return Ok(None);
            }
        };
        self.is_slurm_away = false;

        let mut ended = Vec::new();
        let mut has_changed = false;
        for mut allocation in std::mem::take(&mut self.ledger.allocations) {
            let id_before = allocation.job_id;
            self.update(&mut allocation, &jobs);
            has_changed |= allocation.job_id != id_before;
            let is_over = match (&allocation.job, allocation.job_id) {
                (Some(job), _) => job.has_ended(),
                (None, Some(_)) => true,
                (None, None) => {
                    Time::now().seconds_since(allocation.submitted_at) > LOST_ANSWER_SECONDS
                }
            };
            if is_over {
                ended.push(allocation);
            } else {
                self.ledger.allocations.push(allocation);
            }
        }
        if has_changed || !ended.is_empty() {
            self.ledger.save()?;
        }
        Ok(Some(ended))
    }

    fn update(&mut self, allocation: &mut Allocation, jobs: &[SlurmJob]) {
        let status_file = self.ledger.folder.status_file(&allocation.name);
        let mut progress = allocation.progress;
        if let Some(status) = WorkerStatus::read(Path::new(&status_file)) {
            progress = status.progress;
            self.plan.demand.note_worker(status.resources);
        }
        if progress == Progress::Worked && allocation.progress != progress {
            self.backoff.note_success();
            if self.pause.take().is_some() {
                tracing::info!("a worker has finished an item, so the pause is over");
            }
        }
        allocation.progress = progress;

        let job = allocation.find_in(jobs);
        if let Some(job) = job {
            reports::report_state(allocation, job);
            allocation.job_id = Some(job.id);
            // The cancellation came too late, or did not take.
            allocation.is_cancelled &= job.state != "RUNNING" && !job.is_queued();
        }
        allocation.job = job.cloned();
    }

    fn handle_ending(&mut self, allocation: &Allocation, is_work_waiting: bool) {
        let Some(id) = allocation.job_id else {
            return self.ledger.clean_up(allocation, false);
        };
        let ending = reports::ending(id, allocation, &self.ledger.folder, is_work_waiting);
        self.ledger.clean_up(allocation, ending.is_err());
        match ending {
            Ok(message) => tracing::info!("{message}"),
            Err(message) => self.note_failure(message, allocation.round),
        }
    }

    /// Cancels the queued allocations that have old flags or can never start, since they count against the limits.
    async fn cancel_outdated_or_stuck(&mut self) {
        let submission_hash = self.plan.submission_hash();
        let is_outdated = |it: &Allocation| it.submission_hash != submission_hash;
        self.cancel(is_outdated, u64::MAX, "it was submitted with other flags")
            .await;

        let is_stuck = |it: &Allocation| it.job.as_ref().is_some_and(SlurmJob::can_never_start);
        for allocation in self.cancel(is_stuck, u64::MAX, "it can never start").await {
            let reason = allocation.job.map(|job| job.reason).unwrap_or_default();
            let message = format!("Slurm will not start such a job, and its reason is {reason}");
            self.note_failure(message, allocation.round);
        }
    }

    async fn submit(&mut self, wanted: u64) -> anyhow::Result<()> {
        let allocation = Allocation::new(self.backoff.round(), self.plan.submission_hash());
        let folder = self.ledger.folder.clone();
        let name = &allocation.name;
        let script_file = folder.script_file(name);
        let script = self
            .plan
            .script
            .text(&folder.log_file(name), &folder.status_file(name));
        folder.write(&script_file, script.as_bytes())?;
        self.ledger.allocations.push(allocation);
        self.ledger.save()?;

        match slurm::submit(&script_file, &self.plan.sbatch_arguments).await {
            Ok(id) => {
                tracing::info!("submitted job {id}; the work could use {wanted} more worker(s)");
                self.ledger
                    .allocations
                    .last_mut()
                    .expect("the new one")
                    .job_id = Some(id);
                self.ledger.save()?;
            }
            Err(error) => self.note_failure(format!("{error:#}"), self.backoff.round()),
        }
        Ok(())
    }

    async fn cancel_queued(&mut self, count: u64, reason: &str) {
        self.cancel(|_| true, count, reason).await;
    }

    /// Cancels up to `count` of the chosen allocations that are queued, and gives them. It takes the newest, which
    /// are furthest from their turn.
    async fn cancel(
        &mut self,
        is_chosen: impl Fn(&Allocation) -> bool,
        count: u64,
        reason: &str,
    ) -> Vec<Allocation> {
        let mut cancelled = Vec::new();
        let newest_first = self.ledger.allocations.iter_mut().rev();
        let chosen = newest_first.filter(|it| it.can_be_cancelled() && is_chosen(it));
        for allocation in chosen.take(count.try_into().unwrap_or(usize::MAX)) {
            let id = allocation.job_id.expect("a queued job");
            match slurm::cancel_if_queued(id).await {
                Ok(()) => {
                    tracing::info!("cancelled the queued job {id}, since {reason}");
                    allocation.is_cancelled = true;
                    cancelled.push(allocation.clone());
                }
                Err(error) => tracing::warn!("cannot cancel job {id}: {error:#}"),
            }
        }
        // Without this note, the next scaler would count a cancelled job as a failure.
        if !cancelled.is_empty()
            && let Err(error) = self.ledger.save()
        {
            tracing::warn!("{error:#}");
        }
        cancelled
    }

    fn note_failure(&mut self, message: String, round: u64) {
        let now = Instant::now();
        match self.backoff.note_failure(now, round) {
            Consequence::None => tracing::warn!("{message}"),
            Consequence::Delay(delay) => {
                tracing::warn!("{message}; trying again in {} s", delay.as_secs());
            }
            Consequence::Pause => {
                report_pause(self.plan.max_failures, &message);
                self.pause = Some((message, now));
            }
        }
    }

    fn remind_of_pause(&mut self) {
        if let Some((message, reported_at)) = &mut self.pause
            && reported_at.elapsed() >= REMINDER_PERIOD
        {
            report_pause(self.plan.max_failures, message);
            *reported_at = Instant::now();
        }
    }
}

fn report_pause(failures: u32, message: &str) {
    tracing::error!(
        "paused after {failures} failures in a row; fix the cause, and start this command again. \
         The last failure: {message}"
    );
}
