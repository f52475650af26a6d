//! The clock and the network that join the simulated scheduler and its workers.

use std::collections::BTreeMap;

use paceline_engine::{
    Effect, Ending, Engine, JobKey, Micros, UserKey, UserLimits, WaitReason, WorkerKey, micros,
    seconds,
};
use paceline_protocol::Status;
use rand::{RngExt, SeedableRng, rngs::StdRng};

use super::{
    checks,
    job::{Job, Jobs},
    message::{Reply, Request},
    scheduler::{Scheduler, Setup},
    store::{Store, Write},
    worker::Worker,
};

/// Rebuilding an engine is slow, so that check runs after only one commit in this many.
const COMMITS_PER_RESTART_CHECK: u64 = 32;

enum Event {
    Request(WorkerKey, Request),
    Reply(WorkerKey, Reply),
    Commit,
    Prepared(JobKey),
    Concluded(JobKey),
}

pub struct World {
    pub now: Micros,
    pub rng: StdRng,
    pub workers: BTreeMap<WorkerKey, Worker>,
    pub jobs: Jobs,
    /// For the workers that are added from now on.
    pub round_trip_seconds: f64,
    /// How long a change waits for its commit.
    pub commit_seconds: f64,
    /// The share of answers that are lost.
    pub lost_replies: f64,
    /// Checking after every step costs time in proportion to the jobs.
    pub checks_each_step: bool,
    /// How many writes crashes have lost.
    pub lost_writes: usize,
    users: BTreeMap<UserKey, UserLimits>,
    scheduler: Scheduler,
    /// By their time, and then in the order in which they were scheduled.
    events: BTreeMap<(Micros, u64), Event>,
    scheduled_events: u64,
    is_commit_scheduled: bool,
    commits: u64,
}

impl World {
    pub fn new(seed: u64) -> Self {
        let nothing = Setup {
            users: &BTreeMap::new(),
            workers: &BTreeMap::new(),
            jobs: &Jobs::new(),
        };
        Self {
            now: 1,
            rng: StdRng::seed_from_u64(seed),
            workers: BTreeMap::new(),
            jobs: Jobs::new(),
            round_trip_seconds: 0.002,
            commit_seconds: 0.0,
            lost_replies: 0.0,
            checks_each_step: true,
            lost_writes: 0,
            users: BTreeMap::new(),
            scheduler: Scheduler::load(1, Store::default(), &nothing),
            events: BTreeMap::new(),
            scheduled_events: 0,
            is_commit_scheduled: false,
            commits: 0,
        }
    }

    /// A world with a plain worker of one slot for each speed.
    pub fn with_workers(speeds: &[f64]) -> Self {
        let mut world = Self::new(1);
        for &speed in speeds {
            world.add_worker(Worker::new(speed, 1));
        }
        world
    }

    pub fn engine(&self) -> &Engine {
        &self.scheduler.engine
    }

    pub fn store(&self) -> &Store {
        &self.scheduler.store
    }

    pub fn status(&self, job: JobKey) -> Status {
        self.store().jobs[&job].progress.status
    }

    pub fn wait_reason(&self, job: JobKey) -> Option<WaitReason> {
        self.engine().wait_reason(self.now, job)
    }

    pub fn worker(&mut self, key: WorkerKey) -> &mut Worker {
        self.workers.get_mut(&key).unwrap()
    }

    pub fn add_worker(&mut self, mut worker: Worker) -> WorkerKey {
        let key = WorkerKey(self.workers.len() as u64);
        worker.round_trip_seconds = self.round_trip_seconds;
        self.scheduler
            .engine
            .add_worker(self.now, worker.registration(key));
        self.scheduler.present.insert(key);
        self.scheduler.write(self.now, Write::AddWorker(key));
        self.workers.insert(key, worker);
        self.commit_now();
        key
    }

    pub fn add_job(&mut self, job: Job) -> JobKey {
        let key = JobKey(self.jobs.len() as u64);
        let total = (!job.needs_preparing).then_some(job.items);
        self.jobs.insert(key, job);
        self.enter(key, Write::AddJob(key, total));
        key
    }

