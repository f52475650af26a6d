//! The workers: who is present, and which of their slots wait for work.

use std::collections::{BTreeMap, BTreeSet};

use paceline_protocol::Outcome;
use rustc_hash::FxHashMap;

use crate::{
    ChunkKey, Effect, Engine, JobKey, Micros, Needs, Offer, Rules, UserKey, WaiterKey, WorkerKey,
    micros, pace::Pace, share::Shares, timers::Timer,
};

/// How long a lost worker is remembered. After that it has to register again.
const FORGET_SECONDS: f64 = 3600.0;

pub(crate) type PoolKey = u64;

#[derive(Default)]
pub(crate) struct Fleet {
    pub workers: FxHashMap<WorkerKey, Worker>,
    pub pools: BTreeMap<PoolKey, Pool>,
    by_offer: FxHashMap<Offer, PoolKey>,
    /// Rises whenever a worker comes or goes.
    pub generation: u64,
}

/// The workers that make the same offer.
#[derive(Default)]
pub(crate) struct Pool {
    pub offer: Offer,
    /// Those that take work now, and their slots.
    pub present: BTreeSet<WorkerKey>,
    pub slots: u64,
    /// Each waiting slot's worker, and the one job that it asked for, if any.
    pub waiters: BTreeMap<WaiterKey, (WorkerKey, Option<JobKey>)>,
    pub shares: Shares,
    members: usize,
}

#[derive(Default)]
pub(crate) struct Worker {
    pub pool: PoolKey,
    pub slots: u32,
    pub last_seen: Micros,
    pub lost: bool,
    pub draining: bool,
    /// A worker that sends no heartbeats while idle is kept present by its open polls.
    pub beats_when_idle: bool,
    pub chunks: BTreeSet<ChunkKey>,
    pub busy_slots: BTreeSet<u32>,
    pub waiters: BTreeSet<WaiterKey>,
    /// Chunks that it holds whose items may have killed other workers.
    pub suspects: u32,
    /// The time that a chunk takes beyond its items.
    pub round_trip_seconds: Option<f64>,
    /// Its latest pace on each task type, and the item cost of the job that gave it.
    pub records: BTreeMap<String, (Pace, Option<f32>)>,
    /// The users whom it served last, of its `assigned_users` and of its `steal_targets`.
    pub cursors: [usize; 2],
    /// The job of the last chunk that it delivered.
    pub last_job: Option<JobKey>,
    /// When its one live timer is due.
    timer_at: Micros,
}

impl Worker {
    pub fn is_present(&self) -> bool {
        !self.lost && !self.draining
    }
}

impl Fleet {
    /// The pools that may run such jobs, and have a worker present.
    pub fn able_pools<'a>(
        &'a self,
        user: UserKey,
        needs: &'a Needs,
    ) -> impl Iterator<Item = &'a Pool> {
        self.pools
            .values()
            .filter(move |p| !p.present.is_empty() && p.offer.serves(user) && p.offer.meets(needs))
    }

    pub fn able_workers(&self, user: UserKey, needs: &Needs) -> usize {
        self.able_pools(user, needs)
            .map(|pool| pool.present.len())
            .sum()
    }

    pub fn has_min_workers(&self, rules: &Rules) -> bool {
        rules.min_workers == 0
            || self.able_workers(rules.user, &rules.needs) >= rules.min_workers as usize
    }

    pub fn worker_and_pool(&mut self, key: WorkerKey) -> Option<(&mut Worker, &mut Pool)> {
        let worker = self.workers.get_mut(&key)?;
        let pool = self.pools.get_mut(&worker.pool)?;
        Some((worker, pool))
    }
}

impl Engine {
    pub fn add_worker(&mut self, now: Micros, key: WorkerKey, slots: u32, offer: Offer) {
        self.add_absent_worker(now, key, slots, offer);
        self.hear_from(now, key);
    }

