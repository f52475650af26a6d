//! Records: the bulk data that the scheduler stores for a job, and changes to it.

use std::ops::Range;

use paceline_protocol::UploadId;

/// Every position that a stream can have.
pub const WHOLE_STREAM: Range<u64> = 0..i64::MAX as u64;

/// Bytes that belong to a range of positions, usually items, in one of a job's named streams.
///
/// The ranges in a stream are not empty and do not overlap. A record should stay under a few
/// megabytes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Record {
    pub range: Range<u64>,
    pub data: Vec<u8>,
}

/// Changes to a job's records, applied in order.
#[derive(Debug, Default)]
pub struct Edits(pub Vec<Edit>);

/// One change to what is stored for a job.
#[derive(Debug)]
pub enum Edit {
    /// Adds a record, or replaces the one that has the same end.
    Put(&'static str, Record),
    /// Removes the records that lie wholly within the range.
    Remove(&'static str, Range<u64>),
    /// Keeps an upload that the job can read already for as long as the job is kept.
    Keep(UploadId),
}

impl Edits {
    pub fn put(&mut self, stream: &'static str, range: Range<u64>, data: Vec<u8>) {
        self.0.push(Edit::Put(stream, Record { range, data }));
    }

    pub fn remove(&mut self, stream: &'static str, range: Range<u64>) {
        self.0.push(Edit::Remove(stream, range));
    }
}
