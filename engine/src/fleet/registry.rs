//! The registered workers, and their groups.

mod able;
mod checks;

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::{
    group::{Group, Waiter},
    worker::{NewWorker, Wait, Wanted, Worker},
};
use crate::{
    keys::{GroupKey, MachineKey, WaiterKey, WorkerKey},
    needs::Profile,
    time::{Micros, micros},
    timers::{Timer, Timers},
};

/// How long a lost worker is remembered. After that it has to register again.
pub(crate) const FORGET_SECONDS: f64 = 3600.0;
/// For this many leases after a worker is lost, an item that only it might finish is kept for it.
const AWAITED_LEASES: Micros = 2;

/// The workers that take work now, and their slots.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct FleetSize {
    pub workers: u64,
    pub slots: u64,
}

/// What a worker's timer found.
pub(crate) enum Liveness {
    Alive,
    /// It has just been marked as lost.
    Lost,
    /// It has been lost for so long that nothing is kept for it any more.
    NoLongerAwaited,
    /// It has been lost for so long that it should be removed.
    Forgotten,
}

/// How a worker's presence changed.
pub(crate) enum Presence {
    Unchanged,
    Joined,
    /// It takes no more work, and these requests of its wait no more.
    Left(Vec<WaiterKey>),
}

pub(crate) struct Fleet {
    workers: FxHashMap<WorkerKey, Worker>,
    groups: BTreeMap<GroupKey, Group>,
    group_keys: FxHashMap<Profile, GroupKey>,
    /// For each machine that has any, how many of its workers have died at work.
    deaths: FxHashMap<MachineKey, u32>,
    /// How long a worker may be silent before it is lost.
    silence_limit: Micros,
    /// Rises whenever a worker comes or goes, so that counts of workers can be cached.
    generation: u64,
    /// The last number given to a group, a waiter or a turn.
    counter: u64,
}

impl Fleet {
    pub fn new(silence_limit: Micros) -> Self {
        Self {
            workers: FxHashMap::default(),
            groups: BTreeMap::new(),
            group_keys: FxHashMap::default(),
            deaths: FxHashMap::default(),
            silence_limit,
            generation: 0,
            counter: 0,
        }
    }

    pub fn get(&self, key: WorkerKey) -> Option<&Worker> {
        self.workers.get(&key)
    }

    /// For a worker that is known to be registered.
    pub fn worker(&self, key: WorkerKey) -> &Worker {
        &self.workers[&key]
    }

    /// For a worker that is known to be registered.
    pub fn worker_mut(&mut self, key: WorkerKey) -> &mut Worker {
        self.workers.get_mut(&key).expect("a registered worker")
    }

    pub fn is_present(&self, key: WorkerKey) -> bool {
        self.get(key).is_some_and(Worker::is_present)
    }

    pub fn group(&self, key: GroupKey) -> &Group {
        &self.groups[&key]
    }

    pub fn group_of(&self, worker: WorkerKey) -> &Group {
        self.group(self.worker(worker).group)
    }

    pub fn generation(&self) -> u64 {
        self.generation
    }

    pub fn size(&self) -> FleetSize {
        let mut size = FleetSize::default();
        for group in self.groups.values() {
            size.workers += group.present.len() as u64;
            size.slots += group.slots;
        }
        size
    }

    /// The profiles of the workers that are present.
    pub fn profiles(&self) -> impl Iterator<Item = &Profile> {
        self.present_groups().map(Group::profile)
    }

    /// How many of the workers that take work now have such a profile.
    pub fn count_workers(&self, has: impl Fn(&Profile) -> bool) -> u64 {
        let groups = self.present_groups().filter(|group| has(group.profile()));
        groups.map(|group| group.present.len() as u64).sum()
    }

    /// How many other workers of the same machine have died at work, and are still remembered.
    pub fn dead_predecessors(&self, key: WorkerKey) -> u32 {
        let worker = self.worker(key);
        let deaths = self.deaths.get(&worker.machine).copied().unwrap_or(0);
        deaths - u32::from(worker.has_died_at_work)
    }

    /// Notes whether a chunk that the worker ran was lost, with no word from the worker since.
    pub fn set_died_at_work(&mut self, key: WorkerKey, has_died: bool) {
        let worker = self.worker_mut(key);
        if worker.has_died_at_work == has_died {
            return;
        }
        worker.has_died_at_work = has_died;
        let machine = worker.machine;
        let deaths = self.deaths.entry(machine).or_default();
        if has_died {
            *deaths += 1;
        } else if *deaths > 1 {
            *deaths -= 1;
        } else {
            self.deaths.remove(&machine);
        }
    }

