//! One job in memory, for a task type's own tests: both sides, joined by JSON, with no server between.

use std::{
    collections::{BTreeMap, HashMap},
    fs::File,
    io::{self, Cursor, Read, Seek},
    ops::Range,
    path::{Path, PathBuf},
    sync::{Arc, LazyLock},
    time::Duration,
};

use paceline_protocol::{
    Chunk, ChunkContext, ChunkId, Invalid, JobId, UploadId, Uploaded, Upstream, UserName,
};
use parking_lot::Mutex;
use serde_json::Value;
use tokio::runtime::Runtime;

use crate::{
    AnyPlan, AnyTally, ChunkRun, Done, Edit, Edits, Error, Host, ItemSink, Link, Query, Record,
    Report, SlotRunner, Submitter, TaskType,
};

/// Runs the slots that are async.
static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| Runtime::new().expect("a runtime"));

/// Records and uploads in memory. Clones share them.
#[derive(Clone, Default)]
pub struct MemoryHost {
    records: Arc<Mutex<BTreeMap<(String, u64), Record>>>,
    uploads: Arc<Mutex<HashMap<UploadId, Vec<u8>>>>,
    has_ended: Arc<Mutex<bool>>,
    cache_dir: PathBuf,
}

impl MemoryHost {
    pub fn new(cache_dir: &Path) -> Self {
        Self {
            cache_dir: cache_dir.into(),
            ..Self::default()
        }
    }

    pub fn add_upload(&self, bytes: Vec<u8>) -> UploadId {
        let id = UploadId::random();
        self.uploads.lock().insert(id.clone(), bytes);
        id
    }

    fn open(&self, id: &UploadId) -> io::Result<Cursor<Vec<u8>>> {
        self.uploads
            .lock()
            .get(id)
            .cloned()
            .map(Cursor::new)
            .ok_or_else(|| io::ErrorKind::NotFound.into())
    }
}

impl Host for MemoryHost {
    fn read(&self, stream: &str, range: Range<u64>) -> io::Result<Vec<Record>> {
        let records = self.records.lock();
        let after = records.range((stream.into(), range.start + 1)..=(stream.into(), u64::MAX));
        Ok(after
            .map(|(_, record)| record)
            .take(3)
            .filter(|r| r.range.start < range.end)
            .cloned()
            .collect())
    }

