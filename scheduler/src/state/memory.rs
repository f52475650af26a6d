//! All that the state lock guards, and the operations that keep several of its parts in step.

use std::{collections::BTreeMap, sync::Arc};

use paceline_engine::{
    Ending, Engine, JobKey, JobSettings, Lease, MachineKey, Micros, Needs, NewJob, NewWorker,
    Profile, Progress, Span, UserKey, UserLimits, WaiterKey, WorkerKey,
};
use paceline_protocol::{AlertCause, Gpus, Resources, Status, UserInfo, UserName};
use paceline_workload::Error;
use serde_json::Value;

use super::{
    alerts::{Alerts, Subject},
    batch::{Batch, JobWrite, OpenBatch},
    clock::Clock,
    commit::EndCause,
    mailboxes::Mailboxes,
    monitor::Monitor,
    open_jobs::OpenJobs,
    recent_jobs::RecentJobs,
    users::Users,
    waiters::Waiters,
    watchers::{JobWatch, Watchers},
    workers::Workers,
};
use crate::store::{self, jobs::JobRow, workers::WorkerRow};

/// The name under which the store keeps the last serial number that was given out.
pub const SERIAL: &str = "serial";

/// The scheduler's state in memory. It is ahead of the store by the batches that are not yet committed.
pub struct State {
    /// Makes every scheduling decision. It holds the jobs that have not ended.
    pub engine: Engine,
    pub clock: Clock,
    /// What the next commit will write.
    pub batch: OpenBatch,
    pub users: Users,
    pub workers: Workers,
    pub mailboxes: Mailboxes,
    pub open_jobs: OpenJobs,
    pub waiters: Waiters,
    pub watchers: Watchers,
    pub recent_jobs: RecentJobs,
    pub monitor: Monitor,
    pub alerts: Alerts,
    /// When the task that runs the engine's deadlines will next wake by itself.
    pub next_tick: Micros,
    /// The last serial number that was given out or skipped.
    serial: u64,
    /// What `serial` was when the last batch closed. It is stored only when it has changed since.
    stored_serial: u64,
}

impl State {
    pub(super) fn new(engine: Engine, serial: u64, alerts: Alerts, end_cause: EndCause) -> Self {
        let clock = Clock::start();
        Self {
            engine,
            clock,
            batch: OpenBatch::new(end_cause),
            users: Users::default(),
            workers: Workers::default(),
            mailboxes: Mailboxes::default(),
            open_jobs: OpenJobs::default(),
            waiters: Waiters::default(),
            watchers: Watchers::default(),
            recent_jobs: RecentJobs::default(),
            monitor: Monitor::new(clock.now()),
            alerts,
            next_tick: Micros::MAX,
            serial,
            stored_serial: serial,
        }
    }

    /// Notices a step of the wall clock, as after a correction or a sleep.
    pub(super) fn follow_wall_clock(&mut self, now: Micros) {
        let Some(step) = self.clock.follow_wall_clock(now) else {
            return;
        };
        let seconds = paceline_engine::seconds(step);
        tracing::warn!(
            "the clock has stepped by {seconds:+.1} s; leases and timeouts are not affected"
        );
        self.engine.follow_wall_clock(step);
    }

    /// Logs an alert, stores it, and queues it for the webhook.
    pub fn raise_alert(&mut self, cause: AlertCause, message: String, subject: Subject<'_>) {
        let changes = self.alerts.raise(cause, message, subject);
        self.batch.write(changes);
        self.monitor.count_alert(cause.kind());
    }

    /// Gives a number that no job, pipeline, schedule, upload or worker has.
    pub fn next_serial(&mut self) -> u64 {
        self.serial += 1;
        self.serial
    }

    /// Whether the job is in the engine, which holds it from its creation to its end.
    pub fn is_live(&self, job: JobKey) -> bool {
        self.engine.progress(job).is_some()
    }

