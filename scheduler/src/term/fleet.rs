//! Workers' registrations, by the engine's key and by the id that they use.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use paceline_engine::{ChunkKey, Engine, Micros, Offer, WorkerKey};
use paceline_protocol::{Code, WorkerId};
use rustc_hash::FxHashMap;
use tokio::sync::Notify;

use super::Core;
use crate::{
    refusal::{Refusal, Result},
    store::workers::WorkerRow,
};

#[derive(Default)]
pub struct Fleet {
    pub workers: BTreeMap<WorkerKey, WorkerRow>,
    keys: FxHashMap<WorkerId, WorkerKey>,
    news: FxHashMap<WorkerKey, News>,
}

/// What a worker has yet to hear.
#[derive(Default)]
pub struct News {
    pub recalled: BTreeSet<ChunkKey>,
    /// Ends a heartbeat's wait.
    pub arrived: Arc<Notify>,
}

impl Fleet {
    pub fn key(&self, id: &WorkerId) -> Result<WorkerKey> {
        let unknown = || {
            Refusal::new(
                Code::UnknownWorker,
                format!("worker {id} is not registered"),
            )
        };
        self.keys.get(id).copied().ok_or_else(unknown)
    }

    pub fn get(&self, key: WorkerKey) -> Option<&WorkerRow> {
        self.workers.get(&key)
    }

    pub fn name(&self, key: WorkerKey) -> &str {
        self.get(key)
            .map_or("a worker that has left", |worker| &worker.registration.name)
    }

    pub fn news(&mut self, worker: WorkerKey) -> &mut News {
        self.news.entry(worker).or_default()
    }

    /// Has the worker's heartbeat answered now: it has lost a chunk, or this one is recalled.
    pub fn tell(&mut self, worker: WorkerKey, recalled: Option<ChunkKey>) {
        // A worker that has never sent a heartbeat would never collect its news.
        if let Some(news) = self.news.get_mut(&worker) {
            news.recalled.extend(recalled);
            news.arrived.notify_one();
        }
    }

    pub(super) fn remove(&mut self, key: WorkerKey) {
        self.news.remove(&key);
        if let Some(worker) = self.workers.remove(&key) {
            self.keys.remove(&worker.worker_id);
        }
    }
}

impl Core {
    pub fn add_worker(&mut self, now: Micros, worker: WorkerRow, is_present: bool) {
        let told = &worker.registration;
        let offer = Offer {
            task_types: told.task_types.clone(),
            labels: told.labels.clone(),
            paths: told.paths.clone(),
            assigned_users: told
                .assigned_users
                .iter()
                .map(|name| self.users.key(name))
                .collect(),
            steal_targets: told
                .steal_targets
                .iter()
                .map(|name| self.users.key(name))
                .collect(),
        };
        let add = if is_present {
            Engine::add_worker
        } else {
            Engine::add_absent_worker
        };
        add(&mut self.engine, now, worker.key, told.slots, offer);
        if worker.draining {
            self.engine.set_draining(now, worker.key, true);
        }
        self.fleet.keys.insert(worker.worker_id.clone(), worker.key);
        self.fleet.workers.insert(worker.key, worker);
    }
}
