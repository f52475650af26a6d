//! The records that say where, when and for how long a job's items ran.

use std::ops::Range;

use paceline_engine::{Lease, Micros};
use paceline_protocol::{Blame, ChunkError, ItemInfo, Time};
use paceline_workload::{Edits, Error, Host, Kind, Record, records};
use serde::{Deserialize, Serialize};

use super::measures::{Measure, Measures, total_time};

/// The stream with the runs of the items that have finished.
pub(super) const FINISHED_RUNS: &str = "runs";
/// The stream with the last failed run of each item that has had one.
pub(super) const FAILED_RUNS: &str = "failed_runs";
/// A report with more measures is stored as several records, so that reading one item stays cheap.
const MEASURES_IN_A_RECORD: usize = 1000;

/// Neighbouring items that one worker ran in turn. It is stored as JSON, in a record with their range.
#[derive(Debug, Serialize, Deserialize)]
struct StoredRun {
    worker: String,
    /// When the first item started, by the wall clock.
    at: Micros,
    /// How often each of the items has run, with this time.
    attempts: u32,
    /// Only a failed run has one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    exit_code: Option<i32>,
    /// These cover exactly the record's items, in their order.
    measures: Vec<Measure>,
}

/// A report that is about to be counted.
pub struct Report<'a> {
    /// The lease, as it stands before the report.
    pub lease: &'a Lease,
    pub kind: Kind,
    pub worker_name: &'a str,
    pub done: Range<u64>,
    pub measures: &'a Measures,
    pub error: Option<&'a ChunkError>,
    /// Whether the item after the done ones is still running.
    pub goes_on: bool,
    /// When the worker made the report, by the engine's clock.
    pub made_at: Micros,
    /// How far the wall clock is ahead of the engine's.
    pub wall_offset: Micros,
}

impl Report<'_> {
    /// When its first item started, by the wall clock.
    fn started_at(&self) -> Micros {
        let failed = self.measures.failed.as_slice();
        let took = total_time(&self.measures.done).saturating_add(total_time(failed));
        // Counting back from the end leaves out the time that the worker spent fetching files.
        let ends_with_its_items = took > 0 && !self.goes_on;
        let mut started_at = self.lease.since;
        if ends_with_its_items || self.lease.is_reserved() {
            started_at = started_at.max(self.made_at.saturating_sub(took));
        }
        started_at + self.wall_offset
    }

    /// The error, if it is that of the one item after the done ones.
    fn item_error(&self) -> Option<&ChunkError> {
        let undone = self.lease.span.end - self.done.end;
        let may_be_any_items = self.kind == Kind::Whole && undone > 1;
        self.error
            .filter(|error| error.blame == Blame::Item && (error.is_exact || !may_be_any_items))
    }
}

/// The records to store in the commit that counts a report.
pub fn records_of(report: &Report<'_>) -> Edits {
    let mut edits = Edits::default();
    let earlier_runs = report.lease.span.history.runs();
    let mut next_item = report.done.start;
    let mut next_start = report.started_at();
    for measures in report.measures.done.chunks(MEASURES_IN_A_RECORD) {
        let run = StoredRun {
            worker: report.worker_name.into(),
            at: next_start,
            attempts: earlier_runs + 1,
            exit_code: None,
            measures: measures.into(),
        };
        next_item = run.put(&mut edits, FINISHED_RUNS, next_item);
        next_start = next_start.saturating_add(total_time(measures));
    }
    if let Some(error) = report.item_error() {
        let mut measure = report.measures.failed.unwrap_or(Measure::unknown(1));
        let mut attempts = earlier_runs;
        match error.memory_shortage {
            Some(shortage) => {
                measure.peak_bytes = measure.peak_bytes.max(Some(shortage.peak_bytes))
            }
            None => attempts += 1,
        }
        let run = StoredRun {
            worker: report.worker_name.into(),
            at: next_start,
            attempts,
            exit_code: error.exit_code,
            measures: vec![measure],
        };
        run.put(&mut edits, FAILED_RUNS, next_item);
    }
    edits
}

impl StoredRun {
    /// Stores it as the run of the items from `first` on, and gives the item after them.
    fn put(&self, edits: &mut Edits, stream: &'static str, first: u64) -> u64 {
        let items: u64 = self.measures.iter().map(|measure| measure.items).sum();
        let data = serde_json::to_vec(self).expect("plain data");
        edits.put(stream, first..first + items, data);
        first + items
    }
}

