//! Workers' registrations, which survive a restart so that their leases can.

use paceline_engine::WorkerKey;
use paceline_protocol::{RegisterWorker, Time, TokenId, WorkerId};

use super::{
    change::{Change, change},
    error::Result,
    handle::Store,
    value::Json,
};

pub struct WorkerRow {
    pub key: WorkerKey,
    pub worker_id: WorkerId,
    pub registration: RegisterWorker,
    /// The token that it registered with; `None` if that was before format 3.
    pub token_id: Option<TokenId>,
    pub registered_at: Time,
    pub draining: bool,
}

impl Store {
    pub fn workers(&self) -> Result<Vec<WorkerRow>> {
        self.all("SELECT * FROM workers", &[], |row| {
            Ok(WorkerRow {
                key: row.get("serial")?,
                worker_id: row.get("worker_id")?,
                registration: row.get_json("registration")?,
                token_id: row.get("token_id")?,
                registered_at: row.get("registered_at")?,
                draining: row.get("draining")?,
            })
        })
    }
}

/// Adds a worker. Of one that exists, only `draining` changes.
pub fn put(worker: &WorkerRow) -> Change {
    change!(
        "INSERT INTO workers (serial, worker_id, registration, registered_at, draining, token_id)
         VALUES (?1, ?2, ?3, ?4, ?5, ?6)
         ON CONFLICT (serial) DO UPDATE SET draining = ?5",
        worker.key,
        &worker.worker_id,
        Json(&worker.registration),
        worker.registered_at,
        worker.draining,
        worker.token_id.as_ref(),
    )
}

pub fn delete(worker: WorkerKey) -> Change {
    change!("DELETE FROM workers WHERE serial = ?1", worker)
}
