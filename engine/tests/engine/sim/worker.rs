//! A simulated worker, which uses either the plain routes or a dispatcher.

use std::collections::{BTreeMap, BTreeSet};

use paceline_engine::{
    Capacity, ChunkKey, Fault, JobKey, Lease, MachineKey, Micros, NewWorker, Profile, Submission,
    WorkerKey, micros, seconds,
};
use paceline_protocol::{Gpus, MemoryShortage, Resources, SYNC_CAPABILITY};

use super::{
    dispatcher::{Busy, Dispatcher},
    job::{Jobs, Machine},
    message::{Event, Reply, Request},
    timing::Forecast,
};

const HEARTBEAT_SECONDS: f64 = 2.0;
/// How long a recalled chunk waits for its running item before it reports on the others.
const RECALL_PATIENCE_SECONDS: f64 = 0.25;

#[derive(Clone)]
pub struct Worker {
    pub machine: Machine,
    pub slots: u32,
    /// In bytes; 0 for a worker that does not say.
    pub memory: u64,
    /// How much of that other programs use.
    pub unusable_memory: u64,
    pub gpus: u32,
    pub profile: Profile,
    pub is_alive: bool,
    pub frozen_until: Micros,
    pub(super) round_trip_seconds: f64,
    running: BTreeMap<ChunkKey, Running>,
    /// The jobs that it has had a warm-up for.
    warm_jobs: BTreeSet<JobKey>,
    /// `None` for a worker that uses the plain routes.
    dispatcher: Option<Dispatcher>,
    /// With the plain routes: requests to send, each with its time.
    planned: Vec<(Micros, Request)>,
    /// With the plain routes: the chunks whose submits have not been answered.
    submitting: BTreeSet<ChunkKey>,
    heartbeat_at: Micros,
}

#[derive(Clone)]
struct Running {
    lease: Lease,
    began: Micros,
    memory: u64,
    forecast: Option<Forecast>,
    /// What it will report before it ends, and when.
    early: Option<(Micros, Submission)>,
    ends_at: Micros,
    last: Submission,
}

impl Worker {
    /// A worker that uses the plain routes.
    pub fn new(speed: f64, slots: u32) -> Self {
        let profile = Profile {
            task_types: vec!["work".into()],
            ..Profile::default()
        };
        Self {
            machine: Machine {
                name: None,
                speed,
                fault: None,
            },
            slots,
            memory: 0,
            unusable_memory: 0,
            gpus: 0,
            profile,
            is_alive: true,
            frozen_until: 0,
            round_trip_seconds: 0.0,
            running: BTreeMap::new(),
            warm_jobs: BTreeSet::new(),
            dispatcher: None,
            planned: vec![(0, Request::Assign); slots as usize],
            submitting: BTreeSet::new(),
            heartbeat_at: 0,
        }
    }

    pub fn with_dispatcher(mut self) -> Self {
        self.dispatcher = Some(Dispatcher::default());
        self.profile.capabilities.push(SYNC_CAPABILITY.into());
        self.planned.clear();
        self.heartbeat_at = Micros::MAX;
        self
    }

    /// A dispatcher that spaces its requests as it would in a large fleet.
    pub fn with_request_interval(self, seconds: f64) -> Self {
        let mut worker = self.with_dispatcher();
        let dispatcher = worker.dispatcher.as_mut().unwrap();
        dispatcher.forecaster.set_request_interval(seconds);
        worker
    }

    pub fn broken(mut self, fault: Fault) -> Self {
        self.machine.fault = Some(fault);
        self
    }

    pub fn named(mut self, name: &'static str) -> Self {
        self.machine.name = Some(name);
        self
    }

    pub fn registration(&self, key: WorkerKey) -> NewWorker {
        let name = self.machine.name;
        NewWorker {
            key,
            machine: name.map_or(MachineKey(key.0), MachineKey::of_name),
            resources: self.resources(),
            profile: self.profile.clone(),
        }
    }

    pub fn resources(&self) -> Resources {
        Resources {
            cpus: self.slots,
            memory: self.memory,
            gpus: Gpus::whole(self.gpus),
        }
    }

    /// When it next does something by itself.
    pub(super) fn next_wakeup(&self) -> Micros {
        if !self.is_alive {
            return Micros::MAX;
        }
        let mut times = vec![self.heartbeat_at];
        times.extend(self.planned.iter().map(|(at, _)| *at));
        for running in self.running.values() {
            times.push(
                running
                    .early
                    .as_ref()
                    .map_or(running.ends_at, |(at, _)| *at),
            );
        }
        if let Some(dispatcher) = &self.dispatcher {
            times.push(dispatcher.next_wakeup(&self.busy()));
        }
        times
            .into_iter()
            .fold(Micros::MAX, Micros::min)
            .max(self.frozen_until)
    }

