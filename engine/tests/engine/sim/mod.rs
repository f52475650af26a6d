//! A world around the engine: workers, a network, a disk and a clock that jumps to the next event.

mod checks;
mod disk;
mod job;

use std::collections::{BTreeMap, BTreeSet};

pub use disk::{Disk, Past};
pub use job::{Cost, Job};
use paceline_engine::{
    ChunkKey, Effect, Engine, Fault, JobKey, Lease, Micros, Offer, Settings, Submission, UserKey,
    UserRules, WaiterKey, Why, WorkerKey, micros, seconds,
};
use paceline_protocol::Status;
use rand::{RngExt, SeedableRng, rngs::StdRng};

#[derive(Clone)]
pub struct Worker {
    pub speed: f64,
    pub slots: u32,
    pub offer: Offer,
    /// What it does with every chunk, if it is broken.
    pub fault: Option<Fault>,
    pub alive: bool,
    pub frozen_until: Micros,
    pub holds: BTreeSet<ChunkKey>,
}

impl Worker {
    pub fn new(speed: f64, slots: u32) -> Self {
        let offer = Offer {
            task_types: vec!["work".into()],
            ..Offer::default()
        };
        Self {
            speed,
            slots,
            offer,
            fault: None,
            alive: true,
            frozen_until: 0,
            holds: BTreeSet::new(),
        }
    }
}

enum Event {
    Ask(WorkerKey),
    Beat(WorkerKey),
    Deliver(WorkerKey, ChunkKey, Submission),
    Prepared(JobKey),
    Concluded(JobKey),
}

pub struct World {
    pub engine: Engine,
    pub disk: Disk,
    pub now: Micros,
    pub rng: StdRng,
    pub workers: BTreeMap<WorkerKey, Worker>,
    pub jobs: BTreeMap<JobKey, Job>,
    pub users: BTreeMap<UserKey, UserRules>,
    pub round_trip_seconds: f64,
    /// How often a reply is lost, or a submit is sent twice.
    pub network_faults: f64,
    /// Checking after every step costs time in proportion to the jobs.
    pub checks_each_step: bool,
    events: BTreeMap<(Micros, u64), Event>,
    sent: u64,
    waiters: BTreeMap<WaiterKey, WorkerKey>,
}

impl World {
    pub fn new(seed: u64) -> Self {
        Self {
            engine: Engine::new(Settings::default()),
            disk: Disk::default(),
            now: 1,
            rng: StdRng::seed_from_u64(seed),
            workers: BTreeMap::new(),
            jobs: BTreeMap::new(),
            users: BTreeMap::new(),
            round_trip_seconds: 0.002,
            network_faults: 0.0,
            checks_each_step: true,
            events: BTreeMap::new(),
            sent: 0,
            waiters: BTreeMap::new(),
        }
    }

    pub fn with_workers(speeds: &[f64]) -> Self {
        let mut world = Self::new(1);
        for &speed in speeds {
            world.add_worker(Worker::new(speed, 1));
        }
        world
    }

    pub fn add_worker(&mut self, worker: Worker) -> WorkerKey {
        let key = WorkerKey(self.workers.len() as u64);
        self.engine
            .add_worker(self.now, key, worker.slots, worker.offer.clone());
        self.disk.workers.insert(key);
        self.schedule(0.0, Event::Beat(key));
        (0..worker.slots).for_each(|_| self.schedule(0.0, Event::Ask(key)));
        self.workers.insert(key, worker);
        self.settle();
        key
    }

    pub fn add_job(&mut self, job: Job) -> JobKey {
        let key = JobKey(self.jobs.len() as u64);
        self.disk
            .create(key, (!job.needs_preparing).then_some(job.items));
        self.jobs.insert(key, job);
        self.load(key);
        self.settle();
        key
    }

    pub fn set_user(&mut self, user: u32, weight: f64, max_slots: Option<u32>) {
        self.users
            .insert(UserKey(user), UserRules { weight, max_slots });
        self.act(|engine, _| engine.set_user(UserKey(user), UserRules { weight, max_slots }));
    }

