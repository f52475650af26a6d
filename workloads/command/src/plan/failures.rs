//! The items that have run out of retries.

use std::{io::Write, ops::Range};

use paceline_protocol::Text;
use paceline_workload::{Edits, Error, Failure, Host, records};
use serde::{Deserialize, Serialize};

use super::{CommandPlan, EVERYTHING, Tally};

const STREAM: &str = "failures";
/// A result lists no further failure once their standard error fills this.
const LISTED_BYTES: usize = 1 << 20;

#[derive(Serialize, Deserialize)]
pub struct FailedItem {
    /// Null for a job that runs once. It is looked up when the failure is read.
    item: Option<Text>,
    /// The item's position in the job, from 0.
    index: u64,
    message: String,
    exit_code: Option<i32>,
    signal: Option<i32>,
    worker_name: String,
    attempts: u32,
    stderr: String,
}

pub fn note(failure: Failure<'_>, round: u32) -> Edits {
    let Failure { item: index, attempts, worker_name, error } = failure;
    let failed = FailedItem {
        item: None,
        index,
        message: error.message.clone(),
        exit_code: error.exit_code,
        signal: error.signal,
        worker_name: worker_name.into(),
        attempts,
        stderr: error.stderr.clone().unwrap_or_default(),
    };
    let mut edits = Edits::default();
    edits.put(STREAM, index..index + 1, serde_json::to_vec(&(round, failed)).expect("plain data"));
    edits
}

pub fn forget(items: Range<u64>, edits: &mut Edits) {
    edits.remove(STREAM, items);
}

/// The first item of `items` that has not failed, or their end.
pub fn skip(items: Range<u64>, tally: &Tally, host: &dyn Host) -> Result<u64, Error> {
    let mut next = items.start;
    for failed in standing(items, tally, host) {
        if failed?.index != next {
            break;
        }
        next += 1;
    }
    Ok(next)
}

/// The first failures, in item order.
pub fn first(
    plan: &CommandPlan,
    tally: &Tally,
    host: &dyn Host,
    most: usize,
) -> Result<Vec<FailedItem>, Error> {
    let (mut listed, mut bytes) = (Vec::new(), 0);
    for failed in standing(EVERYTHING, tally, host).take(most.min(tally.failed as usize)) {
        let failed = named(failed?, plan, host)?;
        bytes += failed.stderr.len() + failed.item.as_ref().map_or(0, |item| item.0.len());
        listed.push(failed);
        if bytes >= LISTED_BYTES {
            break;
        }
    }
    Ok(listed)
}

/// Every failure, as a line of JSON.
pub fn write_all(
    plan: &CommandPlan,
    tally: &Tally,
    host: &dyn Host,
    out: &mut dyn Write,
) -> Result<(), Error> {
    for failed in standing(EVERYTHING, tally, host) {
        serde_json::to_writer(&mut *out, &named(failed?, plan, host)?)?;
        out.write_all(b"\n")?;
    }
    Ok(())
}

fn standing<'a>(
    items: Range<u64>,
    tally: &'a Tally,
    host: &'a dyn Host,
) -> impl Iterator<Item = Result<FailedItem, Error>> + 'a {
    let stored = records(host, STREAM, items).map(|record| Ok(serde_json::from_slice(&record?.data)?));
    stored.filter_map(|stored: Result<(u32, FailedItem), Error>| {
        stored.map(|(round, failed)| (round >= tally.round).then_some(failed)).transpose()
    })
}

fn named(failed: FailedItem, plan: &CommandPlan, host: &dyn Host) -> Result<FailedItem, Error> {
    let item = plan.read_items(failed.index..failed.index + 1, host)?.get(0).map(Text);
    Ok(FailedItem { item, ..failed })
}