/// Adds what a stream knows to these rows, which are of neighbouring items.
pub(super) fn fill_in(
    rows: &mut [ItemInfo],
    stream: &str,
    kind: Kind,
    host: &dyn Host,
) -> Result<(), Error> {
    for record in records(host, stream, indexes_of(rows)) {
        fill_in_from(rows, &record?, kind)?;
    }
    Ok(())
}

pub(super) fn indexes_of(rows: &[ItemInfo]) -> Range<u64> {
    let first = rows.first().map_or(0, |row| row.index);
    first..first + rows.len() as u64
}

fn fill_in_from(rows: &mut [ItemInfo], record: &Record, kind: Kind) -> serde_json::Result<()> {
    let run: StoredRun = serde_json::from_slice(&record.data)?;
    let wanted = indexes_of(rows);
    let mut first = record.range.start;
    let mut first_started_at = run.at;
    for measure in &run.measures {
        let end = first.saturating_add(measure.items);
        for index in first.max(wanted.start)..end.min(wanted.end) {
            // The items that ran as one command all started together.
            let earlier_items = if kind == Kind::Whole {
                0
            } else {
                index - first
            };
            let delay = measure.part(earlier_items).time.unwrap_or(0);
            let total_seconds = measure.time.map(paceline_engine::seconds);

            let row = &mut rows[(index - wanted.start) as usize];
            row.exit_code = run.exit_code.or(row.exit_code);
            row.attempts = Some(run.attempts);
            row.worker_name = Some(run.worker.clone());
            row.started_at = Some(Time::from_micros(first_started_at.saturating_add(delay)));
            row.seconds = total_seconds.map(|seconds| seconds / measure.items as f64);
            row.peak_memory_bytes = measure.peak_bytes;
        }
        first = end;
        first_started_at = first_started_at.saturating_add(measure.time.unwrap_or(0));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use paceline_protocol::ItemStatus;
    use paceline_workload::Edit;
    use proptest::{collection::vec, option, prelude::*, test_runner::RngSeed};

    use super::*;

    fn blank_rows(indexes: Range<u64>) -> Vec<ItemInfo> {
        let blank = |index| ItemInfo {
            index,
            item: None,
            status: ItemStatus::Finished,
            exit_code: None,
            attempts: None,
            worker_name: None,
            started_at: None,
            seconds: None,
            peak_memory_bytes: None,
        };
        indexes.map(blank).collect()
    }

    /// Each item takes a whole number of microseconds, so that the expected times are exact.
    fn any_measure() -> impl Strategy<Value = Measure> {
        let time_of_each = option::of(0..1_000_000i64);
        (1..5u64, time_of_each, any::<Option<u64>>()).prop_map(|(items, each, peak_bytes)| {
            Measure {
                items,
                time: each.map(|each| each * items as i64),
                peak_bytes,
            }
        })
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn any_window_of_a_stored_run_reads_back_item_by_item(
            measures in vec(any_measure(), 1..8),
            worker: String,
            first in 0..10u64,
            window_start in 0..30u64,
            window_length in 0..30u64,
        ) {
            let run = StoredRun { worker, at: 1000, attempts: 2, exit_code: None, measures };
            let mut edits = Edits::default();
            run.put(&mut edits, FINISHED_RUNS, first);
            let [Edit::Put(_, record)] = &edits.0[..] else {
                panic!("expected one record, not {edits:?}");
            };
            let mut rows = blank_rows(window_start..window_start + window_length);
            fill_in_from(&mut rows, record, Kind::Items).unwrap();

            let mut each_item = Vec::new();
            for measure in &run.measures {
                each_item.extend((0..measure.items).map(|_| measure.part(1)));
            }
            for row in rows {
                prop_assert_eq!(row.worker_name.is_some(), record.range.contains(&row.index));
                let Some(worker_name) = row.worker_name else { continue };
                let place = (row.index - first) as usize;
                let started_at = Time::from_micros(1000 + total_time(&each_item[..place]));
                let time = row.seconds.map(|seconds| (seconds * 1e6).round() as Micros);
                prop_assert_eq!(&worker_name, &run.worker);
                prop_assert_eq!(row.attempts, Some(2));
                prop_assert_eq!(row.started_at, Some(started_at));
                prop_assert_eq!(time, each_item[place].time);
                prop_assert_eq!(row.peak_memory_bytes, each_item[place].peak_bytes);
            }
        }
    }
}
