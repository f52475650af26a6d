//! The engine's public face. Each method hands one event, or one question, to the code for it.

use crate::{
    blame::{self, Troubled},
    demand::{self, DemandHistory, PoolLimits, QueueDemand},
    effect::Effect,
    events::{assign, deadlines, lapses, lifecycle, memory, results, workers},
    fleet::{Capacity, FleetSize, NewWorker, Wanted},
    idle_reason::{self, IdleSlots},
    invariants,
    job::{Ending, NewJob, Progress},
    jobs::{Job, Phase},
    keys::{ChunkKey, JobKey, UserKey, WaiterKey, WorkerKey},
    lease::{Lease, Submission},
    needs::Profile,
    queue::{UserLimits, UserView},
    rates::{self, JobView},
    settings::Settings,
    state::State,
    time::Micros,
    trouble::{self, Trouble},
    views::{self, WorkerView},
    wait_reason::{WaitReason, wait_reason},
};

/// The jobs that have not ended, the workers, and the leases between them.
pub struct Engine {
    state: State,
    demand_history: DemandHistory,
}

/// Time and effects.
impl Engine {
    pub fn new(settings: Settings) -> Self {
        Self {
            state: State::new(settings),
            demand_history: DemandHistory::default(),
        }
    }

    /// Gives work to the requests that wait for it, then gives all that has happened since the
    /// last call. Those effects must be stored together or not at all.
    pub fn effects(&mut self, now: Micros) -> Vec<Effect> {
        assign::serve_waiters(&mut self.state, now);
        std::mem::take(&mut self.state.effects)
    }

    /// When [`Engine::tick`] next has something to do.
    pub fn next_deadline(&self) -> Option<Micros> {
        self.state.timers.next_due()
    }

    pub fn tick(&mut self, now: Micros) {
        deadlines::tick(&mut self.state, now);
    }

    /// Renews every lease and worker, after a time in which the scheduler could not listen.
    pub fn renew_all(&mut self, now: Micros) {
        workers::renew_all(&mut self.state, now);
    }

    /// The engine's time never steps. This says that the wall clock has, by this much.
    pub fn follow_wall_clock(&mut self, step: Micros) {
        lifecycle::follow_wall_clock(&mut self.state, step);
    }

    /// Call this about once a second, so that [`Self::demand`] can tell a lasting change from noise.
    pub fn watch_demand(&mut self, now: Micros) {
        self.demand_history.update(&self.state, now);
    }

    /// How many more chunks should run at once, for each queue that runs some or could.
    pub fn demand(&mut self, now: Micros, limits: PoolLimits) -> Vec<QueueDemand> {
        let queues = self.demand_history.update(&self.state, now);
        demand::demand(&self.state, now, queues, limits)
    }

    /// Panics if any invariant is broken. It recomputes the whole state, so it is for tests.
    pub fn check_invariants(&self) {
        invariants::check(&self.state);
    }
}

/// What users and the admin do.
impl Engine {
    pub fn set_user(&mut self, user: UserKey, limits: UserLimits) {
        self.state.queue.set_limits(user, limits);
        self.state.may_have_new_work = true;
    }

    pub fn add_job(&mut self, now: Micros, job: NewJob) {
        lifecycle::add_job(&mut self.state, now, job);
    }

    /// Answers [`Effect::Prepare`] with the item count, or with `None` if the job cannot run.
    pub fn prepared(&mut self, now: Micros, job: JobKey, total: Option<u64>) {
        lifecycle::prepared(&mut self.state, now, job, total, &[]);
    }

    /// As [`Self::prepared`], for a job whose `reused` items are done already. They are in order and not empty.
    pub fn prepared_with_reuse(
        &mut self,
        now: Micros,
        job: JobKey,
        total: u64,
        reused: &[std::ops::Range<u64>],
    ) {
        lifecycle::prepared(&mut self.state, now, job, Some(total), reused);
    }

    /// Adds items at the end of a job, which must be in the engine and open.
    pub fn add_items(&mut self, job: JobKey, items: u64) {
        lifecycle::add_items(&mut self.state, job, items);
    }

    /// Says that a job, which must be in the engine, gets no more items.
    pub fn close(&mut self, now: Micros, job: JobKey) {
        lifecycle::close(&mut self.state, now, job);
    }

