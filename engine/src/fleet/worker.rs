//! One worker as the engine knows it.

use std::collections::{BTreeMap, BTreeSet};

use paceline_protocol::{Resources, SYNC_CAPABILITY, WorkerState};

use super::hardware::Hardware;
use crate::{
    keys::{ChunkKey, GroupKey, JobKey, MachineKey, WaiterKey, WorkerKey},
    lease::Lease,
    needs::Profile,
    time::Micros,
    usage::Usage,
};

/// Anything longer was a download or a restart, not a round trip.
const LONGEST_ROUND_TRIP_SECONDS: f64 = 0.25;
/// Leases whose reply was lost still count until they run out, so a worker may hold more chunks
/// than it has slots: twice as many, and this many more.
const SPARE_LEASES: usize = 16;
/// A dispatcher may hold this many more again, for its reserved tasks.
const TASK_LEASES: usize = 48;
/// Tasks are reserved until they fill this many requests' time. One request delivers those that have ended,
/// while the others run.
const REQUESTS_OF_TASKS: f64 = 2.0;
/// Each task that is delivered earns this many reserved ones, so their number grows only while they prove quick.
const TASKS_PER_DELIVERY: u32 = 2;

/// A worker that enters the engine: one that registers, or one that comes back from the store.
#[derive(Clone, Debug)]
pub struct NewWorker {
    pub key: WorkerKey,
    pub machine: MachineKey,
    /// Its slots, memory and GPUs. Memory is 0 if it does not say.
    pub resources: Resources,
    pub profile: Profile,
}

/// What a worker's dispatcher says of itself in each request.
#[derive(Clone, Copy, Debug)]
pub struct Capacity {
    /// The most that may run at once.
    pub resources: Resources,
    pub round_trip_seconds: f64,
}

/// What a waiting request is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Wanted {
    /// One chunk of any job. The wait ends when it gets one.
    AnyChunk,
    /// One chunk of this job.
    ChunkOf(JobKey),
    /// Chunks for all of the worker's free capacity. The wait lasts until it is stopped.
    Capacity,
}

/// One of the two lists of users in a worker's profile.
#[derive(Clone, Copy)]
pub(crate) enum UserList {
    Assigned,
    StealTargets,
}

/// One of a worker's requests that waits for chunks.
#[derive(Clone, Copy)]
pub(super) struct Wait {
    pub wanted: Wanted,
    /// Its place in the group's line; `None` while the worker can take no chunk.
    pub turn: Option<u64>,
}

/// The tasks, which are jobs of one item of a user's own code, that a request has delivered.
#[derive(Default)]
struct DeliveredTasks {
    count: u32,
    seconds: f64,
}

pub(crate) struct Worker {
    pub(super) group: GroupKey,
    pub(super) machine: MachineKey,
    hardware: Hardware,
    /// When it entered the engine.
    joined_at: Micros,
    /// When it will hand back whatever it still holds, if it has said so.
    leaves_at: Option<Micros>,
    pub(super) last_seen: Micros,
    pub(super) is_lost: bool,
    /// Whether a chunk that it ran was lost, and it has not been heard from since.
    pub(super) has_died_at_work: bool,
    pub(super) is_draining: bool,
    /// A worker that sends no heartbeats while it is idle is kept present by its open requests.
    pub(super) beats_when_idle: bool,
    /// When its one timer is due.
    pub(super) timer_at: Micros,
    pub(super) waits: BTreeMap<WaiterKey, Wait>,
    /// What its dispatcher last said may run; `None` for a worker that uses the plain routes.
    capacity: Option<Resources>,
    /// How long a request takes, as its dispatcher has measured it; 0 without a dispatcher.
    request_seconds: f64,
    /// How much longer than that its chunks are leased than they run, such as to fetch their input.
    overhead_seconds: Option<f64>,
    chunks: BTreeSet<ChunkKey>,
    usage: Usage,
    busy_slots: BTreeSet<u32>,
    /// How many of its chunks have items that may have killed other workers.
    suspect_chunks: u32,
    /// How many of its dispatcher's slots were idle when it was last given work or refused it.
    idle_slots: u32,
    /// When it last got a lease.
    leased_at: Option<Micros>,
    /// When a lease of its last began or ended.
    active_at: Micros,
    /// The job of the last chunk that it delivered.
    last_job: Option<JobKey>,
    /// Those since it was last given work or refused it.
    delivered_tasks: DeliveredTasks,
    /// For each [`UserList`], the index of the user whose turn is next.
    next_users: [usize; 2],
}

