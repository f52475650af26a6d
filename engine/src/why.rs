//! Why a job is not getting on.

use crate::{
    Engine, JobKey, Micros, Needs, Offer, UserKey, WorkerKey,
    job::{Job, Phase},
    seconds,
};

#[derive(Clone, Debug, PartialEq)]
pub enum Why {
    Paused,
    ScheduledFor(Micros),
    /// It has this many parents that have not finished.
    Parents(u32),
    Preparing,
    NoAbleWorker(Lack),
    TooFewWorkers {
        present: usize,
        wanted: u32,
    },
    /// Every able worker is benched; this is one of them, and why.
    Benched(WorkerKey, String),
    /// Its user holds this many slots, which is the cap.
    SlotCap(u32),
    RetryAt(Micros),
    /// The able workers have other work, or have not asked for any.
    NoFreeSlot,
    /// It holds slots, but has finished no item for this many seconds.
    Stalled(f64),
}

/// The first of a job's needs that leaves no worker.
#[derive(Clone, Debug, PartialEq)]
pub enum Lack {
    AnyWorker,
    TaskType,
    Label(String),
    Path(String),
    /// The workers that could run it serve other users.
    User,
}

impl Engine {
    /// `None` while the job runs well, and for a job that is not in the engine.
    pub fn why(&self, now: Micros, key: JobKey) -> Option<Why> {
        let job = self.jobs.get(&key)?;
        match job.phase {
            Phase::Concluding => None,
            _ if job.paused => Some(Why::Paused),
            Phase::Scheduled => Some(Why::ScheduledFor(job.rules.execute_after)),
            Phase::Deferred => Some(Why::Parents(job.parents_left)),
            Phase::Preparing => Some(Why::Preparing),
            Phase::Held => {
                let present = self.fleet.able_workers(job.rules.user, &job.rules.needs);
                let lack = self
                    .lack(job.rules.user, &job.rules.needs)
                    .filter(|lack| *lack != Lack::AnyWorker);
                Some(lack.map_or(
                    Why::TooFewWorkers {
                        present,
                        wanted: job.rules.min_workers,
                    },
                    Why::NoAbleWorker,
                ))
            }
            Phase::Active if job.running_chunks() == 0 => Some(self.why_idle(now, job)),
            Phase::Active => {
                let quiet = seconds(now - job.run.as_ref()?.progressed_at);
                (quiet >= self.settings.stall_seconds).then_some(Why::Stalled(quiet))
            }
        }
    }

    /// One job of each queue that no worker who is present may serve.
    pub fn unserved_jobs(&self) -> Vec<JobKey> {
        let lanes = self
            .backlogged
            .iter()
            .flat_map(|&user| self.users[&user].lanes.iter().map(move |l| (user, l)));
        let unserved =
            lanes.filter(|(user, (needs, _))| self.fleet.able_pools(*user, needs).next().is_none());
        unserved
            .filter_map(|(_, (_, lane))| lane.ready.first().map(|&(.., key)| key))
            .collect()
    }

    fn why_idle(&self, now: Micros, job: &Job) -> Why {
        let (user, needs) = (&self.users[&job.rules.user], &job.rules.needs);
        if let Some(lack) = self.lack(job.rules.user, needs) {
            return Why::NoAbleWorker(lack);
        }
        if let Some(run) = &job.run {
            let able = || {
                self.fleet
                    .able_pools(job.rules.user, needs)
                    .flat_map(|pool| &pool.present)
            };
            if let Some(worker) = able()
                .next()
                .filter(|_| able().all(|&w| job.has_benched(now, w)))
            {
                return Why::Benched(*worker, run.standings[worker].reason.clone());
            }
            let retries = run.returned.delayed.values().map(|span| span.not_before);
            if let Some(time) = retries.min().filter(|_| !job.has_ready_items()) {
                return Why::RetryAt(time);
            }
        }
        user.rules
            .max_slots
            .filter(|_| user.is_capped())
            .map_or(Why::NoFreeSlot, Why::SlotCap)
    }

    fn lack(&self, user: UserKey, needs: &Needs) -> Option<Lack> {
        let pools = self
            .fleet
            .pools
            .values()
            .filter(|pool| !pool.present.is_empty());
        let mut offers: Vec<&Offer> = pools.map(|pool| &pool.offer).collect();
        let mut leaves_none = |keeps: &dyn Fn(&Offer) -> bool| {
            offers.retain(|offer| keeps(offer));
            offers.is_empty()
        };
        if leaves_none(&|_| true) {
            Some(Lack::AnyWorker)
        } else if leaves_none(&|offer| offer.task_types.contains(&needs.task_type)) {
            Some(Lack::TaskType)
        } else if let Some(label) = needs
            .labels
            .iter()
            .find(|&l| leaves_none(&|o| o.labels.contains(l)))
        {
            Some(Lack::Label(label.clone()))
        } else if let Some(path) = needs
            .paths
            .iter()
            .find(|path| leaves_none(&|offer| offer.covers(path)))
        {
            Some(Lack::Path(path.clone()))
        } else {
            leaves_none(&|offer| offer.serves(user)).then_some(Lack::User)
        }
    }
}