    /// Sends the engine one event.
    pub fn act(&mut self, event: impl FnOnce(&mut Engine, Micros)) {
        event(&mut self.engine, self.now);
        self.settle();
    }

    pub fn kill(&mut self, worker: WorkerKey) {
        self.workers.get_mut(&worker).unwrap().alive = false;
        for (waiter, _) in self.waiters.extract_if(.., |_, owner| *owner == worker) {
            self.engine.stop_waiting(worker, waiter);
        }
    }

    /// Builds a new engine from the disk alone.
    pub fn crash_scheduler(&mut self) {
        self.engine = Engine::new(Settings::default());
        self.events
            .retain(|_, event| !matches!(event, Event::Prepared(_) | Event::Concluded(_)));
        self.users
            .iter()
            .for_each(|(&user, &rules)| self.engine.set_user(user, rules));
        for key in &self.disk.workers {
            self.engine.add_worker(
                self.now,
                *key,
                self.workers[key].slots,
                self.workers[key].offer.clone(),
            );
        }
        for key in self.live_jobs() {
            self.load(key);
        }
        for worker in std::mem::take(&mut self.waiters).into_values() {
            self.schedule(0.0, Event::Ask(worker));
        }
        self.settle();
    }

    /// Runs what is missing of a job that failed or was canceled, if its parents allow it.
    pub fn retry(&mut self, key: JobKey) {
        let stopped = |job: &JobKey| matches!(self.status(*job), Status::Failed | Status::Canceled);
        if stopped(&key) && !self.jobs[&key].parents.iter().any(stopped) {
            self.disk.revive(key);
            self.load(key);
            self.settle();
        }
    }

    pub fn run_for(&mut self, duration_seconds: f64) {
        let end = self.now + micros(duration_seconds);
        while self.step(end) {}
        self.now = end;
    }

    /// Runs until the job ends, and gives the seconds that this took.
    pub fn run_to_end(&mut self, job: JobKey) -> f64 {
        let start = self.now;
        while !self.status(job).has_ended() {
            assert!(
                self.step(start + micros(1e5)),
                "{job:?} is stuck: {:?}",
                self.why(job)
            );
        }
        seconds(self.now - start)
    }

    pub fn status(&self, job: JobKey) -> Status {
        self.disk.jobs[&job].progress.status
    }

    pub fn why(&self, job: JobKey) -> Option<Why> {
        self.engine.why(self.now, job)
    }

    pub fn live_jobs(&self) -> Vec<JobKey> {
        self.jobs
            .keys()
            .copied()
            .filter(|&job| !self.status(job).has_ended())
            .collect()
    }

    fn load(&mut self, key: JobKey) {
        let job = self.disk.load(key, &self.jobs[&key]);
        self.engine.add_job(self.now, job);
    }

    fn schedule(&mut self, delay_seconds: f64, event: Event) {
        self.sent += 1;
        self.events
            .insert((self.now + micros(delay_seconds), self.sent), event);
    }

    fn step(&mut self, end: Micros) -> bool {
        let event_at = self
            .events
            .first_key_value()
            .map_or(Micros::MAX, |((at, _), _)| *at);
        let timer_at = self.engine.next_deadline().unwrap_or(Micros::MAX);
        if event_at.min(timer_at) > end {
            return false;
        }
        self.now = self.now.max(event_at.min(timer_at));
        if timer_at < event_at {
            self.engine.tick(self.now);
        } else if let Some((_, event)) = self.events.pop_first() {
            self.happen(event);
        }
        self.settle();
        true
    }

    fn happen(&mut self, event: Event) {
        if let Event::Ask(key) | Event::Beat(key) | Event::Deliver(key, ..) = &event {
            let Worker {
                alive,
                frozen_until,
                ..
            } = self.workers[key];
            if !alive {
                return;
            } else if frozen_until > self.now {
                return self.schedule(seconds(frozen_until - self.now) + 1e-6, event);
            }
        }
        match event {
            Event::Ask(worker) => self.ask(worker),
            Event::Beat(worker) => {
                self.engine.heartbeat(
                    self.now,
                    worker,
                    &Vec::from_iter(self.workers[&worker].holds.clone()),
                );
                self.schedule(2.0, Event::Beat(worker));
            }
            Event::Deliver(worker, chunk, submission) => self.deliver(worker, chunk, submission),
            Event::Prepared(job) => {
                self.engine
                    .prepared(self.now, job, Some(self.jobs[&job].items))
            }
            Event::Concluded(job) => self.engine.concluded(self.now, job, true),
        }
    }