    /// While the store is full, no job gets a new chunk, since its result could not be stored.
    pub fn set_store_full(&mut self, is_full: bool) {
        self.state.may_have_new_work |= self.state.is_store_full && !is_full;
        self.state.is_store_full = is_full;
    }

    /// Answers [`Effect::Conclude`].
    pub fn concluded(&mut self, now: Micros, job: JobKey, has_result: bool) {
        lifecycle::concluded(&mut self.state, now, job, has_result);
    }

    /// A paused job gets no new chunks. Those that are running go on to their end.
    pub fn set_paused(&mut self, job: JobKey, is_paused: bool) {
        lifecycle::set_paused(&mut self.state, job, is_paused);
    }

    /// Ends a job as soon as its workers have reported the items that they have finished, which
    /// takes a few seconds at most.
    pub fn stop(&mut self, now: Micros, job: JobKey, ending: Ending) {
        lifecycle::stop(&mut self.state, now, job, ending);
    }

    /// Ends a job at once, and with it every job that can now never run.
    pub fn end(&mut self, now: Micros, job: JobKey, ending: Ending) {
        lifecycle::end(&mut self.state, now, job, ending);
    }

    /// A draining worker finishes what it holds and gets nothing more.
    pub fn set_draining(&mut self, now: Micros, worker: WorkerKey, is_draining: bool) {
        workers::set_draining(&mut self.state, now, worker, is_draining);
    }
}

/// What workers do.
impl Engine {
    pub fn add_worker(&mut self, now: Micros, worker: NewWorker) {
        let key = worker.key;
        workers::add(&mut self.state, now, worker);
        workers::hear_from(&mut self.state, now, key);
    }

    /// Adds a worker that is known only from the store. It counts as lost until it is heard from.
    pub fn add_absent_worker(&mut self, now: Micros, worker: NewWorker) {
        workers::add(&mut self.state, now, worker);
    }

    /// Lets a worker go. What it holds goes back to its jobs, and costs no attempt.
    pub fn remove_worker(&mut self, now: Micros, worker: WorkerKey) {
        workers::remove(&mut self.state, now, worker);
    }

    /// Renews the leases that the worker names, and resumes those that have lapsed if it can. The
    /// worker should drop any that [`Engine::lease_of`] does not find afterwards.
    pub fn heartbeat(&mut self, now: Micros, worker: WorkerKey, chunks: &[ChunkKey]) {
        workers::heartbeat(&mut self.state, now, worker, chunks);
    }

    /// Resumes a lapsed lease for which the worker has a result, unless another result came first.
    pub fn resume(&mut self, now: Micros, worker: WorkerKey, chunk: ChunkKey) {
        lapses::resume(&mut self.state, now, worker, chunk);
    }

    /// Notes what a worker's dispatcher can run, for [`Engine::fill`] and [`Wanted::Capacity`].
    pub fn set_capacity(&mut self, worker: WorkerKey, capacity: Capacity) {
        workers::set_capacity(&mut self.state, worker, capacity);
    }

    /// The worker will hand back whatever it still holds at this time.
    pub fn set_leaving_time(&mut self, worker: WorkerKey, leaves_at: Micros) {
        workers::set_leaving_time(&mut self.state, worker, leaves_at);
    }

    /// The worker says that a running chunk has held this much memory so far.
    pub fn note_memory_peak(
        &mut self,
        now: Micros,
        worker: WorkerKey,
        chunk: ChunkKey,
        bytes: u64,
    ) {
        memory::note_peak(&mut self.state, now, worker, chunk, bytes);
    }

    /// Leases one chunk, of the job `only` if that is given, to a worker that has a slot free.
    pub fn assign(
        &mut self,
        now: Micros,
        worker: WorkerKey,
        only: Option<JobKey>,
    ) -> Option<Lease> {
        assign::assign(&mut self.state, now, worker, only)
    }

    /// Leases chunks until they fill the worker's capacity. Then it reserves one for each slot
    /// that will be free in one of these numbers of seconds.
    pub fn fill(&mut self, now: Micros, worker: WorkerKey, free_in_seconds: &[f64]) -> Vec<Lease> {
        assign::fill(&mut self.state, now, worker, free_in_seconds)
    }