    /// For a worker that is known only from the store. It counts as lost until it is heard from.
    pub fn add_absent_worker(&mut self, now: Micros, key: WorkerKey, slots: u32, offer: Offer) {
        let fresh = self.next_turn();
        let pool = *self.fleet.by_offer.entry(offer.clone()).or_insert(fresh);
        self.fleet
            .pools
            .entry(pool)
            .or_insert_with(|| Pool {
                offer,
                ..Pool::default()
            })
            .members += 1;
        self.fleet.workers.insert(
            key,
            Worker {
                pool,
                slots,
                lost: true,
                last_seen: now,
                ..Worker::default()
            },
        );
        self.watch_worker(key, now + micros(FORGET_SECONDS));
    }

    /// A draining worker finishes what it holds and gets nothing more.
    pub fn set_draining(&mut self, now: Micros, key: WorkerKey, draining: bool) {
        if let Some(worker) = self.fleet.workers.get_mut(&key) {
            worker.draining = draining;
            self.update_presence(now, key);
        }
    }

    /// Lets a worker go. What it holds returns to the pool, and costs no attempt.
    pub fn remove_worker(&mut self, now: Micros, key: WorkerKey) {
        self.set_draining(now, key, true);
        while let Some(&chunk) = self
            .fleet
            .workers
            .get(&key)
            .and_then(|worker| worker.chunks.first())
        {
            self.give_up(now, chunk, Outcome::Canceled);
            self.review(now, chunk.job);
        }
        let Some((worker, pool)) = self.fleet.worker_and_pool(key) else {
            return;
        };
        pool.members -= 1;
        if let (0, pool_key) = (pool.members, worker.pool)
            && let Some(pool) = self.fleet.pools.remove(&pool_key)
        {
            self.fleet.by_offer.remove(&pool.offer);
        }
        self.fleet.workers.remove(&key);
        self.effects.push(Effect::WorkerGone(key));
    }

    /// Notes a sign of life.
    pub(crate) fn hear_from(&mut self, now: Micros, key: WorkerKey) {
        let Some(worker) = self.fleet.workers.get_mut(&key) else {
            return;
        };
        worker.last_seen = now;
        if std::mem::take(&mut worker.lost) {
            self.watch_worker(key, now + self.lease_micros());
            self.update_presence(now, key);
        }
    }

    pub(crate) fn worker_timer(&mut self, now: Micros, due: Micros, key: WorkerKey) {
        let lease = self.lease_micros();
        let Some(worker) = self
            .fleet
            .workers
            .get_mut(&key)
            .filter(|worker| worker.timer_at == due)
        else {
            return;
        };
        if !worker.beats_when_idle && !worker.waiters.is_empty() {
            worker.last_seen = now;
        }
        let silent_at = worker.last_seen + lease;
        if worker.lost {
            self.remove_worker(now, key);
        } else if silent_at > now {
            self.watch_worker(key, silent_at);
        } else {
            worker.lost = true;
            self.effects.push(Effect::WorkerLost(key));
            self.watch_worker(key, now + micros(FORGET_SECONDS));
            self.update_presence(now, key);
        }
    }

    fn watch_worker(&mut self, key: WorkerKey, at: Micros) {
        if let Some(worker) = self.fleet.workers.get_mut(&key) {
            self.timers.remove(&(worker.timer_at, Timer::Worker(key)));
            self.timers.insert((at, Timer::Worker(key)));
            worker.timer_at = at;
        }
    }

    fn update_presence(&mut self, now: Micros, key: WorkerKey) {
        self.fleet.generation += 1;
        let Some((worker, pool)) = self.fleet.worker_and_pool(key) else {
            return;
        };
        if worker.is_present() {
            if pool.present.insert(key) {
                pool.slots += u64::from(worker.slots);
                self.wake = true;
                self.release_held(now);
            }
        } else if pool.present.remove(&key) {
            pool.slots -= u64::from(worker.slots);
            for waiter in std::mem::take(&mut worker.waiters) {
                pool.waiters.remove(&waiter);
                self.effects.push(Effect::Dismissed(waiter));
            }
            // A retry that was kept for this worker may now go to any.
            self.wake = true;
        }
    }
}
