//! What a running chunk can ask of the scheduler.

use std::{
    fs::File,
    io::{self, Read},
    path::PathBuf,
    time::Duration,
};

use paceline_protocol::{PrintedBatch, UploadId, Upstream};

use crate::report::Report;

/// The scheduler, as a running chunk sees it.
///
/// Calls that return a result block, wait out a scheduler's restart, and fail once the chunk is
/// stopped. An upload goes on until [`no_uploads`](crate::Signals::no_uploads).
pub trait Link: Send + Sync {
    /// Asks the job's [`Plan::asset`](crate::Plan::asset).
    fn asset(&self, name: &str, request: &[u8]) -> io::Result<Box<dyn Read + Send>>;

    /// Reads an upload of this job, or of one of its parents.
    fn download(&self, id: &UploadId) -> io::Result<Download>;

    /// Sends a whole file that is too large for the chunk's result, which should then name it.
    fn upload(&self, file: &File) -> io::Result<UploadId>;

    /// As [`Link::upload`], for many files at once. It gives their ids in order.
    fn upload_all(&self, paths: &[PathBuf]) -> io::Result<Vec<UploadId>>;

    /// The job's parents, in the order of its `depends_on`.
    fn upstream(&self) -> io::Result<Vec<Upstream>>;

    /// Queues what [`report_early`](crate::ChunkRun::report_early) was given, with the time that those items took.
    /// It does not block.
    fn report_early(&self, finished: Report, took: Duration);

    /// Queues what the chunk has printed, for its job's log. It does not block.
    fn log(&self, printed: PrintedBatch);
}

/// An upload that is being read. If the scheduler's copy is damaged, an error has the kind
/// [`InvalidData`](io::ErrorKind::InvalidData).
pub struct Download {
    /// The size of the whole upload.
    pub bytes: u64,
    pub content: Box<dyn Read + Send>,
}
