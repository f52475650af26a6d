//! A job whose chunks a test runs and counts, one call at a time.

use std::{
    ops::Range,
    sync::{Arc, LazyLock},
};

use paceline_protocol::{Chunk, ChunkContext, ChunkId, Invalid, JobId, PrintedBatch, UserName};
use parking_lot::Mutex;
use serde_json::Value;
use tokio::runtime::Runtime;

use super::{host::MemoryHost, link::MemoryLink};
use crate::{
    any_plan::{AnyPlan, AnyTally},
    chunk_run::ChunkRun,
    draft::Submitter,
    error::Error,
    host::Host,
    output::Query,
    plan::Done,
    report::Report,
    runner::SlotRunner,
    task_type::TaskType,
};

/// Runs the slots that are async.
static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| Runtime::new().expect("a runtime"));

/// A job whose chunks the test chooses. Its methods panic where a scheduler would report a fault.
pub struct TestJob {
    pub host: MemoryHost,
    pub plan: Arc<dyn AnyPlan>,
    pub tally: AnyTally,
    /// The item count, with what has been discovered.
    pub items: u64,
    /// What chunks have reported while they still ran.
    pub early_reports: Arc<Mutex<Vec<Report>>>,
    /// What chunks have sent for the job's log.
    pub log: Arc<Mutex<Vec<PrintedBatch>>>,
    /// The items that were taken over from another job.
    pub reused: Vec<Range<u64>>,
    /// The plan as the scheduler stores it.
    pub stored_plan: String,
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
        let mut tally = plan.tally(None)?;
        Ok(Self {
            reused: plan.reuse(&mut tally, items, &host)?,
            stored_plan: stored,
            log: Arc::default(),
            tally,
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
            resources: None,
            gpus: Vec::new(),
            wants_log: true,
        };
        let chunk = Chunk {
            could_try_elsewhere: false,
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
            log: self.log.clone(),
        };
        let mut run = ChunkRun::new(Arc::new(chunk), Arc::new(link), Arc::default());
        let result = match slot {
            SlotRunner::Blocking(slot) => slot.run(&mut run),
            SlotRunner::Async(slot) => RUNTIME.block_on(slot.run(&mut run)),
        };
        let result = result.and_then(Report::complete);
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

    /// Ends the job, and gives its result.
    pub fn conclude(&self) -> Value {
        let result = self
            .plan
            .conclude(&self.tally, &self.host)
            .expect("a result");
        self.host.end_job();
        result
    }

    /// The job's product for this query.
    pub fn output(&self, query: &[(&str, &str)]) -> Result<Vec<u8>, Invalid> {
        let query: Query = query
            .iter()
            .map(|&(name, value)| (name.into(), value.into()))
            .collect();
        let mut bytes = Vec::new();
        let output = self.plan.output(&self.tally, &query)?;
        (output.write)(&self.host, &mut bytes).expect("an output");
        Ok(bytes)
    }
}