    /// The groups that have waiters. Those of users' own machines come first, so that they get
    /// those users' work before the shared machines do.
    pub fn waiting_groups(&self) -> Vec<GroupKey> {
        let mut keys: Vec<_> = (self.groups.iter())
            .filter(|(_, group)| !group.line().is_empty())
            .map(|(&key, _)| key)
            .collect();
        keys.sort_by_key(|key| self.groups[key].profile.assigned_users.is_empty());
        keys
    }

    /// Adds a worker, which counts as lost until it is heard from, and is awaited for one lease.
    pub fn add(&mut self, now: Micros, new: NewWorker, timers: &mut Timers) {
        let unused_key = GroupKey(self.next_number());
        let group_keys = self.group_keys.entry(new.profile.clone());
        let group_key = *group_keys.or_insert(unused_key);
        let worker = Worker::new(now, group_key, &new);
        let group = self.groups.entry(group_key);
        let group = group.or_insert_with(|| Group::new(new.profile));
        group.members += 1;
        group.awaited.insert(new.key);
        let earlier = self.workers.insert(new.key, worker);
        assert!(earlier.is_none(), "a worker is added once");
        self.move_timer(new.key, now + self.silence_limit, timers);
    }

    /// Removes a worker that takes no work and holds none. It gives the worker's group if that is
    /// now gone too.
    pub fn remove(&mut self, key: WorkerKey, timers: &mut Timers) -> Option<GroupKey> {
        self.set_died_at_work(key, false);
        let worker = self.workers.remove(&key).expect("a registered worker");
        assert!(!worker.is_present() && worker.chunks().next().is_none());
        assert!(worker.waits.is_empty());
        timers.cancel(worker.timer_at, Timer::Worker(key));
        let group = self.group_mut(worker.group);
        group.awaited.remove(&key);
        group.members -= 1;
        if group.members > 0 {
            return None;
        }
        let group = self.groups.remove(&worker.group)?;
        self.group_keys.remove(&group.profile)
    }

    /// Notes a sign of life from a registered worker.
    pub fn hear_from(&mut self, now: Micros, key: WorkerKey, timers: &mut Timers) -> Presence {
        self.set_died_at_work(key, false);
        let worker = self.worker_mut(key);
        worker.last_seen = now;
        if !worker.is_lost {
            return Presence::Unchanged;
        }
        worker.is_lost = false;
        let group = worker.group;
        self.group_mut(group).awaited.remove(&key);
        self.move_timer(key, now + self.silence_limit, timers);
        self.update_presence(key)
    }

    /// Notes that the worker sends heartbeats even while it holds nothing.
    pub fn expect_idle_heartbeats(&mut self, key: WorkerKey) {
        self.worker_mut(key).beats_when_idle = true;
    }

    /// Treats every worker that is not lost as just heard from, and gives those workers.
    pub fn renew_all(&mut self, now: Micros) -> Vec<WorkerKey> {
        let mut renewed = Vec::new();
        for (&key, worker) in self.workers.iter_mut().filter(|(_, it)| !it.is_lost) {
            worker.last_seen = now;
            renewed.push(key);
        }
        renewed
    }

    pub fn set_draining(&mut self, key: WorkerKey, is_draining: bool) -> Presence {
        self.worker_mut(key).is_draining = is_draining;
        self.update_presence(key)
    }

    /// Handles the worker's timer. After [`Liveness::Lost`], call [`Fleet::update_presence`].
    pub fn check_liveness(&mut self, now: Micros, key: WorkerKey, timers: &mut Timers) -> Liveness {
        let silence_limit = self.silence_limit;
        let worker = self.worker_mut(key);
        let group = worker.group;
        if worker.is_lost {
            if !self.group_mut(group).awaited.remove(&key) {
                return Liveness::Forgotten;
            }
            self.move_timer(key, now + micros(FORGET_SECONDS), timers);
            return Liveness::NoLongerAwaited;
        }
        if !worker.beats_when_idle && !worker.waits.is_empty() {
            worker.last_seen = now;
        }
        let lost_at = worker.last_seen + silence_limit;
        if lost_at > now {
            self.move_timer(key, lost_at, timers);
            return Liveness::Alive;
        }
        worker.is_lost = true;
        self.group_mut(group).awaited.insert(key);
        self.move_timer(key, now + AWAITED_LEASES * silence_limit, timers);
        Liveness::Lost
    }