    /// Runs what is missing of a job that failed or was canceled, if its parents allow it.
    pub fn retry(&mut self, key: JobKey) {
        let has_stopped =
            |job: &JobKey| matches!(self.status(*job), Status::Failed | Status::Canceled);
        if has_stopped(&key) && !self.jobs[&key].parents.iter().any(has_stopped) {
            self.enter(key, Write::Revive(key));
        }
    }

    pub fn set_user(&mut self, user: u32, weight: f64, max_slots: Option<u32>) {
        let limits = UserLimits { weight, max_slots };
        self.users.insert(UserKey(user), limits);
        self.act(|engine, _| engine.set_user(UserKey(user), limits));
    }

    pub fn set_paused(&mut self, job: JobKey, is_paused: bool) {
        if self.engine().progress(job).is_some() {
            self.scheduler
                .write(self.now, Write::Paused(job, is_paused));
            self.act(|engine, _| engine.set_paused(job, is_paused));
        }
    }

    /// Sends the engine one event.
    pub fn act(&mut self, event: impl FnOnce(&mut Engine, Micros)) {
        event(&mut self.scheduler.engine, self.now);
        self.apply_effects();
    }

    /// Cancels a job as its user does.
    pub fn cancel(&mut self, job: JobKey) {
        if self.engine().progress(job).is_some() {
            self.scheduler.stopping.insert(job);
            self.act(|engine, now| engine.stop(now, job, Ending::Canceled));
        }
    }

    pub fn kill(&mut self, worker: WorkerKey) {
        self.worker(worker).is_alive = false;
        self.scheduler.disconnect(worker);
    }

    /// Loses all that was not committed, and builds a new engine from all that was.
    pub fn crash_scheduler(&mut self) {
        self.lost_writes += self.scheduler.uncommitted_writes();
        let (committed, unanswered) = self.scheduler.crash();
        self.scheduler = Scheduler::load(self.now, committed, &self.setup());
        self.events
            .retain(|_, event| matches!(event, Event::Request(..) | Event::Reply(..)));
        self.is_commit_scheduled = false;
        for (worker, request) in unanswered {
            self.send_reply(worker, Reply::Failed(request));
        }
        self.apply_effects();
    }

    pub fn run_for(&mut self, duration_seconds: f64) {
        let end = self.now + micros(duration_seconds);
        while self.step(end) {}
        self.now = end;
    }

    /// Runs until the condition holds, and gives the seconds that this took.
    pub fn run_until(&mut self, holds: impl Fn(&Self) -> bool) -> f64 {
        let start = self.now;
        while !holds(self) {
            let has_stepped = self.step(start + micros(1e5));
            let reasons = self
                .store()
                .live_jobs()
                .into_iter()
                .map(|job| (job, self.wait_reason(job)));
            assert!(has_stepped, "stuck: {:?}", reasons.collect::<Vec<_>>());
        }
        seconds(self.now - start)
    }

    /// Runs until the job ends, and gives the seconds that this took.
    pub fn run_to_end(&mut self, job: JobKey) -> f64 {
        self.run_until(|world| world.status(job).has_ended())
    }

