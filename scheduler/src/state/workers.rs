//! Workers' registrations, by the engine's key and by the id that they use.

use std::collections::BTreeMap;

use paceline_engine::WorkerKey;
use paceline_protocol::{Code, TokenId, WorkerId};
use rustc_hash::FxHashMap;

use crate::{
    refusal::{Refusal, Result},
    store::workers::WorkerRow,
};

/// The registered workers.
#[derive(Default)]
pub struct Workers {
    /// In the order in which they joined.
    rows: BTreeMap<WorkerKey, WorkerRow>,
    keys: FxHashMap<WorkerId, WorkerKey>,
}

impl Workers {
    pub fn key(&self, id: &WorkerId) -> Result<WorkerKey> {
        self.keys.get(id).copied().ok_or_else(|| unknown(id))
    }

    /// Refuses unless the worker registered with this token. Any other looks like one that does not exist.
    pub fn check_token(&self, id: &WorkerId, token: &TokenId) -> Result<()> {
        let worker = self.get(self.key(id)?);
        let is_own = worker.is_some_and(|worker| worker.token_id.as_ref() == Some(token));
        if is_own { Ok(()) } else { Err(unknown(id)) }
    }

    pub fn get(&self, key: WorkerKey) -> Option<&WorkerRow> {
        self.rows.get(&key)
    }

    pub fn count(&self) -> usize {
        self.rows.len()
    }

    /// The workers from this key on, in the order in which they joined.
    pub fn starting_at(&self, first: WorkerKey) -> impl Iterator<Item = &WorkerRow> {
        self.rows.range(first..).map(|(_, worker)| worker)
    }

    /// The worker's name, for a message.
    pub fn name(&self, key: WorkerKey) -> &str {
        self.get(key)
            .map_or("a worker that has left", |worker| &worker.registration.name)
    }

    /// Gives the changed row, if the worker is registered.
    pub(super) fn set_draining(&mut self, key: WorkerKey, draining: bool) -> Option<&WorkerRow> {
        let worker = self.rows.get_mut(&key)?;
        worker.draining = draining;
        Some(worker)
    }

    pub(super) fn insert(&mut self, worker: WorkerRow) {
        self.keys.insert(worker.worker_id.clone(), worker.key);
        self.rows.insert(worker.key, worker);
    }

    pub(super) fn remove(&mut self, key: WorkerKey) {
        if let Some(worker) = self.rows.remove(&key) {
            self.keys.remove(&worker.worker_id);
        }
    }
}

fn unknown(id: &WorkerId) -> Refusal {
    let detail = format!("worker {id} is not registered");
    Refusal::new(Code::UnknownWorker, detail)
}