    /// Lets a request wait that [`Engine::assign`] or [`Engine::fill`] has just given nothing. It
    /// is answered by [`Effect::Leased`] or [`Effect::WaitEnded`]. The worker must be registered.
    pub fn wait(&mut self, now: Micros, worker: WorkerKey, wanted: Wanted) -> WaiterKey {
        assign::wait(&mut self.state, now, worker, wanted)
    }

    pub fn stop_waiting(&mut self, worker: WorkerKey, waiter: WaiterKey) {
        self.state.fleet.stop_waiting(worker, waiter);
    }

    /// The worker began to run a reserved chunk this many seconds ago.
    pub fn start(&mut self, now: Micros, worker: WorkerKey, chunk: ChunkKey, seconds_ago: f64) {
        results::start(&mut self.state, now, worker, chunk, seconds_ago);
    }

    /// Counts a chunk's finished items and takes back the rest. It gives false, and changes
    /// nothing, unless this worker holds the chunk and the lease admits the submission.
    pub fn submit(
        &mut self,
        now: Micros,
        worker: WorkerKey,
        chunk: ChunkKey,
        submission: &Submission,
    ) -> bool {
        results::submit(&mut self.state, now, worker, chunk, submission)
    }
}

/// Questions, which change nothing.
impl Engine {
    /// `None` for a job that has ended.
    pub fn progress(&self, job: JobKey) -> Option<Progress> {
        self.state.jobs.get(job).map(Job::progress)
    }

    pub fn owner(&self, job: JobKey) -> Option<UserKey> {
        self.state.jobs.get(job).map(|job| job.settings().user)
    }

    pub fn is_concluding(&self, job: JobKey) -> bool {
        self.state.jobs.get(job).map(Job::phase) == Some(Phase::Concluding)
    }

    /// `None` while the job runs well or is ending, and for a job that has ended.
    pub fn wait_reason(&self, now: Micros, job: JobKey) -> Option<WaitReason> {
        wait_reason(&self.state, now, job)
    }

    /// The slots that are left idle on purpose although the job has items for them, if there are any.
    pub fn idle_slots(&self, now: Micros, job: JobKey) -> Option<IdleSlots> {
        idle_reason::idle_slots(&self.state, now, job)
    }

    /// The lease, if this worker holds it now.
    pub fn lease_of(&self, worker: WorkerKey, chunk: ChunkKey) -> Option<&Lease> {
        self.state.leases.held_by(worker, chunk)
    }

    /// The lease, if this worker holds it now or it has lapsed and may yet be resumed.
    pub fn claim_of(&self, worker: WorkerKey, chunk: ChunkKey) -> Option<&Lease> {
        let lapsed = || Some(&self.state.lapsed.get(worker, chunk)?.lease);
        self.lease_of(worker, chunk).or_else(lapsed)
    }

    /// Whether the lease's items would go to another worker if this one lacked something for them.
    pub fn could_try_elsewhere(&self, now: Micros, lease: &Lease) -> bool {
        let job = lease.chunk.job;
        let items = Troubled::new(&self.state, now, job, &lease.span.history);
        self.state.jobs.get(job).is_some() && blame::could_try_elsewhere(items, lease.worker)
    }

    pub fn job_view(&self, now: Micros, job: JobKey) -> JobView {
        rates::job_view(&self.state, now, job)
    }

    pub fn worker_view(&self, worker: WorkerKey) -> Option<WorkerView<'_>> {
        views::worker_view(&self.state, worker)
    }

    pub fn user_view(&self, user: UserKey) -> UserView {
        self.state.queue.view(user)
    }

    /// How many of the workers that take work now have such a profile.
    pub fn count_workers(&self, has: impl Fn(&Profile) -> bool) -> u64 {
        self.state.fleet.count_workers(has)
    }

    pub fn fleet_size(&self) -> FleetSize {
        self.state.fleet.size()
    }

    /// The jobs that make no progress unless someone helps. Of those that wait in one queue for the
    /// same workers, only one is given.
    pub fn jobs_in_trouble(&self, now: Micros) -> Vec<(JobKey, Trouble)> {
        trouble::jobs_in_trouble(&self.state, now)
    }
}