    /// Does all that is due, and gives the requests to send.
    pub(super) fn wake(&mut self, now: Micros, jobs: &Jobs) -> Vec<Request> {
        self.report_early(now);
        let ended: Vec<_> = self
            .running
            .extract_if(.., |_, it| it.ends_at <= now)
            .collect();
        for (_, running) in ended {
            self.report_end(now, running);
        }
        self.start_queued(now, jobs);
        if !self.is_alive {
            return Vec::new();
        }

        let busy = self.busy();
        let mut resources = self.resources();
        resources.memory -= self.unusable_memory;
        if let Some(dispatcher) = &mut self.dispatcher {
            let capacity = Capacity {
                resources,
                round_trip_seconds: self.round_trip_seconds,
            };
            let running = self.running.iter();
            let running = running.map(|(&chunk, it)| (chunk, it.memory)).collect();
            let requests = dispatcher.requests(now, running, &busy, capacity);
            return requests.into_iter().map(Request::Sync).collect();
        }
        if self.heartbeat_at <= now {
            self.heartbeat_at = now + micros(HEARTBEAT_SECONDS);
            let held = self.running.keys().chain(&self.submitting).copied();
            self.planned.push((now, Request::Heartbeat(held.collect())));
        }
        let due = self.planned.extract_if(.., |(at, _)| *at <= now);
        due.map(|(_, request)| request).collect()
    }

    pub(super) fn receive(&mut self, now: Micros, reply: Reply, jobs: &Jobs) {
        match reply {
            Reply::Answer {
                to: Request::Sync(request),
                leases,
            } => {
                let dispatcher = self.dispatcher.as_mut().unwrap();
                if dispatcher.answered(now, &request) {
                    dispatcher.queue.extend(leases);
                    self.start_queued(now, jobs);
                }
            }
            Reply::Answer { to, mut leases } => {
                let mut pause = micros(1.0);
                if let Request::Submit(chunk, _) = to {
                    self.submitting.remove(&chunk);
                    pause = 0;
                }
                match leases.pop() {
                    Some(lease) => self.start(now, lease, jobs),
                    None => self.planned.push((now + pause, Request::Assign)),
                }
            }
            Reply::Failed(Request::Sync(request)) => {
                self.dispatcher.as_mut().unwrap().failed(now, &request)
            }
            Reply::Failed(request) => self.planned.push((now + micros(0.1), request)),
            Reply::Cancel(chunks) => {
                let queue = &mut self.dispatcher.as_mut().unwrap().queue;
                queue.retain(|lease| !chunks.contains(&lease.chunk));
                self.running.retain(|chunk, _| !chunks.contains(chunk));
                self.start_queued(now, jobs);
            }
            Reply::Recall(chunk) => self.recall(now, chunk, jobs),
            Reply::Stop(chunk) => self.stop(now, chunk, jobs),
            Reply::TakeBack(chunk) => self.give_back(now, chunk),
        }
    }

    fn busy(&self) -> Vec<Busy> {
        let busy = self.running.values().filter_map(|running| {
            Some(Busy {
                chunk: running.lease.chunk,
                began: running.began,
                forecast: running.forecast?,
            })
        });
        busy.collect()
    }

    fn forecast(&self, lease: &Lease) -> Option<Forecast> {
        let forecaster = &self.dispatcher.as_ref()?.forecaster;
        Some(forecaster.forecast(lease.expected_seconds?, self.round_trip_seconds))
    }

    fn start_queued(&mut self, now: Micros, jobs: &Jobs) {
        while let Some(dispatcher) = &mut self.dispatcher {
            let used: u32 = self.running.values().map(|it| it.lease.weight.cpus).sum();
            let fits = |lease: &mut Lease| used + lease.weight.cpus <= self.slots;
            let Some(lease) = dispatcher.queue.pop_front_if(fits) else {
                return;
            };
            if lease.is_reserved() {
                let started = Event {
                    chunk: lease.chunk,
                    at: now,
                    report: None,
                };
                let expected_seconds = lease.expected_seconds.unwrap_or(0.0);
                let may_wait_seconds = dispatcher.forecaster.combining_time(expected_seconds);
                dispatcher.record(started, may_wait_seconds);
            }
            self.start(now, lease, jobs);
        }
    }

    fn start(&mut self, now: Micros, lease: Lease, jobs: &Jobs) {
        let job = &jobs[&lease.chunk.job];
        let Some(mut whole) = job.run(&lease, lease.time_limit_seconds, &self.machine) else {
            self.is_alive = false;
            return;
        };
        if let Some(seconds) = job.warm_up_seconds
            && self.warm_jobs.insert(lease.chunk.job)
        {
            whole.seconds += seconds;
            whole.is_warm_up = true;
        }
        let mut memory = job.memory_of(&lease);
        if let Some(shortage) = self.shortage(memory) {
            memory = 0;
            whole = Submission {
                seconds: 0.05,
                fault: Some(Fault::Memory(shortage)),
                ..Submission::default()
            };
        }
        let mut running = Running {
            memory,
            forecast: self.forecast(&lease),
            lease,
            began: now,
            early: None,
            ends_at: now + micros(job.fetch_seconds + whole.seconds),
            last: whole,
        };
        if self.dispatcher.is_some()
            && running.last.seconds > running.lease.time_limit_seconds
            && let Some([early, last]) =
                job.split_off_slow_item(&running.lease, &running.last, &self.machine)
        {
            let after_seconds = running.lease.time_limit_seconds.max(early.seconds + 1.0);
            running.early = Some((now + micros(after_seconds), early));
            running.last = last;
        }
        let earlier = self.running.insert(running.lease.chunk, running);
        assert!(earlier.is_none(), "a chunk was delivered twice");
    }

