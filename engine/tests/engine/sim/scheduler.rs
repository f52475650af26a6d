//! A scheduler around the engine. As the real one, it answers a request only once all that the
//! request changed is committed, and a crash loses all that is not.

use std::{
    cell::RefCell,
    collections::{BTreeMap, BTreeSet},
};

use paceline_engine::{
    ChunkKey, Effect, Engine, JobKey, Lease, Micros, Settings, Submission, UserKey, UserLimits,
    WaiterKey, Wanted, WorkerKey, seconds,
};

use super::{
    job::Jobs,
    message::{Reply, Request, Sync},
    store::{Store, Write},
    worker::Worker,
};

/// What the scheduler is told from outside, and so need not store.
pub struct Setup<'a> {
    pub users: &'a BTreeMap<UserKey, UserLimits>,
    pub workers: &'a BTreeMap<WorkerKey, Worker>,
    pub jobs: &'a Jobs,
}

pub struct Scheduler {
    pub engine: Engine,
    /// What the store will hold after the next commit.
    pub store: Store,
    committed: Store,
    batch: Vec<(Micros, Write)>,
    /// Replies that wait for the next commit.
    replies: Vec<(WorkerKey, Reply)>,
    /// Requests that wait for work.
    pub waiters: BTreeMap<WaiterKey, (WorkerKey, Request)>,
    /// The workers that have been heard from and not lost since.
    pub present: BTreeSet<WorkerKey>,
    /// The jobs that have been told to stop and have not yet ended. A crash forgets them.
    pub stopping: BTreeSet<JobKey>,
    /// For the checks: when each job last had a true reason to leave a slot idle.
    pub idled_on_purpose: RefCell<BTreeMap<JobKey, Micros>>,
    sync_numbers: BTreeMap<WorkerKey, u64>,
}

impl Scheduler {
    /// Builds an engine from a store alone.
    pub fn load(now: Micros, store: Store, setup: &Setup<'_>) -> Self {
        let mut engine = Engine::new(Settings::default());
        for (&user, &limits) in setup.users {
            engine.set_user(user, limits);
        }
        let present: BTreeSet<_> = store.leases().map(|lease| lease.worker).collect();
        for &key in &store.workers {
            let worker = &setup.workers[&key];
            if present.contains(&key) {
                engine.add_worker(now, worker.registration(key));
            } else {
                engine.add_absent_worker(now, worker.registration(key));
            }
        }
        for key in store.live_jobs() {
            engine.add_job(now, store.load(key, &setup.jobs[&key]));
        }
        engine.tick(now);
        Self {
            engine,
            committed: store.clone(),
            store,
            batch: Vec::new(),
            replies: Vec::new(),
            waiters: BTreeMap::new(),
            present,
            stopping: BTreeSet::new(),
            idled_on_purpose: RefCell::default(),
            sync_numbers: BTreeMap::new(),
        }
    }

    pub fn uncommitted_writes(&self) -> usize {
        self.batch.len()
    }

    /// Gives what had been committed, and the requests that will never be answered.
    pub fn crash(&mut self) -> (Store, Vec<(WorkerKey, Request)>) {
        let mut unanswered: Vec<_> = std::mem::take(&mut self.waiters).into_values().collect();
        for (worker, reply) in self.replies.drain(..) {
            if let Reply::Answer { to, .. } = reply {
                unanswered.push((worker, to));
            }
        }
        (std::mem::take(&mut self.committed), unanswered)
    }

    pub fn write(&mut self, now: Micros, write: Write) {
        self.store.apply(now, write.clone());
        self.batch.push((now, write));
    }

    pub fn has_work_for_a_commit(&self) -> bool {
        !self.batch.is_empty() || !self.replies.is_empty()
    }

    /// Gives the replies that may now be sent.
    pub fn commit(&mut self) -> Vec<(WorkerKey, Reply)> {
        for (time, write) in self.batch.drain(..) {
            self.committed.apply(time, write);
        }
        std::mem::take(&mut self.replies)
    }

    /// The worker's connections have closed.
    pub fn disconnect(&mut self, worker: WorkerKey) {
        for (waiter, _) in self
            .waiters
            .extract_if(.., |_, (owner, _)| *owner == worker)
        {
            self.engine.stop_waiting(worker, waiter);
        }
    }

    pub fn handle(&mut self, now: Micros, worker: WorkerKey, request: Request) {
        if !self.store.workers.contains(&worker) {
            return;
        }
        self.present.insert(worker);
        match &request {
            Request::Heartbeat(chunks) => self.engine.heartbeat(now, worker, chunks),
            Request::Assign => match self.engine.assign(now, worker, None) {
                Some(lease) => self.answer(worker, request, vec![lease]),
                None => self.wait(now, worker, request, Wanted::AnyChunk),
            },
            Request::Submit(chunk, submission) => {
                self.submit(now, worker, *chunk, submission);
                let next = self.engine.assign(now, worker, None);
                self.answer(worker, request, Vec::from_iter(next));
            }
            Request::Sync(sync) => self.sync(now, worker, sync.clone()),
        }
    }

