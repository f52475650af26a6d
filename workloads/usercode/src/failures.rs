//! The items that have run out of retries.

use std::{io::Write, ops::Range};

use paceline_protocol::Text;
use paceline_workload::{Edits, Error, Failure, FinalFailure, Host, WHOLE_STREAM, records};
use serde::{Deserialize, Serialize};
use serde_json::Value;

/// Each record of this stream is a JSON pair: the round of a failure, and its [`FailedItem`].
const STREAM: &str = "failures";
/// A result lists no further failure once they fill this.
const MAX_LISTED_BYTES: usize = 1 << 20;

/// The part of a tally that counts failures. The failures themselves are records.
#[derive(Default, Serialize, Deserialize)]
pub struct Failures {
    /// How many items have failed in this round.
    pub count: u64,
    /// How often the job has been retried. A failure from an earlier round does not count.
    round: u32,
}

/// One failure, as it is stored and as users read it.
#[derive(Serialize, Deserialize)]
pub struct FailedItem {
    /// Null for a job that runs once. It is filled in when the failure is read.
    pub item: Option<Text>,
    /// The item's position in the job, from 0.
    pub index: u64,
    message: String,
    exit_code: Option<i32>,
    signal: Option<i32>,
    worker_name: String,
    attempts: u32,
    stderr: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    stdout: Option<String>,
    /// More about the failure, in a form that the task type defines.
    #[serde(default, skip_serializing_if = "Value::is_null")]
    pub detail: Value,
}

/// Where a job's items come from, as far as a list of failures needs to know.
pub trait ItemNames {
    /// The item that failed, as its user knows it. A job that runs once has none.
    fn name_of(&self, failed: &FailedItem, host: &dyn Host) -> Result<Option<Text>, Error>;
}

/// Why an item last ran out of retries, in any round.
pub fn final_failure(index: u64, host: &dyn Host) -> Result<Option<FinalFailure>, Error> {
    let Some(record) = host.read(STREAM, index..index + 1)?.pop() else {
        return Ok(None);
    };
    let (_round, failed): (u32, FailedItem) = serde_json::from_slice(&record.data)?;
    Ok(Some(FinalFailure {
        exit_code: failed.exit_code,
        attempts: failed.attempts,
        worker_name: failed.worker_name,
    }))
}

impl Failures {
    /// Counts a failure, and returns the edit that stores it.
    pub fn add(&mut self, failure: Failure<'_>) -> Edits {
        let index = failure.item;
        let error = failure.error;
        let failed = FailedItem {
            item: None,
            index,
            message: error.message.clone(),
            exit_code: error.exit_code,
            signal: error.signal,
            worker_name: failure.worker_name.into(),
            attempts: failure.attempts,
            stderr: error.stderr.clone().unwrap_or_default(),
            stdout: error.stdout.clone(),
            detail: error.detail.clone(),
        };
        self.count += 1;
        let record = serde_json::to_vec(&(self.round, failed)).expect("plain data");
        let mut edits = Edits::default();
        edits.put(STREAM, index..index + 1, record);
        edits
    }

    /// Starts a new round, in which no item has failed yet.
    pub fn retry(&mut self) {
        self.count = 0;
        self.round += 1;
    }

    /// Removes what earlier rounds stored for items that have since succeeded.
    pub fn forget(&self, items: Range<u64>) -> Edits {
        let mut edits = Edits::default();
        if self.round > 0 {
            edits.remove(STREAM, items);
        }
        edits
    }

    /// The first item of `items` that has not failed, or their end.
    pub fn first_not_failed(&self, items: Range<u64>, host: &dyn Host) -> Result<u64, Error> {
        let mut next = items.start;
        for failed in self.of_this_round(items, host) {
            if failed?.index != next {
                break;
            }
            next += 1;
        }
        Ok(next)
    }

    /// Up to `limit` of the first failures, in item order.
    pub fn list(
        &self,
        limit: usize,
        names: &dyn ItemNames,
        host: &dyn Host,
    ) -> Result<Vec<Value>, Error> {
        let limit = limit.min(self.count as usize);
        let mut listed = Vec::new();
        let mut listed_bytes = 0;
        for failed in self.of_this_round(WHOLE_STREAM, host).take(limit) {
            let mut failed = failed?;
            failed.item = names.name_of(&failed, host)?;
            let entry = serde_json::to_value(failed)?;
            listed_bytes += entry.to_string().len();
            listed.push(entry);
            if listed_bytes >= MAX_LISTED_BYTES {
                break;
            }
        }
        Ok(listed)
    }

    /// Writes every failure as a line of JSON.
    pub fn write_all(
        &self,
        names: &dyn ItemNames,
        host: &dyn Host,
        out: &mut dyn Write,
    ) -> Result<(), Error> {
        for failed in self.of_this_round(WHOLE_STREAM, host) {
            let mut failed = failed?;
            failed.item = names.name_of(&failed, host)?;
            serde_json::to_writer(&mut *out, &failed)?;
            out.write_all(b"\n")?;
        }
        Ok(())
    }

    /// The failures among `items` that still count, in item order and without their names.
    fn of_this_round<'a>(
        &'a self,
        items: Range<u64>,
        host: &'a dyn Host,
    ) -> impl Iterator<Item = Result<FailedItem, Error>> + 'a {
        records(host, STREAM, items).filter_map(|record| match record {
            Ok(record) => self.parse_if_of_this_round(&record.data).transpose(),
            Err(error) => Some(Err(error.into())),
        })
    }

    fn parse_if_of_this_round(&self, record: &[u8]) -> Result<Option<FailedItem>, Error> {
        let (round, failed): (u32, FailedItem) = serde_json::from_slice(record)?;
        if round < self.round {
            return Ok(None);
        }
        Ok(Some(failed))
    }
}
