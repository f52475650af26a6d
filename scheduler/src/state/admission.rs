//! The lock for requests that read the store and then write on the strength of what they read.

use std::{collections::BTreeSet, hash::BuildHasher};

use paceline_protocol::JobId;
use parking_lot::{Mutex, MutexGuard, RwLock, RwLockReadGuard, RwLockWriteGuard};
use rustc_hash::FxBuildHasher;

/// Job ids share this many locks, so that requests with different ids rarely wait for each other.
const JOB_ID_LOCKS: usize = 16_384;

/// Keeps the jobs, uploads, schedules and users that a request has read from changing before its commit.
///
/// Take it with one call, and keep the guard until the commit is durable. Every method blocks.
pub struct AdmissionLock {
    /// Shared by requests that add one thing. Held exclusively by those that remove things or add many.
    all: RwLock<()>,
    /// Serialises requests that chose the same job id. These are taken after `all`, and in their order.
    job_ids: Box<[Mutex<()>]>,
    /// Serialises changes to schedules, so that one cannot fire while it is edited. It is taken after `all`.
    schedules: Mutex<()>,
}

/// Proof that nothing which the holder has read from the store can be deleted or retried.
pub struct AdmissionGuard<'a> {
    _narrow: Vec<MutexGuard<'a, ()>>,
    _shared: Option<RwLockReadGuard<'a, ()>>,
    _exclusive: Option<RwLockWriteGuard<'a, ()>>,
}

/// Proof that no other request holds the [`AdmissionLock`] in any way.
pub struct ExclusiveGuard<'a>(AdmissionGuard<'a>);

impl AdmissionLock {
    pub(super) fn new() -> Self {
        Self {
            all: RwLock::default(),
            job_ids: (0..JOB_ID_LOCKS).map(|_| Mutex::default()).collect(),
            schedules: Mutex::default(),
        }
    }

    /// For adding something whose id no other request can be using.
    pub fn shared(&self) -> AdmissionGuard<'_> {
        self.shared_with(None)
    }

    /// For adding a job whose id its user chose.
    pub fn for_job_id(&self, id: &JobId) -> AdmissionGuard<'_> {
        self.for_job_ids(std::slice::from_ref(id))
    }

    /// The same, for several jobs.
    pub fn for_job_ids(&self, ids: &[JobId]) -> AdmissionGuard<'_> {
        let index_of = |id| FxBuildHasher.hash_one(id) as usize % JOB_ID_LOCKS;
        let indexes: BTreeSet<_> = ids.iter().map(index_of).collect();
        self.shared_with(indexes.into_iter().map(|index| &self.job_ids[index]))
    }

    /// For creating, changing, deleting or firing a schedule.
    pub fn for_schedules(&self) -> AdmissionGuard<'_> {
        self.shared_with(Some(&self.schedules))
    }

    /// For deleting or retrying anything, and for adding many jobs whose ids their user chose.
    pub fn exclusive(&self) -> ExclusiveGuard<'_> {
        ExclusiveGuard(AdmissionGuard {
            _narrow: Vec::new(),
            _shared: None,
            _exclusive: Some(self.all.write()),
        })
    }

    fn shared_with<'a>(
        &'a self,
        narrow: impl IntoIterator<Item = &'a Mutex<()>>,
    ) -> AdmissionGuard<'a> {
        let shared = self.all.read();
        AdmissionGuard {
            _narrow: narrow.into_iter().map(Mutex::lock).collect(),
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
