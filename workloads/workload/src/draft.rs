//! A new job: who submits it, and what its task type tells the scheduler about it.

use std::{collections::BTreeMap, path::PathBuf};

use paceline_protocol::{FailureLimit, Invalid, JobId, UploadId};
use serde::{Deserialize, Serialize};

use crate::records::Edits;

/// Who submits a job, and what they may name.
#[derive(Clone, Copy, Default)]
pub struct Submitter<'a> {
    pub is_admin: bool,
    /// The scheduler's `--repo-root` folders.
    pub repo_roots: &'a [PathBuf],
    /// The ids of the jobs of the same pipeline, by name.
    pub siblings: Option<&'a BTreeMap<String, JobId>>,
}

impl Submitter<'_> {
    /// The job that `field` means by `name`: one of the same pipeline, or else the job with that
    /// id.
    pub fn job(&self, field: &str, name: &str) -> Result<JobId, Invalid> {
        if let Some(id) = self.siblings.and_then(|siblings| siblings.get(name)) {
            return Ok(id.clone());
        }
        name.parse()
            .map_err(|_| Invalid::field(field, format!("there is no job {name:?}")))
    }
}

/// The fields of a job's body, by name.
pub type JobFields = serde_json::Map<String, serde_json::Value>;

/// A job that has passed its checks.
pub struct Draft<P> {
    pub plan: P,
    /// `None` leaves the count to [`Plan::prepare`](crate::Plan::prepare).
    pub items: Option<u64>,
    /// Whether [`Plan::add_items`](crate::Plan::add_items) may add more, until the job is closed.
    pub is_open: bool,
    pub shape: Shape,
    /// The features that a worker must have listed when it registered. Name one here for each
    /// thing that an older worker would get wrong.
    pub capabilities: Vec<String>,
    /// Folders that a worker must be allowed to read: absolute, and without `.` or `..`.
    pub paths: Vec<String>,
    /// Jobs that this one reads. They join its `depends_on`.
    pub parents: Vec<JobId>,
    /// A job whose results this one takes over. It must be the user's own, be of the same type, and have ended.
    pub reused_job: Option<JobId>,
    /// Uploads that this job reads. They must be the user's own, and are kept as long as the job
    /// is.
    pub uploads: Vec<UploadId>,
    /// Records that are stored with the job.
    pub edits: Edits,
}

impl<P> Draft<P> {
    /// A draft that names no capabilities, paths, parents, uploads or records.
    pub fn new(plan: P, items: Option<u64>, shape: Shape) -> Self {
        Self {
            plan,
            items,
            is_open: false,
            shape,
            capabilities: vec![],
            paths: vec![],
            parents: vec![],
            reused_job: None,
            uploads: vec![],
            edits: Edits::default(),
        }
    }
}

/// Items that have passed their checks, to go at the end of an open job.
#[derive(Default)]
pub struct AddedItems {
    pub count: u64,
    /// As [`Draft::uploads`].
    pub uploads: Vec<UploadId>,
    pub edits: Edits,
}

/// Where a request's items go in an open job.
#[derive(Clone, Copy)]
pub struct ItemsPosition {
    /// The index of the request's first item. It is less than `stored` if the request is a repeat.
    pub offset: u64,
    /// How many items the job has.
    pub stored: u64,
}

/// What the engine must know of a job's items to size and to retry its chunks.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Shape {
    pub kind: Kind,
    /// For [`Kind::Whole`]: a chunk is one call of a function that works on many items at once, as a
    /// model does. Such items cost about the same, so fewer and larger chunks are worth their risk.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_batch: bool,
    /// The size of a chunk for a worker whose rate is unknown.
    pub first_chunk_items: u32,
    pub max_chunk_items: u64,
    /// The cost of an item, relative to the items of other jobs of this type. With it, a worker's
    /// rate on one job sizes its first chunk of the next.
    pub item_cost: Option<f32>,
    /// The items run users' own code. Such a chunk gets a context, and may be blamed when its
    /// worker dies.
    pub user_code: bool,
    /// An overdue chunk may be leased a second time.
    pub speculate: bool,
    /// When an item runs out of retries, the others still run before the job fails.
    pub keep_going: bool,
    /// The job stops once this many items have run out of retries. It takes the place of `keep_going`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub max_failures: Option<FailureLimit>,
}

impl Shape {
    /// Items that have no side effects and can be stopped between.
    pub const BUILT_IN: Self = Self {
        kind: Kind::Items,
        is_batch: false,
        first_chunk_items: 1,
        max_chunk_items: u64::MAX,
        item_cost: None,
        user_code: false,
        speculate: true,
        keep_going: false,
        max_failures: None,
    };

    /// Whether a job must stop because this many items have failed. An open job has no `total` yet.
    pub fn has_too_many_failures(&self, failed: u64, total: Option<u64>) -> bool {
        match self.max_failures {
            Some(limit) => limit.is_reached(failed, total),
            None => failed > 0 && !self.keep_going,
        }
    }
}

/// How the items of a chunk run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    /// A worker can stop between items, and a failure is the next item's.
    Items,
    /// A chunk runs as a whole: it may have a fixed cost, and a failure could be any item's.
    Whole,
    /// Running an item may discover more. Chunks are sized to spread the items, not by a rate.
    Discovering,
}
