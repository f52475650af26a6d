//! The scheduler's side of a task type.

use std::{io::Write, ops::Range};

use paceline_protocol::{ChunkError, Invalid, UploadId};
use serde::{Serialize, de::DeserializeOwned};
use serde_json::Value;
use utoipa::ToSchema;

use crate::{
    draft::{AddedItems, Draft, ItemsPosition, JobFields, Submitter},
    error::Error,
    host::{Host, ItemSink},
    item_reader::ItemReader,
    output::{Output, Query},
    records::Edits,
};

/// One job's checked parameters, and how its chunks become its result.
///
/// A plan is stored as JSON and read back for many requests, so it stays small. Bulk data goes in
/// records.
///
/// [`Plan::merge`], [`Plan::fail`] and [`Plan::retry`] run under the scheduler's lock, so they must
/// be quick and do no I/O. [`Plan::params`] and [`Plan::conclude`] are first tried under that lock
/// too, with a [`Host`] whose every call fails. If they call it, they run again on a thread that
/// may block. The other methods that get a host always run on such a thread.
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
    /// The bounded sum of the pieces so far. It is stored as JSON in the commit that counts a
    /// chunk.
    type Tally: Default + Serialize + DeserializeOwned + Send + 'static;

    /// Checks a new job. It may look at the local disk, but must not wait on a network.
    fn draft(fields: Self::Fields, submitter: &Submitter<'_>) -> Result<Draft<Self>, Invalid>;

    /// Does the slow set-up of a job whose draft gave no item count, and returns that count.
    ///
    /// It runs once the job's parents have finished. After a crash or a failure it runs again, from
    /// the draft's plan.
    fn prepare(&mut self, _host: &dyn Host) -> Result<u64, Error> {
        Err(Error::Failed(format!(
            "a {} job needs a count of its items",
            Self::NAME
        )))
    }

    /// Runs after [`Plan::prepare`], and counts what the draft's `reused_job` has done already. It gives those
    /// items, in order.
    fn reuse(
        &self,
        _tally: &mut Self::Tally,
        _total: u64,
        _host: &dyn Host,
    ) -> Result<Vec<Range<u64>>, Error> {
        Ok(Vec::new())
    }

    /// The type's own fields for a job that is `like` this one, which has `total` items, but for the `changes`.
    fn like(&self, _changes: JobFields, _total: u64, _host: &dyn Host) -> Result<JobFields, Error> {
        let cause = format!(
            "it is a {} job; only command and python jobs can be repeated",
            Self::NAME
        );
        Err(Error::Failed(cause))
    }

    /// Checks the fields of a request that adds items to an open job. It gives only the items that are
    /// new, and refuses a repeat that differs from what is stored.
    fn add_items(
        &self,
        _fields: Value,
        _position: ItemsPosition,
        _host: &dyn Host,
    ) -> Result<Result<AddedItems, Invalid>, Error> {
        let cause = format!("a {} job takes no more items", Self::NAME);
        Err(Error::Failed(cause))
    }

    /// The job's `params` as its user sees them: no secrets and no bulk.
    fn shown(&self) -> Value;

    /// The `params` of a chunk of these items.
    fn params(&self, items: Range<u64>, host: &dyn Host) -> Result<Self::Params, Error>;

    /// Refuses a piece that these finished items cannot have given.
    fn check(&self, done: Range<u64>, piece: &Self::Piece) -> Result<(), Invalid>;

    /// The uploads that a piece names. It counts only if the scheduler has them.
    fn uploads(_piece: &Self::Piece) -> Vec<UploadId> {
        Vec::new()
    }

    /// Counts a piece. Each item is merged exactly once, in no fixed order.
    fn merge(&self, tally: &mut Self::Tally, done: Done, piece: Self::Piece) -> Merged;

    /// Notes an item that has run out of retries.
    fn fail(&self, _tally: &mut Self::Tally, _failure: Failure<'_>) -> Edits {
        Edits::default()
    }

    /// Where the tally counts the records of the job's log, if the job has one.
    fn log_length(_tally: &mut Self::Tally) -> Option<&mut u64> {
        None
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

    /// What the chunks of a started job are waiting for, if its workers have said so.
    fn waiting_reason(&self, _host: &dyn Host) -> Result<Option<String>, Error> {
        Ok(None)
    }

    /// The job's `result`, once every item is done or the job has failed.
    fn conclude(&self, tally: &Self::Tally, host: &dyn Host) -> Result<Value, Error> {
        self.summary(tally, host)
    }

    /// Chooses the job's product from the query of `GET /api/jobs/{id}/output`. The job may be
    /// running.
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

    /// Gives, in order, the items that this finished job passes to another as `items_from`.
    fn items(&self, _host: &dyn Host, _each: &mut ItemSink<'_>) -> Result<(), Error> {
        Err(Error::Failed(format!(
            "a {} job gives no items",
            Self::NAME
        )))
    }

    /// Reads single items, if the job lists them. The scheduler then records how each of them ran.
    fn item_reader(&self) -> Option<&dyn ItemReader> {
        None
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

/// The finished part of a chunk.
#[derive(Clone, Debug)]
pub struct Done {
    /// The items that the piece covers.
    pub items: Range<u64>,
    /// Identifies the worker. Names cannot, since two workers may share one.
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
    /// Items to add at the job's end, for [`Kind::Discovering`](crate::Kind::Discovering).
    pub discovered: u64,
    /// What to add to the job's `items_done`, where people count other things than chunks do.
    pub counted: Option<u64>,
}