impl Worker {
    /// It counts as lost until it is heard from.
    pub(super) fn new(now: Micros, group: GroupKey, new: &NewWorker) -> Self {
        let capabilities = &new.profile.capabilities;
        let has_dispatcher = capabilities.iter().any(|name| name == SYNC_CAPABILITY);
        Self {
            group,
            machine: new.machine,
            hardware: Hardware::new(new.resources, has_dispatcher),
            joined_at: now,
            leaves_at: None,
            last_seen: now,
            is_lost: true,
            has_died_at_work: false,
            is_draining: false,
            beats_when_idle: false,
            timer_at: 0,
            waits: BTreeMap::new(),
            capacity: None,
            request_seconds: 0.0,
            overhead_seconds: None,
            chunks: BTreeSet::new(),
            usage: Usage::default(),
            busy_slots: BTreeSet::new(),
            suspect_chunks: 0,
            idle_slots: 0,
            leased_at: None,
            active_at: now,
            last_job: None,
            delivered_tasks: DeliveredTasks::default(),
            next_users: [0; 2],
        }
    }

    pub fn group(&self) -> GroupKey {
        self.group
    }

    pub fn slots(&self) -> u32 {
        self.hardware.total().cpus
    }

    pub fn hardware(&self) -> &Hardware {
        &self.hardware
    }

    /// Whether a request for one slot's work waits.
    pub fn has_plain_waiter(&self) -> bool {
        self.waits.values().any(|it| it.wanted != Wanted::Capacity)
    }

    pub fn leased_at(&self) -> Option<Micros> {
        self.leased_at
    }

    /// Whether it has a request waiting for any job's chunks, or has had work since this time.
    pub fn has_asked_since(&self, time: Micros) -> bool {
        let is_for_any_job = |wait: &Wait| !matches!(wait.wanted, Wanted::ChunkOf(_));
        self.active_at >= time || self.waits.values().any(is_for_any_job)
    }

    pub fn machine(&self) -> MachineKey {
        self.machine
    }

    pub fn joined_at(&self) -> Micros {
        self.joined_at
    }

    pub fn leaves_at(&self) -> Option<Micros> {
        self.leaves_at
    }

    pub fn set_leaving_time(&mut self, leaves_at: Micros) {
        self.leaves_at = Some(leaves_at);
    }

    pub fn last_seen(&self) -> Micros {
        self.last_seen
    }

    pub fn last_job(&self) -> Option<JobKey> {
        self.last_job
    }

    /// Whether it takes work.
    pub fn is_present(&self) -> bool {
        !self.is_lost && !self.is_draining
    }

    pub fn state(&self) -> WorkerState {
        if self.is_lost {
            WorkerState::Lost
        } else if self.is_draining {
            WorkerState::Draining
        } else if self.chunks.is_empty() {
            WorkerState::Idle
        } else {
            WorkerState::Busy
        }
    }

    /// What a chunk costs beside running: getting it, fetching its input and delivering it. It is
    /// 0 while that is unknown.
    pub fn round_trip_seconds(&self) -> f64 {
        self.request_seconds + self.overhead_seconds.unwrap_or(0.0)
    }

    /// Whether it can hide most of a round trip. A chunk can be fetched ahead, but not its input.
    pub fn hides_round_trips(&self) -> bool {
        let has_dispatcher = self.capacity.is_some();
        has_dispatcher && self.overhead_seconds.unwrap_or(0.0) <= self.request_seconds
    }

    pub fn chunks(&self) -> impl Iterator<Item = ChunkKey> {
        self.chunks.iter().copied()
    }

    pub fn has_free_slot(&self) -> bool {
        self.usage.total().cpus < self.slots()
    }

    pub fn chunks_of(&self, job: JobKey) -> impl Iterator<Item = ChunkKey> {
        let from_first = self.chunks.range(ChunkKey::first_of(job)..).copied();
        from_first.take_while(move |chunk| chunk.job == job)
    }

    pub fn holds_chunk_of(&self, job: JobKey) -> bool {
        self.chunks_of(job).next().is_some()
    }

    /// What its running and reserved chunks hold.
    pub fn held(&self) -> Resources {
        self.usage.total()
    }

    /// All that may run at once. While a worker is empty, that includes memory that other programs
    /// use, since an item that needs it could otherwise wait for ever.
    pub fn usable(&self) -> Resources {
        let total = self.hardware.total();
        let usable = self.capacity.unwrap_or(total);
        if self.chunks.is_empty() {
            Resources {
                memory: total.memory,
                ..usable
            }
        } else {
            usable
        }
    }

    /// What no lease holds.
    pub fn free(&self) -> Resources {
        self.usable().without(self.usage.total())
    }

    /// The part of its dispatcher's capacity that no lease holds.
    pub fn free_capacity(&self) -> Resources {
        self.capacity.map_or(Resources::NONE, |_| self.free())
    }

    /// The heaviest chunk that one slot may get by the plain routes.
    pub fn room_of_one_slot(&self) -> Resources {
        Resources {
            cpus: 1,
            ..self.free()
        }
    }

    /// What it may still reserve: at most one chunk ahead for each slot.
    pub fn room_to_reserve(&self) -> Resources {
        let capacity = self.capacity.unwrap_or(Resources::NONE);
        (capacity + capacity).without(self.usage.total())
    }