    /// Puts a stored job in the engine. It waits for those of its parents that are there too.
    pub fn add_job(&mut self, now: Micros, row: &JobRow, spans: Vec<Span>, leases: Vec<Lease>) {
        let rules = &row.rules;
        let mut needs = Needs {
            capabilities: rules.capabilities.clone(),
            labels: rules.labels.clone(),
            paths: rules.paths.clone(),
            ..Needs::of_task_type(&row.task_type)
        };
        if !rules.resources.is_empty() {
            needs.alternatives.clone_from(&rules.resources);
        }
        let settings = JobSettings {
            user: self.users.key(&row.owner),
            needs: Arc::new(needs),
            shape: rules.shape,
            priority: rules.priority,
            target_seconds: rules.target_seconds,
            max_retries: rules.max_retries,
            min_workers: rules.min_workers,
            stall_timeout_seconds: rules.stall_timeout_seconds,
            max_running: rules.max_running,
            max_starts_per_second: rules.max_starts_per_second,
        };
        let mut progress = row.progress;
        // The wall clock may have stepped back since the start was stored.
        let to_engine = |started_at| self.clock.to_engine(started_at).min(now);
        progress.started_at = progress.started_at.map(to_engine);
        let execute_after = match rules.execute_after {
            0 => 0,
            time => self.clock.to_engine(time),
        };
        let parents = row.parents.iter().map(|parent| JobKey(parent.serial));
        let job = NewJob {
            key: row.key,
            settings,
            progress,
            execute_after,
            parents: parents.filter(|&parent| self.is_live(parent)).collect(),
            spans,
            leases,
        };
        self.engine.add_job(now, job);
    }

    /// Starts to follow a job. If the job has ended, the watch ends when all that has happened is on disk.
    pub fn watch(&mut self, job: JobKey) -> JobWatch {
        if self.is_live(job) {
            self.watchers.subscribe(job)
        } else {
            JobWatch::ending_with(self.batch.commit())
        }
    }

    /// Ends a job that cannot go on. One that has ended already stays as it is.
    pub fn fail_job(&mut self, now: Micros, job: JobKey, cause: &str) {
        if self.is_live(job) {
            self.batch.write([store::jobs::set_error(job, cause)]);
            self.engine.end(now, job, Ending::Failed);
        }
    }

    /// Ends a job that has no items left, with what its plan made of its tally.
    pub fn conclude_job(&mut self, now: Micros, job: JobKey, result: Result<Value, Error>) {
        let change = match &result {
            Ok(result) => store::jobs::set_result(job, result),
            Err(error) => store::jobs::set_error(job, &error.to_string()),
        };
        self.batch.write([change]);
        if let Err(Error::FailedCheck { result, .. }) = &result {
            self.batch.write([store::jobs::set_result(job, result)]);
        }
        self.engine.concluded(now, job, result.is_ok());
    }

    /// Adds a user, or changes one, in memory.
    pub fn set_user(&mut self, info: UserInfo) -> UserKey {
        let key = self.users.key(&info.name);
        let limits = UserLimits {
            weight: info.weight,
            max_slots: info.max_slots,
        };
        self.engine.set_user(key, limits);
        self.users.set_info(key, info);
        key
    }

    /// Deletes a user who has no live job, with all that the store holds of theirs.
    pub fn delete_user(&mut self, name: &UserName) {
        let key = self.users.key(name);
        self.users.delete(key);
        self.alerts.remove_all_of(name);
        self.batch.write(store::users::delete(name));
    }

    /// Counts a job that ends with this status.
    pub(super) fn count_ended_job(&mut self, user: UserKey, status: Status) {
        self.users.add_to_ended(user, status, 1);
        self.batch.save_ended_counts(user);
    }

    /// Takes an ended job out of its owner's counts, because it is retried or deleted.
    pub fn uncount_ended_job(&mut self, job: &JobRow) {
        let user = self.users.key(&job.owner);
        self.users.add_to_ended(user, job.progress.status, -1);
        self.batch.save_ended_counts(user);
    }

    /// How many jobs the user has with each status.
    pub fn job_counts(&self, user: UserKey) -> BTreeMap<Status, u64> {
        let live_counts = self.engine.user_view(user).by_status;
        let live = Status::ALL.into_iter().zip(live_counts);
        live.chain(self.users.ended_counts(user)).collect()
    }