    /// Makes the worker's group agree with whether the worker takes work.
    pub fn update_presence(&mut self, key: WorkerKey) -> Presence {
        let worker = self.worker(key);
        let is_present = worker.is_present();
        let group_key = worker.group;
        let slots = u64::from(worker.slots());
        if is_present == self.group(group_key).present.contains(&key) {
            return Presence::Unchanged;
        }
        self.generation += 1;
        let group = self.group_mut(group_key);
        if is_present {
            group.present.insert(key);
            group.slots += slots;
            for waiter in self.waiters(key) {
                self.join_line(key, waiter);
            }
            return Presence::Joined;
        }
        group.present.remove(&key);
        group.slots -= slots;
        Presence::Left(self.end_waits(key))
    }

    /// Ends the wait of each of the worker's requests, and gives them.
    pub fn end_waits(&mut self, key: WorkerKey) -> Vec<WaiterKey> {
        let waiters = self.waiters(key);
        for &waiter in &waiters {
            self.stop_waiting(key, waiter);
        }
        waiters
    }

    /// Lets a request of a registered worker wait for work.
    pub fn wait(&mut self, key: WorkerKey, wanted: Wanted) -> WaiterKey {
        let waiter = WaiterKey(self.next_number());
        let wait = Wait { wanted, turn: None };
        self.worker_mut(key).waits.insert(waiter, wait);
        self.join_line(key, waiter);
        waiter
    }

    /// It does nothing if the wait is over already.
    pub fn stop_waiting(&mut self, key: WorkerKey, waiter: WaiterKey) {
        self.leave_line(key, waiter);
        if let Some(worker) = self.workers.get_mut(&key) {
            worker.waits.remove(&waiter);
        }
    }

    /// The worker's requests that wait for chunks to fill its capacity.
    pub fn capacity_waiters(&self, key: WorkerKey) -> Vec<WaiterKey> {
        let waits = self.worker(key).waits.iter();
        waits
            .filter(|(_, wait)| wait.wanted == Wanted::Capacity)
            .map(|(&waiter, _)| waiter)
            .collect()
    }

    /// Takes a waiter out of its group's line, if it is there, without ending its wait.
    pub fn leave_line(&mut self, key: WorkerKey, waiter: WaiterKey) {
        let Some(worker) = self.workers.get_mut(&key) else {
            return;
        };
        let group = worker.group;
        let wait = worker.waits.get_mut(&waiter);
        if let Some(turn) = wait.and_then(|wait| wait.turn.take()) {
            self.group_mut(group).leave_line(turn);
        }
    }

    /// Puts a waiter at the back of its group's line, unless its worker can take no chunk now.
    pub fn join_line(&mut self, key: WorkerKey, waiter: WaiterKey) {
        self.leave_line(key, waiter);
        let turn = self.next_number();
        let worker = self.worker_mut(key);
        let group = worker.group;
        let is_present = worker.is_present();
        let free_slots = worker.free_capacity().cpus;
        let wait = worker.waits.get_mut(&waiter).expect("a request that waits");
        let slots = match wait.wanted {
            Wanted::AnyChunk | Wanted::ChunkOf(_) => 1,
            Wanted::Capacity => free_slots,
        };
        if slots == 0 || !is_present {
            return;
        }
        wait.turn = Some(turn);
        let waiter = Waiter {
            key: waiter,
            worker: key,
            wanted: wait.wanted,
            slots,
        };
        self.group_mut(group).join_line(turn, waiter);
    }

    pub fn keys(&self) -> impl Iterator<Item = WorkerKey> {
        self.workers.keys().copied()
    }

    fn waiters(&self, key: WorkerKey) -> Vec<WaiterKey> {
        self.worker(key).waits.keys().copied().collect()
    }

    fn present_groups(&self) -> impl Iterator<Item = &Group> {
        let groups = self.groups.values();
        groups.filter(|group| !group.present.is_empty())
    }

    fn group_mut(&mut self, key: GroupKey) -> &mut Group {
        self.groups.get_mut(&key).expect("a worker's group")
    }

    fn move_timer(&mut self, key: WorkerKey, due: Micros, timers: &mut Timers) {
        let worker = self.worker_mut(key);
        timers.cancel(worker.timer_at, Timer::Worker(key));
        timers.set(due, Timer::Worker(key));
        worker.timer_at = due;
    }

    fn next_number(&mut self) -> u64 {
        self.counter += 1;
        self.counter
    }
}