    /// Stores the engine's effects, answers the waiters that got work, and gives the effects.
    pub fn apply_effects(&mut self, now: Micros) -> Vec<Effect> {
        let effects = self.engine.effects(now);
        let mut served = BTreeMap::<WaiterKey, Vec<Lease>>::new();
        for effect in &effects {
            self.write(now, Write::Effect(effect.clone()));
            match effect {
                Effect::Progressed(job) => self.write_progress(now, *job),
                Effect::Leased(lease, Some(waiter)) => {
                    served.entry(*waiter).or_default().push(lease.clone())
                }
                Effect::WaitEnded(waiter) => {
                    served.entry(*waiter).or_default();
                }
                Effect::WorkerLost(worker) | Effect::WorkerGone(worker) => {
                    self.present.remove(worker);
                }
                Effect::Stop(chunk, _) => {
                    self.stopping.insert(chunk.job);
                }
                Effect::JobEnded { job, .. } => {
                    self.stopping.remove(job);
                }
                _ => {}
            }
        }
        for (waiter, leases) in served {
            let (worker, request) = self.waiters.remove(&waiter).expect("a request that waits");
            self.engine.stop_waiting(worker, waiter);
            self.answer(worker, request, leases);
        }
        effects
    }

    fn write_progress(&mut self, now: Micros, job: JobKey) {
        if let Some(progress) = self.engine.progress(job) {
            self.write(now, Write::Progress(job, progress));
        }
    }

    /// Also tries the same submit from another worker, and a second time. Neither may count.
    fn submit(&mut self, now: Micros, worker: WorkerKey, chunk: ChunkKey, submission: &Submission) {
        let stranger = WorkerKey(worker.0 ^ 1);
        assert!(
            !self.engine.submit(now, stranger, chunk, submission),
            "a foreign submit counted"
        );
        if submission.done > 0 {
            self.engine.resume(now, worker, chunk);
        }
        let is_held = self.engine.lease_of(worker, chunk).is_some();
        assert_eq!(self.engine.submit(now, worker, chunk, submission), is_held);
        if !submission.goes_on {
            assert!(
                !self.engine.submit(now, worker, chunk, submission),
                "a submit counted twice"
            );
        }
    }

    fn sync(&mut self, now: Micros, worker: WorkerKey, sync: Sync) {
        let latest = self.sync_numbers.get(&worker).copied();
        if latest > Some(sync.number) {
            return;
        }
        self.sync_numbers.insert(worker, sync.number);
        if sync.waits || sync.resend {
            self.disconnect(worker);
        }
        self.engine.heartbeat(now, worker, &sync.held);
        self.engine.set_capacity(worker, sync.capacity);
        for &(chunk, bytes) in &sync.memory_peaks {
            self.engine.note_memory_peak(now, worker, chunk, bytes);
        }
        let is_gone = |chunk: &ChunkKey| self.engine.lease_of(worker, *chunk).is_none();
        let cancel: Vec<_> = sync.held.iter().copied().filter(is_gone).collect();
        if !cancel.is_empty() {
            self.replies.push((worker, Reply::Cancel(cancel)));
        }
        for event in &sync.events {
            let seconds_ago = seconds(now - event.at) - sync.capacity.round_trip_seconds / 2.0;
            let start_of_lease = self
                .engine
                .claim_of(worker, event.chunk)
                .map(|it| it.span.start);
            match event.report.clone() {
                None => self.engine.start(now, worker, event.chunk, seconds_ago),
                Some((start, submission)) if Some(start) == start_of_lease => {
                    self.submit(
                        now,
                        worker,
                        event.chunk,
                        &Submission {
                            seconds_ago,
                            ..submission
                        },
                    );
                }
                Some(_) => {}
            }
        }
        let mut leases = Vec::new();
        if sync.resend {
            let held = self.engine.worker_view(worker).unwrap().leases;
            leases.extend(
                held.into_iter()
                    .filter(|it| !sync.held.contains(&it.chunk))
                    .cloned(),
            );
        }
        leases.extend(self.engine.fill(now, worker, &sync.free_in_seconds));
        if sync.waits && leases.is_empty() {
            self.wait(now, worker, Request::Sync(sync), Wanted::Capacity);
        } else {
            self.answer(worker, Request::Sync(sync), leases);
        }
    }

    fn wait(&mut self, now: Micros, worker: WorkerKey, request: Request, wanted: Wanted) {
        let waiter = self.engine.wait(now, worker, wanted);
        self.waiters.insert(waiter, (worker, request));
    }

    fn answer(&mut self, worker: WorkerKey, to: Request, leases: Vec<Lease>) {
        self.replies.push((worker, Reply::Answer { to, leases }));
    }
}