    fn write(&self, edits: Edits) -> io::Result<()> {
        let mut records = self.records.lock();
        for edit in edits.0 {
            match edit {
                Edit::Put(stream, record) => {
                    drop(records.insert((stream.into(), record.range.end), record))
                }
                Edit::Remove(stream, range) => records.retain(|(name, _), record| {
                    name != stream
                        || record.range.start < range.start
                        || record.range.end > range.end
                }),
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

/// A job whose chunks the test chooses. Its methods panic where a scheduler would report a fault.
pub struct TestJob {
    pub host: MemoryHost,
    pub plan: Arc<dyn AnyPlan>,
    pub tally: AnyTally,
    /// The item count, with what has been discovered.
    pub items: u64,
    /// What chunks have reported while they still ran.
    pub early_reports: Arc<Mutex<Vec<Report>>>,
    task_type: TaskType,
    job_id: JobId,
}

impl TestJob {
    /// Drafts and prepares a job as the admin.
    pub fn new(task_type: TaskType, fields: Value, host: MemoryHost) -> Result<Self, Error> {
        let submitter = Submitter {
            is_admin: true,
            ..Submitter::default()
        };
        let draft = (task_type.draft)(fields, &submitter)
            .map_err(|fault| Error::Failed(fault.to_string()))?;
        host.write(draft.edits)?;
        let (items, stored) = match draft.items {
            Some(items) => (items, draft.plan),
            None => (task_type.open)(&draft.plan)?.prepare(&host)?,
        };
        let plan = (task_type.open)(&stored)?;
        Ok(Self {
            tally: plan.tally(None)?,
            host,
            plan: plan.into(),
            items,
            early_reports: Arc::default(),
            task_type,
            job_id: JobId::random(),
        })
    }

    /// Runs a chunk without counting it.
    pub fn run(&self, slot: &mut SlotRunner, items: Range<u64>, time_limit_seconds: f64) -> Report {
        let context = ChunkContext {
            user: UserName::random(),
            job_name: None,
            pipeline_id: None,
            attempt: 1,
            timeout_seconds: None,
            has_parents: false,
            xcom_token: String::new(),
        };
        let chunk = Chunk {
            chunk_id: ChunkId::random(),
            job_id: self.job_id.clone(),
            task_type: self.task_type.name.into(),
            params: self
                .plan
                .params(items.clone(), &self.host)
                .expect("the chunk's params"),
            start: items.start,
            end: items.end,
            time_limit_seconds,
            context: Some(context),
        };
        let link = MemoryLink {
            plan: self.plan.clone(),
            host: self.host.clone(),
            early_reports: self.early_reports.clone(),
        };
        let mut run = ChunkRun::new(Arc::new(chunk), Arc::new(link), Arc::default());
        let result = match slot {
            SlotRunner::Blocking(slot) => slot.run(&mut run),
            SlotRunner::Async(slot) => RUNTIME.block_on(slot.run(&mut run)),
        };
        result.unwrap_or_else(|error| Report::failed(*error))
    }

    /// Checks and merges the report of a chunk that began at `start`.
    pub fn count(&mut self, start: u64, report: &Report) -> Result<(), Invalid> {
        let Some(result) = &report.result else {
            return Ok(());
        };
        let items = start..start + report.done;
        let piece = self.plan.check(items.clone(), result)?;
        let merged = self
            .plan
            .merge(&mut self.tally, Done { items, worker: 0 }, piece);
        self.items += merged.discovered;
        self.host.write(merged.edits).expect("writing to memory");
        Ok(())
    }

    /// Takes the tally through its stored form, as a scheduler's restart does.
    pub fn restart(&mut self) {
        let stored = self
            .plan
            .store(&self.tally)
            .expect("a tally that can be stored");
        self.tally = self
            .plan
            .tally(Some(&stored))
            .expect("a tally that can be read");
        self.plan
            .restore(&mut self.tally, &self.host)
            .expect("a tally that can be restored");
    }

    pub fn conclude(&self) -> Value {
        let result = self
            .plan
            .conclude(&self.tally, &self.host)
            .expect("a result");
        *self.host.has_ended.lock() = true;
        result
    }

    pub fn output(&self, query: &[(&str, &str)]) -> Result<Vec<u8>, Invalid> {
        let query: Query = query
            .iter()
            .map(|&(name, value)| (name.into(), value.into()))
            .collect();
        let mut bytes = Vec::new();
        (self.plan.output(&self.tally, &query)?.write)(&self.host, &mut bytes).expect("an output");
        Ok(bytes)
    }
}

struct MemoryLink {
    plan: Arc<dyn AnyPlan>,
    host: MemoryHost,
    early_reports: Arc<Mutex<Vec<Report>>>,
}

impl Link for MemoryLink {
    fn asset(&self, name: &str, request: &[u8]) -> io::Result<Box<dyn Read + Send>> {
        let mut bytes = Vec::new();
        self.plan
            .asset(name, request, &self.host, &mut bytes)
            .map_err(io::Error::other)?;
        Ok(Box::new(Cursor::new(bytes)))
    }

    fn download(&self, id: &UploadId) -> io::Result<Box<dyn Read + Send>> {
        Ok(Box::new(self.host.open(id)?))
    }

    fn upload(&self, mut file: &File) -> io::Result<Uploaded> {
        let mut content = Vec::new();
        file.rewind()?;
        let bytes = file.read_to_end(&mut content)? as u64;
        Ok(Uploaded {
            upload_id: self.host.add_upload(content),
            bytes,
            sha256: String::new(),
        })
    }

    fn upstream(&self) -> io::Result<Vec<Upstream>> {
        Ok(Vec::new())
    }

    fn report_early(&self, finished: Report, _took: Duration) {
        self.early_reports.lock().push(finished);
    }
}
