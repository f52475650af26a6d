//! The lock for requests that read the store and then write on the strength of what they read.

use std::hash::BuildHasher;

use paceline_protocol::JobId;
use parking_lot::{Mutex, MutexGuard, RwLock, RwLockReadGuard, RwLockWriteGuard};
use rustc_hash::FxBuildHasher;

/// Job ids share this many locks, so that requests with different ids rarely wait for each other.
const JOB_ID_LOCKS: usize = 256;

/// Keeps the jobs, uploads, schedules and users that a request has read from changing before its commit.
///
/// Take it with one call, and keep the guard until the commit is durable. Every method blocks.
pub struct AdmissionLock {
    /// Shared by requests that add one thing. Held exclusively by those that remove things or add many.
    all: RwLock<()>,
    /// Serialises requests that chose the same job id. It is taken after `all`.
    job_ids: [Mutex<()>; JOB_ID_LOCKS],
    /// Serialises changes to schedules, so that one cannot fire while it is edited. It is taken after `all`.
    schedules: Mutex<()>,
}

/// Proof that nothing which the holder has read from the store can be deleted or retried.
pub struct AdmissionGuard<'a> {
    _narrow: Option<MutexGuard<'a, ()>>,
    _shared: Option<RwLockReadGuard<'a, ()>>,
    _exclusive: Option<RwLockWriteGuard<'a, ()>>,
}

/// Proof that no other request holds the [`AdmissionLock`] in any way.
pub struct ExclusiveGuard<'a>(AdmissionGuard<'a>);

impl AdmissionLock {
    pub(super) fn new() -> Self {
        Self {
            all: RwLock::default(),
            job_ids: std::array::from_fn(|_| Mutex::default()),
            schedules: Mutex::default(),
        }
    }

    /// For adding something whose id no other request can be using.
    pub fn shared(&self) -> AdmissionGuard<'_> {
        self.shared_with(None)
    }

    /// For adding a job whose id its user chose.
    pub fn for_job_id(&self, id: &JobId) -> AdmissionGuard<'_> {
        let index = FxBuildHasher.hash_one(id) as usize % JOB_ID_LOCKS;
        self.shared_with(Some(&self.job_ids[index]))
    }

    /// For creating, changing, deleting or firing a schedule.
    pub fn for_schedules(&self) -> AdmissionGuard<'_> {
        self.shared_with(Some(&self.schedules))
    }

    /// For deleting or retrying anything, and for adding many jobs whose ids their user chose.
    pub fn exclusive(&self) -> ExclusiveGuard<'_> {
        ExclusiveGuard(AdmissionGuard {
            _narrow: None,
            _shared: None,
            _exclusive: Some(self.all.write()),
        })
    }

    fn shared_with<'a>(&'a self, narrow: Option<&'a Mutex<()>>) -> AdmissionGuard<'a> {
        let shared = self.all.read();
        AdmissionGuard {
            _narrow: narrow.map(Mutex::lock),
            _shared: Some(shared),
            _exclusive: None,
        }
    }
}

impl<'a> std::ops::Deref for ExclusiveGuard<'a> {
    type Target = AdmissionGuard<'a>;

    fn deref(&self) -> &Self::Target {
        &self.0
    }
}
