//! A job's way from submission to its end.

use paceline_protocol::{Outcome, Status};

use crate::{
    Effect, Ending, Engine, JobKey, Micros, NewJob,
    job::{Job, Phase},
    timers::Timer,
};

impl Engine {
    pub fn add_job(&mut self, now: Micros, new: NewJob) {
        let NewJob {
            key,
            mut rules,
            progress,
            parents,
            spans,
            leases,
        } = new;
        rules.needs = self
            .users
            .entry(rules.user)
            .or_default()
            .admit(&rules, progress.status);
        self.dependants
            .extend(parents.iter().map(|&parent| (parent, key)));
        let mut job = Job {
            rules,
            progress,
            phase: Phase::Scheduled,
            paused: progress.status == Status::Paused,
            parents_left: parents.len() as u32,
            turn: 0,
            waiting_since: now,
            run: None,
        };
        for span in spans {
            if span.not_before != 0 {
                self.timers
                    .insert((span.not_before, Timer::Retry(key, span.start)));
            }
            job.run().returned.insert(span);
        }
        self.jobs.insert(key, Box::new(job));
        for lease in leases {
            self.hold(now, lease, 0.0);
        }
        self.advance(now, key);
    }

    /// Answers [`Effect::Prepare`] with the item count, or with `None` if the job cannot run.
    pub fn prepared(&mut self, now: Micros, key: JobKey, total: Option<u64>) {
        let Some(job) = self
            .jobs
            .get_mut(&key)
            .filter(|job| job.phase == Phase::Preparing)
        else {
            return;
        };
        if total.is_none() {
            return self.end(now, key, Ending::Failed);
        }
        job.progress.total = total;
        self.effects.push(Effect::Progressed(key));
        self.advance(now, key);
    }

    /// Answers [`Effect::Conclude`].
    pub fn concluded(&mut self, now: Micros, key: JobKey, has_result: bool) {
        if let Some(job) = self
            .jobs
            .get(&key)
            .filter(|job| job.phase == Phase::Concluding)
        {
            let finished = has_result && job.progress.failed == 0;
            self.end(
                now,
                key,
                if finished {
                    Ending::Finished
                } else {
                    Ending::Failed
                },
            );
        }
    }

    /// A paused job gets no new chunks. Those that it has run to their end.
    pub fn set_paused(&mut self, key: JobKey, paused: bool) {
        if let Some(job) = self.jobs.get_mut(&key) {
            job.paused = paused;
            self.requeue(key);
        }
    }

    /// Ends a job, and with it every job that can now never run.
    pub fn end(&mut self, now: Micros, key: JobKey, ending: Ending) {
        let mut endings = vec![(key, ending)];
        while let Some((key, ending)) = endings.pop() {
            let Some(status) = self.remove_job(now, key, ending) else {
                continue;
            };
            let edges = self
                .dependants
                .extract_if((key, JobKey(0))..=(key, JobKey(u64::MAX)), |_| true);
            let dependants: Vec<_> = edges.map(|(_, child)| child).collect();
            match status {
                Status::Finished => dependants
                    .into_iter()
                    .for_each(|child| self.parent_finished(now, child)),
                Status::Failed => {
                    endings.extend(dependants.iter().map(|&c| (c, Ending::ParentFailed(key))))
                }
                _ => endings.extend(dependants.iter().map(|&c| (c, Ending::ParentCanceled(key)))),
            }
        }
    }

    /// Moves a job that has not begun to run past every gate that is open.
    pub(crate) fn advance(&mut self, now: Micros, key: JobKey) {
        let turn = self.next_turn();
        let Some(job) = self.jobs.get_mut(&key) else {
            return;
        };
        let gated = job.progress.chunks == 0;
        job.phase = if gated && job.rules.execute_after > now {
            self.timers
                .insert((job.rules.execute_after, Timer::Start(key)));
            Phase::Scheduled
        } else if job.parents_left > 0 {
            Phase::Deferred
        } else if job.progress.total.is_none() {
            self.effects.push(Effect::Prepare(key));
            Phase::Preparing
        } else if gated && !job.is_spent() && !self.fleet.has_min_workers(&job.rules) {
            Phase::Held
        } else {
            (job.turn, job.waiting_since) = (turn, now);
            Phase::Active
        };
        self.review(now, key);
    }

    /// Concludes the job if nothing more of it will run, and puts it in the queues where it belongs.
    pub(crate) fn review(&mut self, now: Micros, key: JobKey) {
        let Some(job) = self.jobs.get_mut(&key) else {
            return;
        };
        if job.phase == Phase::Active && job.is_spent() {
            job.phase = Phase::Concluding;
            self.cancel_leases(now, key);
            self.effects.push(Effect::Conclude(key));
        }
        self.requeue(key);
    }

    fn parent_finished(&mut self, now: Micros, key: JobKey) {
        let Some(job) = self.jobs.get_mut(&key) else {
            return;
        };
        job.parents_left -= 1;
        if job.phase == Phase::Deferred {
            self.advance(now, key);
        }
    }

    fn cancel_leases(&mut self, now: Micros, key: JobKey) {
        let runs = self.jobs.get(&key).and_then(|job| job.run.as_ref());
        let chunks: Vec<_> = runs
            .iter()
            .flat_map(|run| run.leases.values())
            .map(|h| h.lease.chunk)
            .collect();
        for chunk in chunks {
            self.give_up(now, chunk, Outcome::Canceled);
        }
    }

    fn remove_job(&mut self, now: Micros, key: JobKey, ending: Ending) -> Option<Status> {
        self.jobs.get_mut(&key)?.phase = Phase::Concluding;
        self.cancel_leases(now, key);
        self.requeue(key);
        let Job {
            rules,
            mut progress,
            ..
        } = *self.jobs.remove(&key)?;
        self.timers
            .remove(&(rules.execute_after, Timer::Start(key)));
        self.users
            .get_mut(&rules.user)?
            .dismiss(&rules, progress.status);
        progress.status = match ending {
            Ending::Finished => Status::Finished,
            Ending::Failed | Ending::ParentFailed(_) => Status::Failed,
            Ending::Canceled | Ending::ParentCanceled(_) => Status::Canceled,
        };
        self.effects.push(Effect::Ended {
            job: key,
            user: rules.user,
            progress,
            ending,
        });
        Some(progress.status)
    }
}
