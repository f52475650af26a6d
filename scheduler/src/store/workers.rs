//! Workers' registrations, which outlast a restart so that their leases can.

use paceline_engine::WorkerKey;
use paceline_protocol::{RegisterWorker, Time, WorkerId};

use super::{Change, Json, Result, Store, change};

pub struct WorkerRow {
    pub key: WorkerKey,
    pub worker_id: WorkerId,
    pub registration: RegisterWorker,
    pub registered_at: Time,
    pub draining: bool,
}

impl Store {
    pub fn workers(&self) -> Result<Vec<WorkerRow>> {
        self.all("SELECT * FROM workers", &[], |row| {
            Ok(WorkerRow {
                key: row.take()?,
                worker_id: row.take()?,
                registration: row.take::<Json<_>>()?.0,
                registered_at: row.take()?,
                draining: row.take()?,
            })
        })
    }
}

pub fn put(worker: &WorkerRow) -> Change {
    change!(
        "INSERT INTO workers VALUES (?1, ?2, ?3, ?4, ?5) ON CONFLICT (serial) DO UPDATE SET draining = ?5",
        worker.key,
        &worker.worker_id,
        Json(&worker.registration),
        worker.registered_at,
        worker.draining,
    )
}

pub fn delete(worker: WorkerKey) -> Change {
    change!("DELETE FROM workers WHERE serial = ?1", worker)
}