    pub fn is_at_lease_limit(&self) -> bool {
        let for_tasks = self.capacity.map_or(0, |_| TASK_LEASES);
        self.chunks.len() >= 2 * self.slots() as usize + SPARE_LEASES + for_tasks
    }

    pub fn note_task(&mut self, seconds: f64) {
        self.delivered_tasks.count = self.delivered_tasks.count.saturating_add(1);
        self.delivered_tasks.seconds += seconds;
    }

    /// How many more tasks to reserve, going by those that it has just delivered. It forgets those.
    pub fn take_task_allowance(&mut self) -> u32 {
        let delivered = std::mem::take(&mut self.delivered_tasks);
        let Some(capacity) = self.capacity.filter(|_| delivered.count > 0) else {
            return 0;
        };
        let seconds_each = delivered.seconds / f64::from(delivered.count);
        let for_each_slot = (REQUESTS_OF_TASKS * self.request_seconds / seconds_each) as u32;
        let room = for_each_slot.saturating_mul(capacity.cpus);
        let earned = delivered.count.saturating_mul(TASKS_PER_DELIVERY);
        room.saturating_sub(self.usage.reserved.cpus).min(earned)
    }

    pub fn holds_suspect_chunk(&self) -> bool {
        self.suspect_chunks > 0
    }

    pub fn lowest_free_slot(&self) -> u32 {
        let busy = self.busy_slots.len() as u32;
        let gap = (0..)
            .zip(&self.busy_slots)
            .find(|(slot, busy)| slot != *busy);
        gap.map_or(busy, |(slot, _)| slot)
    }

    pub fn next_user(&self, list: UserList) -> usize {
        self.next_users[list as usize]
    }

    pub fn set_next_user(&mut self, list: UserList, index: usize) {
        self.next_users[list as usize] = index;
    }

    /// Notes how many slots are idle, and gives how many more that is than before.
    pub fn note_idle_slots(&mut self, idle_slots: u32) -> u32 {
        let before = std::mem::replace(&mut self.idle_slots, idle_slots);
        idle_slots.saturating_sub(before)
    }

    pub fn set_capacity(&mut self, capacity: Capacity) {
        let total = self.hardware.total();
        self.capacity = Some(Resources {
            cpus: capacity.resources.cpus.min(total.cpus),
            memory: capacity.resources.memory.min(total.memory),
            gpus: total.gpus,
        });
        let round_trip = capacity.round_trip_seconds;
        self.request_seconds = round_trip.clamp(0.0, LONGEST_ROUND_TRIP_SECONDS);
    }

    pub fn note_lease(&mut self, now: Micros) {
        self.leased_at = Some(now);
        self.active_at = now;
    }

    pub fn note_lease_end(&mut self, now: Micros) {
        self.active_at = now;
    }

    /// Notes that it delivered items of this job.
    pub fn note_delivery(&mut self, job: JobKey) {
        self.last_job = Some(job);
    }

    /// Notes that a chunk was leased for this much longer than it ran.
    pub fn note_overhead(&mut self, extra_seconds: f64) {
        let latest = (extra_seconds - self.request_seconds).clamp(0.0, LONGEST_ROUND_TRIP_SECONDS);
        let smoothed = self
            .overhead_seconds
            .map_or(latest, |old| 0.75 * old + 0.25 * latest);
        self.overhead_seconds = Some(smoothed.min(latest));
    }

    pub fn add_lease(&mut self, lease: &Lease) {
        let is_new = self.chunks.insert(lease.chunk);
        assert!(is_new, "a worker holds a chunk once");
        if let Some(slot) = lease.slot() {
            self.busy_slots.insert(slot);
        }
        self.usage.add(lease);
        self.hardware.add_lease(lease);
        self.suspect_chunks += u32::from(lease.span.history.is_suspect());
    }

    pub fn remove_lease(&mut self, lease: &Lease) {
        let was_held = self.chunks.remove(&lease.chunk);
        assert!(was_held, "only a chunk that the worker holds can leave it");
        if let Some(slot) = lease.slot() {
            self.busy_slots.remove(&slot);
        }
        self.usage.remove(lease);
        self.hardware.remove_lease(lease);
        self.suspect_chunks -= u32::from(lease.span.history.is_suspect());
    }

    /// Panics unless all that is derived from leases agrees with these, which are the worker's.
    pub(super) fn check_invariants(&self, leases: &[&Lease]) {
        let chunks: BTreeSet<_> = leases.iter().map(|lease| lease.chunk).collect();
        assert_eq!(self.chunks, chunks);
        assert_eq!(self.usage, Usage::of(leases.iter().copied()));
        self.hardware.check_invariants(leases);

        let mut slots: Vec<_> = leases.iter().filter_map(|lease| lease.slot()).collect();
        slots.sort_unstable();
        let busy_slots: Vec<_> = self.busy_slots.iter().copied().collect();
        assert_eq!(busy_slots, slots, "each running chunk has its own slot");

        let suspects = leases.iter().filter(|it| it.span.history.is_suspect());
        assert_eq!(self.suspect_chunks as usize, suspects.count());
    }
}
