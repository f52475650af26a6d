//! Runs a whole complexity job in memory.

use std::path::Path;

use paceline_complexity::{RUNNER, TASK_TYPE};
use paceline_workload::{
    Error, SlotRunner, WorkerSettings,
    testing::{MemoryHost, TestJob, new_slot},
};
use rand::{RngExt, SeedableRng, rngs::StdRng, seq::SliceRandom};
use serde_json::Value;
use tempfile::TempDir;

/// A finished job.
pub struct Measured {
    pub job: TestJob,
    pub result: Value,
    /// Why the job has failed its limit, if it has.
    pub failure: Option<String>,
}

impl Measured {
    /// The fields of each row in one of the result's lists, with spaces between.
    pub fn list(&self, pointer: &str, fields: &[&str]) -> Vec<String> {
        let cell = |value: &Value| value.as_str().map_or(value.to_string(), String::from);
        let cells = |row: &Value| Vec::from_iter(fields.iter().map(|field| cell(&row[field])));
        let rows = self.result.pointer(pointer).unwrap().as_array().unwrap();
        rows.iter().map(|row| cells(row).join(" ")).collect()
    }

    pub fn notes(&self) -> String {
        self.result["notes"].to_string()
    }

    /// The table of commits.
    pub fn rows(&self) -> Vec<Value> {
        let lines = self.job.output(&[("format", "jsonl")]).unwrap();
        let rows = serde_json::Deserializer::from_slice(&lines).into_iter();
        rows.map(Result::unwrap).collect()
    }
}

pub fn prepare(fields: Value, cache: &Path) -> Result<TestJob, String> {
    TestJob::new(TASK_TYPE, fields, MemoryHost::new(cache)).map_err(|error| error.to_string())
}

/// A slot of a new worker with this cache folder.
pub fn slot(cache: &Path) -> SlotRunner {
    let settings = WorkerSettings {
        cache_dir: cache.into(),
        ..Default::default()
    };
    new_slot(RUNNER, &settings)
}

/// Runs the job in chunks of random sizes, counted in a random order with restarts between.
pub fn measure_with(fields: Value, seed: u64, cache: &Path) -> Measured {
    let mut job = prepare(fields, cache).unwrap();
    let mut rng = StdRng::seed_from_u64(seed);
    let mut slot = slot(cache);
    let mut reports = Vec::new();
    let mut start = 0;
    while start < job.items {
        let time_limit = if rng.random() { 60.0 } else { 0.0 };
        let end = job.items.min(start + rng.random_range(1..9));
        let report = job.run(&mut slot, start..end, time_limit);
        assert!(report.done > 0, "{:?}", report.error);
        let next = start + report.done;
        reports.push((start, report));
        start = next;
    }
    reports.shuffle(&mut rng);
    for (start, report) in reports {
        job.count(start, &report).unwrap();
        job.restart();
    }
    let (result, failure) = match job.plan.conclude(&job.tally, &job.host) {
        Err(Error::FailedCheck { cause, result }) => (*result, Some(cause)),
        other => (other.unwrap(), None),
    };
    Measured {
        job,
        result,
        failure,
    }
}

pub fn measure(fields: Value) -> Measured {
    measure_with(fields, 0, TempDir::new().unwrap().path())
}