    /// How many of the user's jobs have not ended.
    pub fn live_job_count(&self, user: UserKey) -> u64 {
        self.engine.user_view(user).by_status.iter().sum()
    }

    /// Adds a worker in memory. One that is not present gets no work until it is heard from.
    pub fn add_worker(&mut self, now: Micros, worker: WorkerRow, is_present: bool) {
        let registration = &worker.registration;
        let mut keys_of =
            |names: &[UserName]| names.iter().map(|name| self.users.key(name)).collect();
        let profile = Profile {
            capabilities: registration.capabilities.clone(),
            task_types: registration.task_types.clone(),
            labels: registration.labels.clone(),
            paths: registration.paths.clone(),
            assigned_users: keys_of(&registration.assigned_users),
            steal_targets: keys_of(&registration.steal_targets),
        };
        let new = NewWorker {
            key: worker.key,
            machine: MachineKey::of_name(&registration.name),
            resources: Resources {
                cpus: registration.slots,
                memory: registration.memory_bytes.unwrap_or(0),
                gpus: Gpus::whole(registration.gpus.len() as u32),
            },
            profile,
        };
        if is_present {
            self.engine.add_worker(now, new);
        } else {
            self.engine.add_absent_worker(now, new);
        }
        if worker.draining {
            self.engine.set_draining(now, worker.key, true);
        }
        self.workers.insert(worker);
    }

    /// Starts or calls off a worker's draining, and tells the worker.
    pub fn set_draining(&mut self, now: Micros, key: WorkerKey, draining: bool) {
        let Some(worker) = self.workers.set_draining(key, draining) else {
            return;
        };
        self.batch.write([store::workers::put(worker)]);
        self.engine.set_draining(now, key, draining);
        self.mailboxes.wake(key);
    }

    /// Ends a request's wait for leases, if it still waits.
    pub fn stop_waiting(&mut self, worker: WorkerKey, waiter: WaiterKey) {
        self.engine.stop_waiting(worker, waiter);
        self.waiters.remove(waiter);
    }

    /// A job's progress as it is stored. Its start is put on the wall clock as that stands now, so
    /// that the time from its start to its end is true even if the clock has stepped in between.
    pub(super) fn progress_to_store(&self, mut progress: Progress) -> Progress {
        let to_wall = |started_at| self.clock.to_wall(started_at).micros();
        progress.started_at = progress.started_at.map(to_wall);
        progress
    }

    /// Closes the open batch. A job's row is written once, however many of its chunks the batch counts.
    pub(super) fn close_batch(&mut self) -> Batch {
        if self.stored_serial != self.serial {
            self.stored_serial = self.serial;
            let change = store::set_meta(SERIAL, &self.serial.to_string());
            self.batch.write([change]);
        }
        let mut batch = self.batch.close();
        for (&job, &write) in &batch.jobs {
            if write == JobWrite::Nothing {
                continue;
            }
            let Some(progress) = self.engine.progress(job) else {
                continue;
            };
            batch.changes.extend(store::jobs::set_progress(
                job,
                self.progress_to_store(progress),
            ));
            if write == JobWrite::ProgressAndTally
                && let Some(open) = self.open_jobs.get(job)
            {
                batch.changes.push(open.tally_change());
            }
        }
        for &user in &batch.users {
            batch.changes.push(self.users.ended_counts_change(user));
        }
        batch
    }

    /// Tells those who follow the batch's jobs that it is on disk.
    pub(super) fn note_durable(&mut self, batch: &Batch) {
        self.batch.note_durable();
        for &job in batch.jobs.keys() {
            self.recent_jobs.push(job);
            self.watchers.announce_progress(job);
        }
    }

    /// Wakes everyone who waits on a term that is over, by dropping the channels on which they wait.
    pub(super) fn disconnect_all(&mut self) {
        drop(self.batch.close());
        self.waiters = Waiters::default();
        self.watchers = Watchers::default();
    }
}
