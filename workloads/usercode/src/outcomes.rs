//! How many of a job's items have succeeded and which have failed, and how users read that.

use std::ops::Range;

use paceline_workload::{Edits, Error, Host, Output};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::failures::{Failures, ItemNames};

/// How many failures the `partial_result` of a running job lists.
pub const FAILURES_IN_SUMMARY: usize = 10;
/// How many failures the `result` of an ended job lists.
pub const FAILURES_IN_RESULT: usize = 1000;

/// What the tallies of all jobs that run users' code begin with. A tally flattens it into itself.
#[derive(Default, Serialize, Deserialize)]
pub struct Outcomes {
    succeeded: u64,
    pub failures: Failures,
    /// How many records the job's log has.
    #[serde(default)]
    pub log_length: u64,
}

impl Outcomes {
    /// Counts items that have succeeded, and stores what they gave as a JSON record of `stream`.
    pub fn add_successes(
        &mut self,
        items: Range<u64>,
        stream: &'static str,
        product: &impl Serialize,
    ) -> Edits {
        self.succeeded += items.end - items.start;
        let mut edits = self.failures.forget(items.clone());
        let record = serde_json::to_vec(product).expect("plain data");
        edits.put(stream, items, record);
        edits
    }

    /// The fields that a job's result begins with. A task type adds its own to this object.
    pub fn result(
        &self,
        max_failures: usize,
        names: &dyn ItemNames,
        host: &dyn Host,
    ) -> Result<Value, Error> {
        let failures = self.failures.list(max_failures, names, host)?;
        Ok(json!({
            "succeeded": self.succeeded,
            "failed": self.failures.count,
            "failures": failures,
        }))
    }

    /// The job's output for `format=failures`.
    pub fn failures_output<'a>(&'a self, names: &'a dyn ItemNames) -> Output<'a> {
        Output {
            content_type: "application/x-ndjson",
            extension: "jsonl",
            write: Box::new(|host, out| self.failures.write_all(names, host, out)),
        }
    }
}
