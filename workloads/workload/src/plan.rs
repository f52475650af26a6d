//! The scheduler's side of a task type.

use std::{
    collections::BTreeMap,
    io::{self, Write},
    ops::Range,
    path::PathBuf,
};

use paceline_protocol::{ChunkError, Invalid, JobId, UploadId};
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use serde_json::Value;
use utoipa::ToSchema;

use crate::{Edits, Host, Query};

/// One job's checked parameters, and how its chunks become its result.
///
/// A plan is stored as JSON and read back for many requests, so it stays small: bulk goes in records.
/// [`Plan::merge`], [`Plan::fail`] and [`Plan::retry`] run under the scheduler's lock, so they are quick and
/// do no I/O. So do [`Plan::params`] and [`Plan::conclude`] until their first call to the [`Host`], which
/// fails; then they run again on a thread that may block, as the other methods that get a host do.
pub trait Plan: Serialize + DeserializeOwned + Send + Sync + Sized + 'static {
    /// The job's `task_type`.
    const NAME: &'static str;
    /// Other names that a job may use.
    const ALIASES: &'static [&'static str] = &[];
    /// The flag that a worker needs for these jobs, to name when no worker has it.
    const WORKER_FLAG: Option<&'static str> = None;

    /// What [`Plan::output`] takes beside `format`.
    const OUTPUT_PARAMETERS: &'static [&'static str] = &[];

    /// The type's own fields in `create_job`. It should deny unknown ones.
    type Fields: DeserializeOwned + ToSchema;
    /// A chunk's `params`.
    type Params: Serialize;
    /// A chunk's `result`.
    type Piece: DeserializeOwned + Send + 'static;
    /// The bounded sum of the pieces so far. It is stored as JSON in the commit that counts a chunk.
    type Tally: Default + Serialize + DeserializeOwned + Send + 'static;

    /// Checks a new job. It may look at the local disk, but must not wait on a network.
    fn draft(fields: Self::Fields, submitter: &Submitter<'_>) -> Result<Draft<Self>, Invalid>;

    /// Does the slow set-up of a job whose draft gave no item count, and returns that count.
    ///
    /// It runs once the job's parents have finished. After a crash or a failure it runs again, from the
    /// draft's plan.
    fn prepare(&mut self, _host: &dyn Host) -> Result<u64, Error> {
        Err(Error::Failed(format!(
            "a {} job needs a count of its items",
            Self::NAME
        )))
    }

    /// The job's `params` as its user sees them: no secrets and no bulk.
    fn shown(&self) -> Value;

    fn params(&self, items: Range<u64>, host: &dyn Host) -> Result<Self::Params, Error>;

    /// Refuses a piece that these finished items cannot have given.
    fn check(&self, done: Range<u64>, piece: &Self::Piece) -> Result<(), Invalid>;

    /// Counts a piece. Each item is merged exactly once, in no fixed order.
    fn merge(&self, tally: &mut Self::Tally, done: Done, piece: Self::Piece) -> Merged;

    /// Notes an item that has run out of retries.
    fn fail(&self, _tally: &mut Self::Tally, _failure: Failure<'_>) -> Edits {
        Edits::default()
    }

    /// Forgets the failures, since their items are about to run again.
    fn retry(&self, _tally: &mut Self::Tally) {}

    /// Rebuilds, from records, the parts of a stored tally that are too large to be stored with it.
    /// Only a tally that will be merged into is restored.
    fn restore(&self, _tally: &mut Self::Tally, _host: &dyn Host) -> Result<(), Error> {
        Ok(())
    }

    /// The job's `partial_result`.
    fn summary(&self, tally: &Self::Tally, host: &dyn Host) -> Result<Value, Error>;

    /// The job's `result`, once every item is done or the job has failed.
    fn conclude(&self, tally: &Self::Tally, host: &dyn Host) -> Result<Value, Error> {
        self.summary(tally, host)
    }

    /// Chooses the job's product from the query of `GET /api/jobs/{id}/output`. The job may be running.
    fn output<'a>(
        &'a self,
        _tally: &'a Self::Tally,
        _query: &Query,
    ) -> Result<Output<'a>, Invalid> {
        Err(Invalid::new(format!(
            "a {} job has no output beside its result",
            Self::NAME
        )))
    }

    /// Gives, in order, the items that this finished job offers to another as `items_from`.
    fn items(&self, _host: &dyn Host, _each: &mut ItemSink<'_>) -> Result<(), Error> {
        Err(Error::Failed(format!(
            "a {} job gives no items",
            Self::NAME
        )))
    }

    /// Answers [`Link::asset`](crate::Link::asset) for a worker that holds one of the job's chunks.
    fn asset(
        &self,
        name: &str,
        _request: &[u8],
        _host: &dyn Host,
        _out: &mut dyn Write,
    ) -> Result<(), Error> {
        Err(Error::Failed(format!(
            "a {} job has no asset {name:?}",
            Self::NAME
        )))
    }
}

