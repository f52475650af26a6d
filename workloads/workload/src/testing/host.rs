//! A scheduler's storage for one job, in memory.

use std::{
    collections::{BTreeMap, HashMap},
    io::{self, Cursor, Read},
    ops::Range,
    path::{Path, PathBuf},
    sync::Arc,
};

use paceline_protocol::{JobId, UploadId};
use parking_lot::Mutex;

use crate::{
    error::Error,
    host::{Host, ItemSink, JobReader},
    records::{Edit, Edits, Record},
};

/// Few, so that a plan which reads only the first page fails its tests.
const RECORDS_PER_READ: usize = 3;

/// Records and uploads in memory. Clones share them.
#[derive(Clone, Default)]
pub struct MemoryHost {
    /// By stream, and by the end of the record's range.
    records: Arc<Mutex<BTreeMap<(String, u64), Record>>>,
    uploads: Arc<Mutex<HashMap<UploadId, Vec<u8>>>>,
    has_ended: Arc<Mutex<bool>>,
    cache_dir: PathBuf,
    /// The stored plan and the host of the one other job that can be read, under any id.
    earlier_job: Option<Arc<(String, MemoryHost)>>,
}

impl MemoryHost {
    pub fn new(cache_dir: &Path) -> Self {
        Self {
            cache_dir: cache_dir.into(),
            ..Self::default()
        }
    }

    /// A host for a job that may reuse the one with this stored plan and this host.
    pub fn after(stored_plan: &str, earlier: &Self) -> Self {
        Self {
            uploads: earlier.uploads.clone(),
            earlier_job: Some(Arc::new((stored_plan.into(), earlier.clone()))),
            ..Self::default()
        }
    }

    pub fn add_upload(&self, bytes: Vec<u8>) -> UploadId {
        let id = UploadId::random();
        self.uploads.lock().insert(id.clone(), bytes);
        id
    }

    pub(super) fn end_job(&self) {
        *self.has_ended.lock() = true;
    }

    pub(super) fn open(&self, id: &UploadId) -> io::Result<Cursor<Vec<u8>>> {
        let bytes = self.uploads.lock().get(id).cloned();
        Ok(Cursor::new(bytes.ok_or(io::ErrorKind::NotFound)?))
    }
}

impl Host for MemoryHost {
    fn read(&self, stream: &str, range: Range<u64>) -> io::Result<Vec<Record>> {
        let records = self.records.lock();
        let after = records.range((stream.into(), range.start + 1)..=(stream.into(), u64::MAX));
        Ok(after
            .map(|(_, record)| record)
            .take(RECORDS_PER_READ)
            .filter(|record| record.range.start < range.end)
            .cloned()
            .collect())
    }

    fn write(&self, edits: Edits) -> io::Result<()> {
        let mut records = self.records.lock();
        for edit in edits.0 {
            match edit {
                Edit::Put(stream, record) => {
                    records.insert((stream.into(), record.range.end), record);
                }
                Edit::Remove(stream, range) => records.retain(|(name, _), record| {
                    name != stream
                        || record.range.start < range.start
                        || record.range.end > range.end
                }),
                Edit::Keep(_) => {}
            }
        }
        Ok(())
    }

    fn upload(&self, id: &UploadId) -> io::Result<Box<dyn Read + '_>> {
        Ok(Box::new(self.open(id)?))
    }

    fn items_of(&self, parent: &JobId, _each: &mut ItemSink<'_>) -> Result<(), Error> {
        Err(Error::Failed(format!("there is no job {parent}")))
    }

    fn read_job(&self, job: &JobId, read: &mut JobReader<'_>) -> Result<(), Error> {
        match self.earlier_job.as_deref() {
            Some((plan, host)) => read(plan, host),
            None => Err(Error::Failed(format!("there is no job {job}"))),
        }
    }

    fn has_ended(&self) -> bool {
        *self.has_ended.lock()
    }

    fn wait_for_progress(&self) -> io::Result<()> {
        Err(io::Error::other(
            "a job in memory makes no progress by itself",
        ))
    }

    fn cache_dir(&self) -> &Path {
        &self.cache_dir
    }
}