    fn setup(&self) -> Setup<'_> {
        Setup {
            users: &self.users,
            workers: &self.workers,
            jobs: &self.jobs,
        }
    }

    /// Stores a job, new or revived, and puts it in the engine.
    fn enter(&mut self, key: JobKey, write: Write) {
        self.scheduler.write(self.now, write);
        let job = self.store().load(key, &self.jobs[&key]);
        self.scheduler.engine.add_job(self.now, job);
        self.commit_now();
    }

    fn schedule(&mut self, at: Micros, event: Event) {
        self.scheduled_events += 1;
        self.events.insert((at, self.scheduled_events), event);
    }

    fn arrival_time(&self, worker: WorkerKey) -> Micros {
        self.now + micros(self.workers[&worker].round_trip_seconds / 2.0)
    }

    fn send_reply(&mut self, worker: WorkerKey, mut reply: Reply) {
        if let Reply::Answer { to, .. } = &reply
            && self.rng.random_bool(self.lost_replies)
        {
            reply = Reply::Failed(to.clone());
        }
        self.schedule(self.arrival_time(worker), Event::Reply(worker, reply));
    }

    /// Does the next thing that is due by `end`. It gives false if there is none.
    fn step(&mut self, end: Micros) -> bool {
        let event_at = self
            .events
            .first_key_value()
            .map_or(Micros::MAX, |((at, _), _)| *at);
        let timer_at = self.engine().next_deadline().unwrap_or(Micros::MAX);
        let wakeups = self
            .workers
            .iter()
            .map(|(&key, worker)| (worker.next_wakeup(), key));
        let (wakeup_at, worker) = wakeups.min().unwrap_or((Micros::MAX, WorkerKey(0)));
        let next = event_at.min(timer_at).min(wakeup_at);
        if next > end {
            return false;
        }
        self.now = self.now.max(next);
        if next == timer_at {
            self.act(Engine::tick);
        } else if next == event_at {
            let (_, event) = self.events.pop_first().unwrap();
            self.happen(event);
        } else {
            self.wake(worker);
        }
        true
    }

    fn wake(&mut self, key: WorkerKey) {
        let worker = self.workers.get_mut(&key).unwrap();
        for request in worker.wake(self.now, &self.jobs) {
            self.schedule(self.arrival_time(key), Event::Request(key, request));
        }
        self.notice_death(key);
    }

    fn happen(&mut self, event: Event) {
        match event {
            Event::Request(worker, _) | Event::Reply(worker, _)
                if !self.workers[&worker].is_alive => {}
            Event::Reply(worker, _) if self.workers[&worker].frozen_until > self.now => {
                self.schedule(self.workers[&worker].frozen_until, event);
            }
            Event::Reply(key, reply) => {
                let worker = self.workers.get_mut(&key).unwrap();
                worker.receive(self.now, reply, &self.jobs);
                self.notice_death(key);
            }
            Event::Request(worker, request) => {
                self.scheduler.handle(self.now, worker, request);
                self.apply_effects();
            }
            Event::Commit => {
                self.is_commit_scheduled = false;
                self.commit();
            }
            Event::Prepared(job) => {
                let total = self.jobs[&job].items;
                let reused = self.jobs[&job].reused.clone();
                self.act(|engine, now| engine.prepared_with_reuse(now, job, total, &reused));
            }
            Event::Concluded(job) => self.act(|engine, now| engine.concluded(now, job, true)),
        }
    }

    /// An item may have killed the worker.
    fn notice_death(&mut self, worker: WorkerKey) {
        if !self.workers[&worker].is_alive {
            self.scheduler.disconnect(worker);
        }
    }

    fn apply_effects(&mut self) {
        for effect in self.scheduler.apply_effects(self.now) {
            match effect {
                Effect::Leased(lease, _) if self.checks_each_step => {
                    checks::lease_is_allowed(self.now, &lease, &self.scheduler, &self.setup());
                }
                Effect::Recall(chunk, worker) => self.send_reply(worker, Reply::Recall(chunk)),
                Effect::Stop(chunk, worker) => self.send_reply(worker, Reply::Stop(chunk)),
                Effect::TakeBack(chunk, worker) => self.send_reply(worker, Reply::TakeBack(chunk)),
                Effect::Prepare(job) => self.schedule(self.now + micros(0.5), Event::Prepared(job)),
                Effect::Conclude(job) => self.schedule(self.now, Event::Concluded(job)),
                _ => {}
            }
        }
        if self.checks_each_step {
            checks::after_each_step(self.now, &self.scheduler, &self.setup());
        }
        if self.scheduler.has_work_for_a_commit() && !self.is_commit_scheduled {
            self.is_commit_scheduled = true;
            self.schedule(self.now + micros(self.commit_seconds), Event::Commit);
        }
    }

    /// For what a test does itself, which a crash should not undo.
    fn commit_now(&mut self) {
        self.apply_effects();
        self.commit();
    }

    fn commit(&mut self) {
        for (worker, reply) in self.scheduler.commit() {
            self.send_reply(worker, reply);
        }
        self.commits += 1;
        if self.checks_each_step && self.commits.is_multiple_of(COMMITS_PER_RESTART_CHECK) {
            checks::a_restart_would_lose_nothing(self.now, &self.scheduler, &self.setup());
        }
    }
}