    fn ask(&mut self, worker: WorkerKey) {
        if self.engine.assign(self.now, worker, None).is_none()
            && let Some(waiter) = self.engine.wait(worker, None)
        {
            self.waiters.insert(waiter, worker);
        }
    }

    fn deliver(&mut self, worker: WorkerKey, chunk: ChunkKey, submission: Submission) {
        let meddles = self.rng.random_bool(self.network_faults);
        let stranger = WorkerKey(self.rng.random_range(0..self.workers.len() as u64));
        if meddles && stranger != worker {
            assert!(
                !self
                    .engine
                    .submit(self.now, stranger, chunk, submission.clone()),
                "a foreign submit"
            );
        }
        let accepted = self
            .engine
            .submit(self.now, worker, chunk, submission.clone());
        assert_eq!(
            accepted,
            self.disk.jobs[&chunk.job]
                .leases
                .contains_key(&chunk.number)
        );
        if meddles {
            assert!(
                !self.engine.submit(self.now, worker, chunk, submission),
                "a repeated submit"
            );
        }
        self.workers.get_mut(&worker).unwrap().holds.remove(&chunk);
        self.ask(worker);
    }

    fn start(&mut self, lease: &Lease) {
        if self.rng.random_bool(self.network_faults) {
            return self.schedule(1.0, Event::Ask(lease.worker));
        }
        let worker = self.workers.get_mut(&lease.worker).unwrap();
        worker.holds.insert(lease.chunk);
        match self.jobs[&lease.chunk.job].run(lease, worker) {
            Some(submission) => {
                let delay = submission.seconds + self.round_trip_seconds;
                self.schedule(delay, Event::Deliver(lease.worker, lease.chunk, submission));
            }
            None => self.kill(lease.worker),
        }
    }

    /// Brings a chunk's delivery forward, as if its time limit had been the time that it has run.
    fn recall(&mut self, chunk: ChunkKey) {
        let Some(lease) = self.engine.find_lease(chunk).cloned() else {
            return;
        };
        let elapsed = seconds(self.now - lease.leased_at);
        let delivers = |event: &Event| matches!(event, Event::Deliver(_, key, _) if *key == chunk);
        if elapsed < lease.time_limit_seconds
            && let Some((&at, _)) = self.events.iter().find(|(_, event)| delivers(event))
            && let Some(early) = self.jobs[&chunk.job].run(
                &Lease {
                    time_limit_seconds: elapsed,
                    ..lease
                },
                &self.workers[&lease.worker],
            )
        {
            self.events.remove(&at);
            let delay = (early.seconds - elapsed).max(0.0) + self.round_trip_seconds;
            self.schedule(delay, Event::Deliver(lease.worker, chunk, early));
        }
    }

    fn settle(&mut self) {
        for effect in self.engine.effects(self.now) {
            self.disk.apply(self.now, &self.engine, &effect);
            match effect {
                Effect::Leased(lease, waiter) => {
                    waiter.map(|waiter| self.waiters.remove(&waiter));
                    checks::lease_is_allowed(self, &lease);
                    self.start(&lease);
                }
                Effect::Dismissed(waiter) => {
                    let worker = self.waiters.remove(&waiter).expect("a waiter that waits");
                    self.schedule(1.0, Event::Ask(worker));
                }
                Effect::Recalled(chunk, _) => self.recall(chunk),
                Effect::Prepare(job) => self.schedule(0.5, Event::Prepared(job)),
                Effect::Conclude(job) => self.schedule(0.0, Event::Concluded(job)),
                _ => {}
            }
        }
        if self.checks_each_step {
            checks::all(self);
        }
    }
}