    /// Why a chunk that needs this much memory is stopped as it starts, if it is.
    fn shortage(&self, needed: u64) -> Option<MemoryShortage> {
        let free = self
            .memory
            .checked_sub(self.running.values().map(|it| it.memory).sum())?;
        (self.memory > 0 && needed > free).then_some(MemoryShortage {
            peak_bytes: free + 1,
            is_too_large: free == self.memory,
        })
    }

    fn report_early(&mut self, now: Micros) {
        for running in self.running.values_mut() {
            if let Some((_, early)) = running.early.take_if(|(at, _)| *at <= now) {
                let start = running.lease.span.start;
                running.lease.span.start += early.done;
                running.lease.is_narrowed = true;
                running.forecast = None;
                let event = Event {
                    chunk: running.lease.chunk,
                    at: now,
                    report: Some((start, early)),
                };
                self.dispatcher.as_mut().unwrap().record(event, 0.0);
            }
        }
    }

    fn report_end(&mut self, now: Micros, running: Running) {
        let chunk = running.lease.chunk;
        let Some(dispatcher) = &mut self.dispatcher else {
            self.submitting.insert(chunk);
            return self
                .planned
                .push((now, Request::Submit(chunk, running.last)));
        };
        let is_complete = running.last.done == running.lease.span.size();
        if is_complete && let Some(expected) = running.lease.expected_seconds {
            dispatcher.forecaster.note(expected, running.last.seconds);
        }
        let next = dispatcher
            .queue
            .front()
            .filter(|next| is_complete && next.chunk.job == chunk.job);
        let next_seconds = next.and_then(|next| next.expected_seconds).unwrap_or(0.0);
        let shorter_seconds = running.last.seconds.min(next_seconds);
        let may_wait_seconds = dispatcher.forecaster.combining_time(shorter_seconds);
        let report = Some((running.lease.span.start, running.last));
        dispatcher.record(
            Event {
                chunk,
                at: now,
                report,
            },
            may_wait_seconds,
        );
    }

    /// Brings a chunk's end forward, as if its time limit were the time that it has run.
    fn recall(&mut self, now: Micros, chunk: ChunkKey, jobs: &Jobs) {
        let Some(running) = self.running.get_mut(&chunk) else {
            return;
        };
        let elapsed = seconds(now - running.began);
        let was_stopped = matches!(running.last.fault, Some(Fault::Memory(_)));
        if elapsed >= running.lease.time_limit_seconds || was_stopped {
            return;
        }
        let job = &jobs[&chunk.job];
        let Some(sooner) = job.run(&running.lease, elapsed, &self.machine) else {
            return;
        };
        running.ends_at = now.max(running.began + micros(sooner.seconds));
        running.early = None;
        running.last = sooner;
        let report_at = now + micros(RECALL_PATIENCE_SECONDS);
        if self.dispatcher.is_some()
            && report_at < running.ends_at
            && let Some([early, last]) =
                job.split_off_slow_item(&running.lease, &running.last, &self.machine)
        {
            running.early = Some((report_at, early));
            running.last = last;
        }
    }

    /// Ends a chunk now, with the items that it has finished.
    fn stop(&mut self, now: Micros, chunk: ChunkKey, jobs: &Jobs) {
        let Some(running) = self.running.get_mut(&chunk) else {
            return self.give_back(now, chunk);
        };
        let seconds = seconds(now - running.began);
        let finished = jobs[&chunk.job].finished_within(&running.lease, seconds, &self.machine);
        // A chunk that has reported early has only its slow item left, which is not finished.
        let has_reported = running.lease.is_narrowed;
        running.ends_at = now;
        running.early = None;
        running.last = Submission {
            done: if has_reported {
                0
            } else {
                finished.min(running.last.done)
            },
            seconds,
            ..Submission::default()
        };
    }

    fn give_back(&mut self, now: Micros, chunk: ChunkKey) {
        let starts_soon =
            Dispatcher::has_slot_free_soon(now, &self.busy(), self.round_trip_seconds);
        let dispatcher = self.dispatcher.as_mut().unwrap();
        let Some(place) = dispatcher
            .queue
            .iter()
            .position(|lease| lease.chunk == chunk)
        else {
            return;
        };
        if place == 0 && starts_soon {
            return;
        }
        let lease = dispatcher.queue.remove(place).unwrap();
        let report = Some((lease.span.start, Submission::default()));
        dispatcher.record(
            Event {
                chunk,
                at: now,
                report,
            },
            0.0,
        );
    }
}