pub type ItemSink<'a> = dyn FnMut(&[u8]) -> Result<(), Error> + 'a;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The job cannot go on, for a cause that its user should read.
    #[error("{0}")]
    Failed(String),
    /// The store, a disk or a connection failed.
    #[error(transparent)]
    Io(#[from] io::Error),
}

impl From<serde_json::Error> for Error {
    fn from(error: serde_json::Error) -> Self {
        Self::Io(error.into())
    }
}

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
    /// The job that `field` means by `name`: one of the same pipeline, or else the job with that id.
    pub fn job(&self, field: &str, name: &str) -> Result<JobId, Invalid> {
        let sibling = self
            .siblings
            .and_then(|siblings| siblings.get(name))
            .cloned();
        let unknown = || Invalid::field(field, format!("there is no job {name:?}"));
        sibling.or_else(|| name.parse().ok()).ok_or_else(unknown)
    }
}

/// A job that has passed its checks.
pub struct Draft<P> {
    pub plan: P,
    /// `None` leaves the count to [`Plan::prepare`].
    pub items: Option<u64>,
    pub shape: Shape,
    /// Folders that a worker must be allowed to read: absolute, and without `.` or `..`.
    pub paths: Vec<String>,
    /// Jobs that this one reads. They join its `depends_on`.
    pub parents: Vec<JobId>,
    /// Uploads that this job reads. They must be the user's own, and are kept as long as the job is.
    pub uploads: Vec<UploadId>,
    /// Records that are stored with the job.
    pub edits: Edits,
}

impl<P> Draft<P> {
    pub fn new(plan: P, items: Option<u64>, shape: Shape) -> Self {
        Self {
            plan,
            items,
            shape,
            paths: vec![],
            parents: vec![],
            uploads: vec![],
            edits: Edits::default(),
        }
    }
}

/// What the engine must know of a job's items to size and to retry its chunks.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Shape {
    pub kind: Kind,
    /// The size of a chunk for a worker whose rate is unknown.
    pub first_chunk_items: u32,
    pub max_chunk_items: u64,
    /// What an item costs beside those of the type's other jobs. With it, a worker's rate on one job
    /// sizes its first chunk of the next.
    pub item_cost: Option<f32>,
    /// Users' own code: it gets a context, and is suspected when its worker dies.
    pub user_code: bool,
    /// An overdue chunk may be leased a second time.
    pub speculate: bool,
    /// When an item runs out of retries, the others still run before the job fails.
    pub keep_going: bool,
}

impl Shape {
    /// Items that have no side effects and can be stopped between.
    pub const BUILT_IN: Self = Self {
        kind: Kind::Items,
        first_chunk_items: 1,
        max_chunk_items: u64::MAX,
        item_cost: None,
        user_code: false,
        speculate: true,
        keep_going: false,
    };
}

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

/// The finished part of a chunk.
#[derive(Clone, Debug)]
pub struct Done {
    pub items: Range<u64>,
    /// Tells workers apart, which their names need not.
    pub worker: u64,
}

/// An item that has run out of retries.
#[derive(Clone, Copy, Debug)]
pub struct Failure<'a> {
    pub item: u64,
    pub attempts: u32,
    pub worker_name: &'a str,
    pub error: &'a ChunkError,
}

/// What merging a piece changed beside the tally.
#[derive(Default)]
pub struct Merged {
    /// Stored in the same commit.
    pub edits: Edits,
    /// Items to add at the job's end, for [`Kind::Discovering`].
    pub discovered: u64,
    /// What to add to the job's `items_done`, where people count other things than chunks do.
    pub counted: Option<u64>,
}

/// A product, ready to be streamed.
pub struct Output<'a> {
    pub content_type: &'static str,
    /// For the name of a download.
    pub extension: &'static str,
    pub write: OutputWriter<'a>,
}

/// Writes a product. What it writes is buffered, so it flushes before it waits for the job.
pub type OutputWriter<'a> = Box<dyn FnOnce(&dyn Host, &mut dyn Write) -> Result<(), Error> + 'a>;

/// Keeps a spreadsheet from taking a cell of a CSV for a formula.
pub fn spreadsheet_text(cell: String) -> String {
    if cell.starts_with(['=', '+', '-', '@', '\t', '\r']) {
        format!("'{cell}")
    } else {
        cell
    }
}
