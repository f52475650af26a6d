//! What the scheduler does for a plan: it keeps records, and reads uploads and other jobs' items.

use std::{
    collections::VecDeque,
    io::{self, Read},
    ops::Range,
    path::Path,
};

use paceline_protocol::{JobId, UploadId};

use crate::{
    error::Error,
    records::{Edits, Record, WHOLE_STREAM},
};

/// Is called with each of a job's items in turn.
pub type ItemSink<'a> = dyn FnMut(&[u8]) -> Result<(), Error> + 'a;

/// Is called with another job's stored plan, and with a host that reads that job.
pub type JobReader<'a> = dyn FnMut(&str, &dyn Host) -> Result<(), Error> + 'a;

/// The scheduler, as one job's plan sees it. Every method may block.
pub trait Host: Sync {
    /// The first few committed records that overlap `range`, in order; none only if there are none.
    fn read(&self, stream: &str, range: Range<u64>) -> io::Result<Vec<Record>>;

    /// Commits edits, and returns when they are on disk. It fails once the job has ended.
    fn write(&self, edits: Edits) -> io::Result<()>;

    /// Reads an upload that the job's draft named, or that a worker sent for one of its chunks.
    fn upload(&self, id: &UploadId) -> io::Result<Box<dyn Read + '_>>;

    /// Gives the items of one of the draft's `parents`.
    fn items_of(&self, parent: &JobId, each: &mut ItemSink<'_>) -> Result<(), Error>;

    /// Gives an [asset](crate::Plan::asset) of one of the job's parents.
    fn asset_of(&self, parent: &JobId, _name: &str, _out: &mut dyn io::Write) -> Result<(), Error> {
        Err(Error::Failed(format!("there is no job {parent}")))
    }

    /// Lets `read` read a job of the same type that this job's user may reach.
    fn read_job(&self, job: &JobId, _read: &mut JobReader<'_>) -> Result<(), Error> {
        Err(Error::Failed(format!("there is no job {job}")))
    }

    /// Waits until the scheduler can spare this much memory, which is the plan's until it drops the result.
    fn reserve_memory(&self, _bytes: u64) -> io::Result<Box<dyn Send>> {
        Ok(Box::new(()))
    }

    /// Whether the job has ended, and all that it counted is committed.
    fn has_ended(&self) -> bool;

    /// Whether the job has ended or the scheduler has stopped leading. Long preparations poll this.
    fn is_abandoned(&self) -> bool {
        self.has_ended()
    }

    /// Returns when more of the job has been committed since this host was made or last waited, or
    /// when it has ended. It fails if the reader of the output has gone.
    fn wait_for_progress(&self) -> io::Result<()>;

    /// A folder for this task type on the scheduler's disk. Another scheduler may not have what is
    /// in it.
    fn cache_dir(&self) -> &Path;
}

/// Every record that overlaps `range`, in order, with only a few in memory at a time.
pub fn records<'a>(
    host: &'a dyn Host,
    stream: &'a str,
    mut range: Range<u64>,
) -> impl Iterator<Item = io::Result<Record>> + 'a {
    let mut page = VecDeque::new();
    std::iter::from_fn(move || {
        if page.is_empty() && !range.is_empty() {
            match host.read(stream, range.clone()) {
                Ok(read) => page = read.into(),
                Err(error) => {
                    // An empty range ends the iteration after this error.
                    range.start = range.end;
                    return Some(Err(error));
                }
            }
        }
        let record = page.pop_front()?;
        range.start = record.range.end;
        Some(Ok(record))
    })
}

/// Passes each record of a stream that only grows at its end to `write`. With `follow` it goes on until the job ends.
pub fn follow_records(
    host: &dyn Host,
    stream: &str,
    follow: bool,
    out: &mut dyn io::Write,
    mut write: impl FnMut(Record, &mut dyn io::Write) -> Result<(), Error>,
) -> Result<(), Error> {
    let mut next = 0;
    loop {
        let has_ended = host.has_ended();
        for record in records(host, stream, next..WHOLE_STREAM.end) {
            let record = record?;
            next = record.range.end;
            write(record, out)?;
        }
        if has_ended || !follow {
            return Ok(());
        }
        out.flush()?;
        host.wait_for_progress()?;
    }
}
