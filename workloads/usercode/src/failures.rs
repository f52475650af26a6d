//! The items that have run out of retries.

use std::{io::Write, ops::Range};

use paceline_protocol::Text;
use paceline_workload::{Edits, Error, Failure, Host, WHOLE_STREAM, records};
use serde::{Deserialize, Serialize};
use serde_json::Value;

const STREAM: &str = "failures";
/// How many failures a running job's status lists, and how many an ended one's.
pub const SO_FAR: usize = 10;
pub const IN_RESULT: usize = 1000;
/// A result lists no further failure once they fill this.
const LISTED_BYTES: usize = 1 << 20;

/// The part of a tally that counts failures. The failures themselves are records.
#[derive(Default, Serialize, Deserialize)]
pub struct Failures {
    pub count: u64,
    /// How often the job has been retried. A failure from an earlier round no longer stands.
    round: u32,
}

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
    #[serde(default, skip_serializing_if = "Value::is_null")]
    pub detail: Value,
}

/// Says which item a failure is of.
pub type Naming<'a> = &'a dyn Fn(&FailedItem) -> Result<Option<Text>, Error>;

impl Failures {
    pub fn note(&mut self, failure: Failure<'_>) -> Edits {
        let Failure {
            item: index,
            attempts,
            worker_name,
            error,
        } = failure;
        let failed = FailedItem {
            item: None,
            index,
            message: error.message.clone(),
            exit_code: error.exit_code,
            signal: error.signal,
            worker_name: worker_name.into(),
            attempts,
            stderr: error.stderr.clone().unwrap_or_default(),
            detail: error.detail.clone(),
        };
        self.count += 1;
        let mut edits = Edits::default();
        edits.put(
            STREAM,
            index..index + 1,
            serde_json::to_vec(&(self.round, failed)).expect("plain data"),
        );
        edits
    }

    pub fn retry(&mut self) {
        *self = Self {
            count: 0,
            round: self.round + 1,
        };
    }

    /// Clears what earlier rounds noted of items that have now succeeded.
    pub fn forget(&self, items: Range<u64>) -> Edits {
        let mut edits = Edits::default();
        if self.round > 0 {
            edits.remove(STREAM, items);
        }
        edits
    }

    /// The first item of `items` that has not failed, or their end.
    pub fn skip(&self, items: Range<u64>, host: &dyn Host) -> Result<u64, Error> {
        let mut next = items.start;
        for failed in self.standing(items, host, &|_| Ok(None)) {
            if failed?.index != next {
                break;
            }
            next += 1;
        }
        Ok(next)
    }

    /// The first failures, in item order.
    pub fn first(
        &self,
        most: usize,
        host: &dyn Host,
        name: Naming<'_>,
    ) -> Result<Vec<Value>, Error> {
        let (mut listed, mut bytes) = (Vec::new(), 0);
        for failed in self
            .standing(WHOLE_STREAM, host, name)
            .take(most.min(self.count as usize))
        {
            bytes += listed
                .push_mut(serde_json::to_value(failed?)?)
                .to_string()
                .len();
            if bytes >= LISTED_BYTES {
                break;
            }
        }
        Ok(listed)
    }

    /// Every failure, as a line of JSON.
    pub fn write_all(
        &self,
        host: &dyn Host,
        name: Naming<'_>,
        out: &mut dyn Write,
    ) -> Result<(), Error> {
        for failed in self.standing(WHOLE_STREAM, host, name) {
            serde_json::to_writer(&mut *out, &failed?)?;
            out.write_all(b"\n")?;
        }
        Ok(())
    }

    fn standing<'a>(
        &'a self,
        items: Range<u64>,
        host: &'a dyn Host,
        name: Naming<'a>,
    ) -> impl Iterator<Item = Result<FailedItem, Error>> + 'a {
        let read = move |data: &[u8]| {
            let (round, failed): (u32, FailedItem) = serde_json::from_slice(data)?;
            (round >= self.round)
                .then(|| {
                    Ok(FailedItem {
                        item: name(&failed)?,
                        ..failed
                    })
                })
                .transpose()
        };
        records(host, STREAM, items).filter_map(move |record| {
            record
                .map_err(Error::from)
                .and_then(|it| read(&it.data))
                .transpose()
        })
    }
}
