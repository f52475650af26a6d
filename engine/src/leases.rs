//! A lease from its start to its end: heartbeats, submits, expiry, and counting each item once.

use paceline_protocol::Outcome;

use crate::{
    ChunkKey, Effect, Engine, Micros, Span, WorkerKey, micros, recall::expected_end, seconds,
    timers::Timer,
};

/// A worker's hold on a chunk.
#[derive(Clone, Debug, PartialEq)]
pub struct Lease {
    pub chunk: ChunkKey,
    pub worker: WorkerKey,
    /// The lowest of the worker's slots that was free.
    pub slot: u32,
    pub span: Span,
    pub time_limit_seconds: f64,
    pub leased_at: Micros,
    /// The number of the overdue chunk that this one repeats.
    pub repeats: Option<u64>,
}

/// What a worker says of a chunk.
#[derive(Clone, Debug, Default)]
pub struct Submission {
    /// At most the chunk's size, and less if there is a fault.
    pub done: u64,
    pub seconds: f64,
    pub fault: Option<Fault>,
    /// Items to add at the job's end.
    pub discovered: u64,
}

#[derive(Clone, Debug)]
pub enum Fault {
    /// The items failed.
    Item,
    /// The worker cannot run the job, for this reason.
    Worker(String),
}

pub(crate) struct Held {
    pub lease: Lease,
    /// The other lease of the same items. Whichever delivers first counts.
    twin: Option<u64>,
    expires_at: Micros,
    /// The expected items a second; 0 if unknown.
    pub rate: f64,
}

impl Engine {
    /// The lease, if this worker holds it now.
    pub fn lease_of(&self, worker: WorkerKey, chunk: ChunkKey) -> Option<&Lease> {
        self.find_lease(chunk)
            .filter(|lease| lease.worker == worker)
    }

    pub fn find_lease(&self, chunk: ChunkKey) -> Option<&Lease> {
        Some(
            &self
                .jobs
                .get(&chunk.job)?
                .run
                .as_ref()?
                .leases
                .get(&chunk.number)?
                .lease,
        )
    }

    /// Renews the leases that the worker names. It should drop any that [`Engine::lease_of`] does not find.
    pub fn heartbeat(&mut self, now: Micros, worker: WorkerKey, chunks: &[ChunkKey]) {
        self.hear_from(now, worker);
        if let Some(record) = self.fleet.workers.get_mut(&worker) {
            record.beats_when_idle |= chunks.is_empty();
        }
        let expires_at = now + self.lease_micros();
        for &chunk in chunks {
            if let Some(held) = self
                .held_mut(chunk)
                .filter(|held| held.lease.worker == worker)
            {
                held.expires_at = expires_at;
            }
        }
    }

    /// Counts a chunk's finished items and takes back the rest. It returns false, and changes nothing,
    /// unless this worker holds the chunk and the submission is possible.
    pub fn submit(
        &mut self,
        now: Micros,
        worker: WorkerKey,
        chunk: ChunkKey,
        submission: Submission,
    ) -> bool {
        let Submission {
            done,
            seconds,
            fault,
            discovered,
        } = submission;
        let Some(size) = self.lease_of(worker, chunk).map(|lease| lease.span.size()) else {
            return false;
        };
        let outcome = match &fault {
            None if done == size => Outcome::Finished,
            _ if done >= size => return false,
            None => Outcome::Partial,
            Some(Fault::Item) => Outcome::Failed,
            Some(Fault::Worker(_)) => Outcome::Declined,
        };
        self.hear_from(now, worker);
        let Some(Held {
            lease, mut twin, ..
        }) = self.release(now, chunk, outcome, done)
        else {
            return false;
        };
        if done > 0 {
            if let Some(number) = twin.take() {
                self.release(now, ChunkKey { number, ..chunk }, Outcome::Superseded, 0);
            }
            self.count(now, &lease, done, discovered);
            self.measure(now, &lease, done, seconds);
        }
        self.judge_worker(now, &lease, done, fault.as_ref());
        if twin.is_none() && done < size {
            let rest = lease.span.part(lease.span.start + done, lease.span.end);
            match fault {
                Some(Fault::Item) => self.take_back_failed(now, &lease, rest),
                _ => self.take_back(chunk, rest),
            }
        }
        self.review(now, chunk.job);
        true
    }

    /// Gives every lease and worker a full term, after a time in which the scheduler could not listen.
    pub fn renew_all(&mut self, now: Micros) {
        let expires_at = now + self.lease_micros();
        let mut chunks = Vec::new();
        for worker in self
            .fleet
            .workers
            .values_mut()
            .filter(|worker| !worker.lost)
        {
            worker.last_seen = now;
            chunks.extend(&worker.chunks);
        }
        for chunk in chunks {
            if let Some(held) = self.held_mut(chunk) {
                held.expires_at = expires_at;
            }
        }
    }

