//! Choosing a slot's next chunk: first a user, then one of their jobs, then its lowest items that suit the worker.

use paceline_workload::Kind;

use crate::{
    ChunkKey, Effect, Engine, JobKey, Lease, Micros, Span, UserKey, WaiterKey, WorkerKey, job::Job,
    seconds, sizing::Size,
};

/// How many troubled spans a worker looks past before it takes fresh items.
const SPANS_TO_TRY: usize = 64;

/// Where a chunk's items come from.
#[derive(Clone, Copy)]
enum Source {
    Frontier,
    /// The returned span with this start.
    Returned(u64),
    /// The overdue chunk with this number.
    Overdue(u64),
}

/// One slot's request for work.
struct Search {
    now: Micros,
    worker: WorkerKey,
    only: Option<JobKey>,
    /// Whether there was work that another worker with the same offer might take.
    passed_over: bool,
}

impl Engine {
    /// Leases a chunk, of the job `only` if that is given, to a free slot of this worker.
    pub fn assign(
        &mut self,
        now: Micros,
        worker: WorkerKey,
        only: Option<JobKey>,
    ) -> Option<Lease> {
        self.hear_from(now, worker);
        self.serve(
            &mut Search {
                now,
                worker,
                only,
                passed_over: false,
            },
            None,
        )
    }

    /// Queues a slot that [`Engine::assign`] has just given nothing. It is answered by [`Effect::Leased`] or
    /// [`Effect::Dismissed`].
    pub fn wait(&mut self, worker: WorkerKey, only: Option<JobKey>) -> Option<WaiterKey> {
        self.recall_for(worker);
        let waiter = WaiterKey(self.next_turn());
        let (record, pool) = self.fleet.worker_and_pool(worker)?;
        record.waiters.insert(waiter);
        pool.waiters.insert(waiter, (worker, only));
        Some(waiter)
    }

    pub fn stop_waiting(&mut self, worker: WorkerKey, waiter: WaiterKey) {
        if let Some((record, pool)) = self.fleet.worker_and_pool(worker) {
            record.waiters.remove(&waiter);
            pool.waiters.remove(&waiter);
        }
    }

    pub(crate) fn serve_waiters(&mut self, now: Micros) {
        // A user's own machines get that user's work before the shared ones do.
        let waiting = self
            .fleet
            .pools
            .iter()
            .filter(|(_, pool)| !pool.waiters.is_empty());
        let mut pools: Vec<_> = waiting
            .map(|(&key, pool)| (pool.offer.assigned_users.is_empty(), key))
            .collect();
        pools.sort_unstable();
        for (_, pool) in pools {
            let mut from = WaiterKey(0);
            while let Some((&waiter, &(worker, only))) =
                self.fleet.pools[&pool].waiters.range(from..).next()
            {
                let mut search = Search {
                    now,
                    worker,
                    only,
                    passed_over: only.is_some(),
                };
                if self.serve(&mut search, Some(waiter)).is_some() {
                    self.stop_waiting(worker, waiter);
                } else if !search.passed_over {
                    break;
                }
                from = WaiterKey(waiter.0 + 1);
            }
        }
    }

    fn serve(&mut self, search: &mut Search, waiter: Option<WaiterKey>) -> Option<Lease> {
        let worker = self.fleet.workers.get(&search.worker)?;
        // Leases whose reply was lost still count until they run out, hence the room beyond its slots.
        if !worker.is_present() || worker.chunks.len() >= 2 * worker.slots as usize + 16 {
            search.passed_over = true;
            return None;
        }
        let (job, source) = match search.only {
            Some(job) => self.offer_job(search, job)?,
            None => self.choose_work(search)?,
        };
        let lease = self.lease(search.now, search.worker, job, source)?;
        self.effects.push(Effect::Leased(lease.clone(), waiter));
        Some(lease)
    }

    fn choose_work(&mut self, search: &mut Search) -> Option<(JobKey, Source)> {
        let pool = self.fleet.workers[&search.worker].pool;
        let fresh = if self.fleet.pools[&pool].offer.serves_everyone() {
            let (users, offers): (Vec<_>, Vec<_>) = (self.backlogged.iter())
                .filter_map(|&user| {
                    Some((
                        (user, self.users[&user].rules.weight),
                        self.offer(search, user)?,
                    ))
                })
                .unzip();
            let shares = &mut self.fleet.pools.get_mut(&pool)?.shares;
            shares.choose(search.now, &users).map(|index| offers[index])
        } else {
            self.take_turns(search, 0)
                .or_else(|| self.take_turns(search, 1))
        };
        fresh.or_else(|| self.straggler(search))
    }

    /// Goes round the worker's assigned users (list 0) or its steal targets (list 1).
    fn take_turns(&mut self, search: &mut Search, list: usize) -> Option<(JobKey, Source)> {
        let worker = &self.fleet.workers[&search.worker];
        let offer = &self.fleet.pools[&worker.pool].offer;
        let users = [&offer.assigned_users, &offer.steal_targets][list];
        let mut turns = (0..users.len()).map(|step| (worker.cursors[list] + step) % users.len());
        let (index, work) =
            turns.find_map(|index| Some((index, self.offer(search, users[index])?)))?;
        self.fleet.workers.get_mut(&search.worker)?.cursors[list] = index + 1;
        Some(work)
    }