    pub(crate) fn hold(&mut self, now: Micros, lease: Lease, rate: f64) {
        let (chunk, expires_at) = (lease.chunk, now + self.lease_micros());
        let Some(job) = self.jobs.get_mut(&chunk.job) else {
            return;
        };
        let Some(user) = self.users.get_mut(&job.rules.user) else {
            return;
        };
        let Some((worker, pool)) = self.fleet.worker_and_pool(lease.worker) else {
            return;
        };
        user.running += 1;
        pool.shares.start(now, job.rules.user, user.rules.weight);
        worker.last_seen = now;
        worker.chunks.insert(chunk);
        worker.busy_slots.insert(lease.slot);
        worker.suspects += u32::from(lease.span.history.is_suspect());

        self.timers.insert((expires_at, Timer::Lease(chunk)));
        if job.rules.shape.speculate {
            let limit = lease.time_limit_seconds;
            let slack = (limit / 2.0)
                .max(4.0 * worker.round_trip_seconds.unwrap_or(0.0))
                .max(0.5);
            self.timers
                .insert((now + micros(limit + slack), Timer::Overdue(chunk)));
        }

        let run = job.run();
        if run.leases.is_empty() {
            run.progressed_at = now;
        }
        let twin = lease.repeats.and_then(|number| {
            run.leases.get_mut(&number)?.twin = Some(chunk.number);
            run.overdue.remove(&number);
            Some(number)
        });
        run.crew.start(&lease, rate);
        run.by_end
            .extend(expected_end(&lease, rate).map(|end| (end, chunk.number)));
        run.leases.insert(
            chunk.number,
            Held {
                lease,
                twin,
                expires_at,
                rate,
            },
        );
    }

    /// Ends a lease that delivered nothing, through no fault of its items.
    pub(crate) fn give_up(&mut self, now: Micros, chunk: ChunkKey, outcome: Outcome) {
        if let Some(Held {
            lease, twin: None, ..
        }) = self.release(now, chunk, outcome, 0)
        {
            self.take_back(chunk, lease.span);
        }
    }

    pub(crate) fn take_back(&mut self, from: ChunkKey, span: Span) {
        let Some(job) = self.jobs.get_mut(&from.job).filter(|_| span.size() > 0) else {
            return;
        };
        if span.not_before != 0 {
            self.timers
                .insert((span.not_before, Timer::Retry(from.job, span.start)));
        }
        let returned = &mut job.run.get_or_insert_default().returned;
        returned.put(
            from.job,
            span,
            &mut job.progress.frontier,
            &mut self.effects,
        );
        self.effects.push(Effect::Progressed(from.job));
        self.wake = true;
    }

    pub(crate) fn lease_timer(&mut self, now: Micros, chunk: ChunkKey) {
        let Some(expires_at) = self.held_mut(chunk).map(|held| held.expires_at) else {
            return;
        };
        if expires_at > now {
            self.timers.insert((expires_at, Timer::Lease(chunk)));
            return;
        }
        if let Some(Held {
            lease, twin: None, ..
        }) = self.release(now, chunk, Outcome::Lost, 0)
        {
            self.take_back_lost(&lease);
        }
        self.review(now, chunk.job);
    }

    pub(crate) fn overdue_timer(&mut self, now: Micros, chunk: ChunkKey) {
        let Some(run) = self
            .jobs
            .get_mut(&chunk.job)
            .and_then(|job| job.run.as_mut())
        else {
            return;
        };
        match run.leases.get(&chunk.number) {
            Some(Held { twin: None, .. }) => {
                run.overdue.insert(chunk.number);
                self.requeue(chunk.job);
                self.wake = true;
            }
            // The twin may yet be lost, which leaves this one alone and overdue.
            Some(_) => drop(
                self.timers
                    .insert((now + self.lease_micros(), Timer::Overdue(chunk))),
            ),
            None => {}
        }
    }

    fn count(&mut self, now: Micros, lease: &Lease, done: u64, discovered: u64) {
        let Some(job) = self.jobs.get_mut(&lease.chunk.job) else {
            return;
        };
        job.progress.done += done;
        job.progress.total = job.progress.total.map(|total| total + discovered);
        job.run().progressed_at = now;
        self.effects.push(Effect::Progressed(lease.chunk.job));
        self.wake |= discovered > 0;
    }

    fn release(
        &mut self,
        now: Micros,
        chunk: ChunkKey,
        outcome: Outcome,
        done: u64,
    ) -> Option<Held> {
        let job = self.jobs.get_mut(&chunk.job)?;
        let run = job.run.as_mut()?;
        let held = run.leases.remove(&chunk.number)?;
        run.overdue.remove(&chunk.number);
        expected_end(&held.lease, held.rate).map(|end| run.by_end.remove(&(end, chunk.number)));
        run.crew.stop(&held, run.leases.is_empty());
        if let Some(twin) = held.twin.and_then(|number| run.leases.get_mut(&number)) {
            twin.twin = None;
        }
        self.effects.push(Effect::Settled {
            chunk,
            worker: held.lease.worker,
            outcome,
            done,
        });

        let user = self.users.get_mut(&job.rules.user)?;
        let (worker, pool) = self.fleet.worker_and_pool(held.lease.worker)?;
        let suspect = held.lease.span.history.is_suspect();
        let was_full = worker.chunks.len() > worker.slots as usize;
        self.wake |= user.is_capped() || suspect || was_full;
        user.running -= 1;
        user.slot_seconds += seconds(now - held.lease.leased_at).max(0.0);
        pool.shares.stop(now, job.rules.user);
        worker.chunks.remove(&chunk);
        worker.busy_slots.remove(&held.lease.slot);
        worker.suspects -= u32::from(suspect);
        Some(held)
    }

    fn held_mut(&mut self, chunk: ChunkKey) -> Option<&mut Held> {
        self.jobs
            .get_mut(&chunk.job)?
            .run
            .as_mut()?
            .leases
            .get_mut(&chunk.number)
    }
}