    fn offer(&self, search: &mut Search, user: UserKey) -> Option<(JobKey, Source)> {
        let user = self.users.get(&user).filter(|user| !user.is_capped())?;
        let offer = &self.fleet.pools[&self.fleet.workers[&search.worker].pool].offer;
        self.foremost(search.now, user, offer, |job| self.items_for(search, job))
    }

    fn offer_job(&self, search: &mut Search, key: JobKey) -> Option<(JobKey, Source)> {
        let job = self.jobs.get(&key).filter(|job| job.is_running())?;
        let offer = &self.fleet.pools[&self.fleet.workers[&search.worker].pool].offer;
        let user = job.rules.user;
        if !offer.serves(user) || !offer.meets(&job.rules.needs) || self.users[&user].is_capped() {
            return None;
        }
        Some((
            key,
            self.items_for(search, job)
                .or_else(|| self.overdue_for(search, job))?,
        ))
    }

    fn items_for(&self, search: &mut Search, job: &Job) -> Option<Source> {
        let trip = self.fleet.workers[&search.worker]
            .round_trip_seconds
            .unwrap_or(0.0);
        let fewest = job
            .run
            .as_ref()
            .map_or(0, |run| run.fewest_items(search.worker, trip));
        let spans = job
            .run
            .iter()
            .flat_map(|run| run.returned.ready.values())
            .take(SPANS_TO_TRY);
        let sources = spans
            .filter(|span| self.may_try(search.now, search.worker, job, span))
            // A retry is never put off, since its outcome may end the job.
            .map(|span| {
                (
                    Source::Returned(span.start),
                    if span.is_clean() {
                        span.size()
                    } else {
                        u64::MAX
                    },
                )
            })
            .chain((job.fresh_items() > 0).then_some((Source::Frontier, job.fresh_items())));
        let source = (sources.clone().find(|&(_, items)| items >= fewest))
            .or_else(|| sources.max_by_key(|&(_, items)| items))
            .map(|(source, _)| source)
            .filter(|_| !job.has_benched(search.now, search.worker));
        search.passed_over |= source.is_none();
        source
    }

    fn straggler(&self, search: &mut Search) -> Option<(JobKey, Source)> {
        let offer = &self.fleet.pools[&self.fleet.workers[&search.worker].pool].offer;
        let users = self
            .backlogged
            .iter()
            .filter(|&&user| offer.serves(user))
            .map(|user| &self.users[user]);
        let lanes = users
            .filter(|user| !user.is_capped())
            .flat_map(|user| user.lanes_for(offer));
        let mut jobs = lanes.flat_map(|lane| &lane.overdue);
        jobs.find_map(|&key| Some((key, self.overdue_for(search, &self.jobs[&key])?)))
    }

    fn overdue_for(&self, search: &mut Search, job: &Job) -> Option<Source> {
        let run = job.run.as_ref()?;
        let number = run
            .overdue
            .iter()
            .find(|number| run.leases[number].lease.worker != search.worker);
        let number = number.filter(|_| !job.has_benched(search.now, search.worker));
        search.passed_over |= number.is_none();
        number.copied().map(Source::Overdue)
    }

    fn lease(
        &mut self,
        now: Micros,
        worker: WorkerKey,
        key: JobKey,
        source: Source,
    ) -> Option<Lease> {
        let Size {
            items,
            mut time_limit_seconds,
            mut rate,
        } = match self.jobs[&key].rules.shape.kind {
            Kind::Discovering => self.spread(now, worker, key),
            Kind::Items | Kind::Whole => self.size(now, worker, key),
        };
        let job = self.jobs.get_mut(&key)?;
        let span = match source {
            Source::Frontier => {
                let start = job.progress.frontier;
                job.progress.frontier += items.min(job.fresh_items());
                Span::new(start, job.progress.frontier)
            }
            Source::Returned(start) => {
                let returned = &mut job.run().returned;
                let items = items.min(returned.ready.get(&start)?.most_in_a_chunk());
                returned.take(key, start, items, &mut self.effects)?
            }
            Source::Overdue(number) => {
                let first = &job.run().leases.get(&number)?.lease;
                (time_limit_seconds, rate) = (first.time_limit_seconds, 0.0);
                first.span.clone()
            }
        };
        if job.progress.started_at.is_none() {
            job.progress.started_at = Some(now);
            let waited = seconds(now - job.waiting_since);
            let mean = &mut self.users.get_mut(&job.rules.user)?.mean_wait_seconds;
            *mean = Some(mean.map_or(waited, |mean| 0.9 * mean + 0.1 * waited));
        }
        let busy = &self.fleet.workers[&worker].busy_slots;
        let lease = Lease {
            chunk: ChunkKey {
                job: key,
                number: job.progress.chunks,
            },
            worker,
            slot: (0..)
                .zip(busy)
                .find(|(free, busy)| free != *busy)
                .map_or(busy.len() as u32, |(free, _)| free),
            span,
            time_limit_seconds,
            leased_at: now,
            repeats: if let Source::Overdue(number) = source {
                Some(number)
            } else {
                None
            },
        };
        job.progress.chunks += 1;
        self.effects.push(Effect::Progressed(key));
        self.hold(now, lease.clone(), rate);
        self.send_to_back(now, key);
        self.requeue(key);
        Some(lease)
    }
}
